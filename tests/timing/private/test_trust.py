"""With a PINT that we never tested, every answer stays PINT's own."""

import numpy as np
import pint
import pint.observatory
import pint.solar_system_ephemerides
import pytest
from pint.models.astrometry import Astrometry
from pint.models.tcb_conversion import convert_tcb_tdb
from pint.toa import TOAs
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.timing import columns
from pint_ensemble.timing import toas as our_toas
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.private import builder, earth, internals, older, shortcuts, trust

EXTRA = """\
BINARY ELL1
PB 12.327 1
A1 9.23 1
TASC 55400.2 1
EPS1 1e-5 1
EPS2 1e-5 1
DMX_0001 1e-3 1
DMXR1_0001 54600
DMXR2_0001 55500
JUMP -f A 1e-5 1
CORRECT_TROPOSPHERE Y
TNREDAMP -14
TNREDGAM 3
TNREDTSPAN 10
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trust")
    clocks = write_clocks(folder / "clock")
    files = write_pulsar(folder, [clocks], extra=EXTRA, flags="-to 0.25 -padd 0.1")
    return lambda: extract(*pe.get_model_and_toas(*files, ephem="DE421", clock_dirs=clocks))


@pytest.fixture(scope="module")
def usual(load):
    return load()


@pytest.fixture
def later(monkeypatch, usual):
    monkeypatch.setattr(pint, "__version__", "1.9.0")
    monkeypatch.setattr(trust, "_verdicts", {})
    return monkeypatch


def assert_same(one, other):
    np.testing.assert_allclose(one.residual_us, other.residual_us, rtol=0, atol=1e-3)
    order = [one.info.parameters.index(name) for name in other.info.parameters]
    assert (np.abs(one.design[:, order] - other.design) <= 1e-8 * np.abs(other.design).max(0)).all()


def given_up(pulsar):
    return " ".join(remark.text for remark in pulsar.remarks if remark.code == "slower-way")


def test_an_unchanged_pint_keeps_the_shortcuts(load, usual, later):
    assert_same(pulsar := load(), usual)
    assert len(trust._verdicts) >= 6 and not given_up(pulsar)


def test_names_that_are_gone_lead_to_the_public_way(load, usual, later):
    def gone(*_, **__):
        raise AttributeError("renamed")

    for module, name in (
        (builder, "_reusing"),
        (earth, "_geocentric"),
        (internals, "_cloned"),
        (our_toas, "_by_site"),
        (columns, "_ecliptic_velocity"),
        (columns, "_troposphere_s"),
        (shortcuts, "_Orbit"),
    ):
        later.setattr(module, name, gone)
    later.delattr(pint.observatory, "_bipm_clock_versions")
    assert internals.realization_in_memory("BIPM2023") is None
    assert_same(pulsar := load(), usual)
    for purpose in ("building models", "preparing TOAs", "evaluating", "rotating", "clock tables"):
        assert purpose in given_up(pulsar)


def test_a_change_that_the_shortcuts_would_miss_is_followed(load, usual, later):
    """This PINT moves every observatory by 3 km, and gives the pulsar a fast wobble."""
    place, direction = TOAs.compute_posvels, Astrometry.ssb_to_psb_xyz_ICRS

    def moved(toas, *args, **kwargs):
        place(toas, *args, **kwargs)
        toas.table["ssb_obs_pos"] += [3.0, 0, 0]

    def wobbling(component, epoch=None):
        angle = 0 if epoch is None else 1e-8 * np.sin(np.asarray(epoch, float))[:, None]
        return direction(component, epoch) + angle

    later.setattr(TOAs, "compute_posvels", moved)
    later.setattr(Astrometry, "ssb_to_psb_xyz_ICRS", wobbling)
    pulsar = load()
    assert "evaluating models and of preparing TOAs" in given_up(pulsar)
    assert np.std(pulsar.residual_us - usual.residual_us) > 0.1
    later.setattr(trust, "_verdicts", dict.fromkeys(trust._verdicts, False))
    assert_same(pulsar, load())


@pytest.mark.parametrize("version", [pint.__version__, "1.9.0"])
def test_the_conversion_from_tcb_is_pints(monkeypatch, version):
    monkeypatch.setattr(pint, "__version__", version)
    monkeypatch.setattr(trust, "_verdicts", {})
    text = f"{builder._SAMPLE}UNITS TCB\nF1 -1e-15\nPX 1\nPMRA 2\nM2 0.2\nSINI 0.9\n{EXTRA}"
    ours, theirs = (builder.build_model(text, allow_tcb="raw") for _ in range(2))
    builder.convert_to_tdb(ours)
    convert_tcb_tdb(theirs)
    assert all(ours[name].value == theirs[name].value for name in theirs.params)
    assert ours.F0.value != 100 and not trust.slower_ways()


def test_what_an_older_pint_gets_wrong_is_said(monkeypatch):
    model = builder.build_model(f"{builder._SAMPLE}FDJUMPDM -f A 1e-3\n")
    monkeypatch.setattr(pint, "__version__", "1.1.7")
    assert older.known_faults(model, np.array(["gmrt"])) == []
    older.require_known("A1DOT2 0.0\nA1DOT2 0 0 1e-30\n")
    for line in ("A1DOT2 1e-20", "A1DOT2 0.01", "A1DOT2 0.0 1"):
        with pytest.raises(ValueError, match="A1DOT2 needs PINT"):
            older.require_known(f"PB 3\n{line}\nA1 4")
    monkeypatch.setattr(pint, "__version__", "1.1.5")
    assert len(older.known_faults(model, np.array(["gmrt"]))) == 2
