"""The public releases, unedited. benchmarks/releases.py fits every pulsar; these fit a few."""

import numpy as np
import pytest
from pint.models import get_model
from said import warnings_of

from pint_ensemble.arrays.load import load_pulsars
from pint_ensemble.formats.par.file import read_par
from pint_ensemble.formats.release import find_pairs
from pint_ensemble.formats.tim.file import read_tim
from pint_ensemble.timescale.summary import pulsar_summary
from pint_ensemble.timing.from_files import load_pair
from pint_ensemble.timing.private.internals import pint_session


@pytest.mark.parametrize(
    ("release", "count"), [("ktr94", 2), ("ppta-dr1e", 20), ("epta-dr2", 25), ("ng12-wideband", 47)]
)
def test_every_pulsar_is_read_with_the_toas_that_its_par_file_counts(data, release, count):
    found = find_pairs(data / release)
    assert len(found.pairs) == count and not found.problems
    for pair in found.pairs:
        par = read_par(pair.par)
        constraints = {"DMMODEL": 10, "DMMODEL_DM1": 11, None: 0}[
            par.single["CONSTRAIN"].value if par.nodes else None
        ]
        par, tim = par.bind(par.select(read_tim(pair.tim)))
        assert len(tim) + constraints == pytest.approx(par.ntoa, rel=0.01), pair.name
        # One LEAP observation was processed twice, and both TOAs were published.
        twice = ["LEAP.1396.tim:53"] * ((release, pair.name) == ("epta-dr2", "J1713+0747"))
        assert [text.partition(": ")[0] for text in warnings_of(tim)] == twice, pair.name
        assert not warnings_of(par), pair.name


def summary(data, release, name, ephem=None):
    clocks = [data / "epta-dr2" / "clockfiles", data / "clock"]
    (pulsar,) = load_pulsars(data / release, ephem, clocks, include=name, jobs=1, progress=False)
    return pulsar_summary(pulsar)


def test_the_papers_toas_are_not_corrected_twice(data):
    assert summary(data, "ktr94", "J1857+0943", "DE421")["wrms_us"] < 1.1


@pytest.mark.parametrize(
    ("release", "name"),
    [("epta-dr2", "J1857+0943"), ("epta-dr2", "J1911+1347"), ("ppta-dr1e", "J1600-3053")],
)
def test_the_fit_is_as_good_as_tempo2s(data, release, name):
    row = summary(data, release, name)
    assert row["wrms_us"] < 1.2 * row["tres_us"]


@pytest.mark.parametrize(
    "name", ["J1713*gls.t2.par", "J1853*gls.par", "J0636*gls.par"], ids=["T2", "ELL1H", "FB"]
)
def test_models_that_pint_reads_correctly_are_unchanged(data, name):
    (par,) = (data / "ng12-wideband" / "par").glob(name)
    (tim,) = (data / "ng12-wideband" / "tim").glob(name[:5] + "*.tim")
    model, toas, _ = load_pair(par, tim, ephem="DE440", clock_dirs=data / "clock")
    with pint_session():
        theirs = get_model(par, allow_T2=True)
        turns = model.phase(toas, abs_phase=False) - theirs.phase(toas, abs_phase=False)
    assert np.abs(turns.int + turns.frac).max() / model.F0.value < 1e-9
    assert set(model.free_params) == set(theirs.free_params)


def test_tempos_ddk_orbit_is_the_one_that_tempo2_fitted_to_the_same_toas(data):
    folder = data / "ng12-wideband"
    (tim,) = folder.glob("tim/J1713*.tim")
    tempo, tempo2 = (
        load_pair(par, tim, ephem="DE440", clock_dirs=data / "clock")[0]
        for par in sorted(folder.glob("par/J1713*.par"))
    )
    for name in ("KIN", "KOM"):
        assert abs(tempo[name].value - tempo2[name].value) < tempo[name].uncertainty_value
