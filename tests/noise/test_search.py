"""Terms that are found by their evidence, and the clock's signals that must not be."""

from dataclasses import replace

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.noise.components import ChromaticEvent, PowerLaw, SolarWind
from pint_ensemble.noise.fitting import fit_noise, resolve_achromatic_dips
from pint_ensemble.noise.parameters import NoiseParameters, White, apply_parameters
from pint_ensemble.values.pulsar import Noise, Pulsar

pytestmark = pytest.mark.usefixtures("rough_sampler", "no_pictures")
BANDS = {"low": 700.0, "mid": 1400.0, "other": 1450.0, "high": 3000.0}
ALWAYS = [PowerLaw(-14.0, 4.0, 40, 6000.0), PowerLaw(-13.6, 2.7, 80, 6000.0, 2.0)]


def observed(seed, *terms, bands=BANDS, sub_bands=(0.97, 1.03), signal=lambda mjd: 0):
    """Eight years, with each back end on its own dates and with two sub-bands."""
    rng = np.random.default_rng(seed)
    mjd = rng.uniform(54000, 57000, 150 * len(bands)).repeat(2)
    mhz = np.repeat(list(bands.values()), 300) * np.resize(sub_bands, len(mjd))
    backend, x, error = np.repeat(list(bands), 300), (mjd - 55500) / 1500, np.full(len(mjd), 0.2)
    design = np.column_stack([x**0, x, x**2, mhz**-2, *(backend == b for b in bands)])
    pulsar = Pulsar(
        name=f"J{seed:04}+0000",
        mjd=mjd,
        residual_us=error * rng.standard_normal(len(mjd)) + signal(mjd),
        error_us=error,
        design=design,
        frequency_mhz=mhz,
        backend=backend,
        site=backend,
        noise=Noise.undescribed(error),
        position=np.array([0.995, 0.0, 0.0999]),
    )
    delay = np.zeros(len(mjd))
    for term in (*ALWAYS, *terms):
        if isinstance(term, ChromaticEvent):
            delay += term.amplitude_us * term.profile(mjd) * term.scale(pulsar)
        else:
            process = term.process("", pulsar)
            delay += process.basis @ rng.normal(0, np.sqrt(process.variance_us2))
    return replace(pulsar, residual_us=pulsar.residual_us + delay)


def kinds(pulsars):
    return [
        [found.kind for found in fit.detected]
        for fit in resolve_achromatic_dips(list(map(fit_noise, pulsars)))
    ]


def test_nothing_is_found_where_there_is_nothing():
    assert kinds([observed(seed) for seed in range(8)]) == [[]] * 8


@pytest.mark.parametrize(
    ("kind", "term"),
    [
        ("dip", ChromaticEvent("dip", -2.0, 55300.0, 60.0)),
        ("gaussian", ChromaticEvent("gaussian", 2.0, 55300.0, 30.0)),
        ("annual", ChromaticEvent("annual", 0.5, 54100.0)),
        ("chromatic", PowerLaw(-13.2, 2.5, 40, 3600.0, 4.0)),
        ("band", PowerLaw(-12.8, 2.5, 40, 3600.0, band_mhz=(960.0, 2048.0))),
        ("system", PowerLaw(-12.8, 2.5, 20, 3600.0, backends=("other",))),
        ("solar wind", SolarWind(5.0, 5.0)),
    ],
)
def test_an_injected_term_is_found_and_nothing_else(kind, term):
    assert kinds([observed(1, term), observed(2)]) == [[kind], []]


def test_a_dip_is_dated_and_measured():
    (dip,) = fit_noise(observed(2, ChromaticEvent("dip", -2.0, 55300.0, 60.0))).parameters.events
    assert dip.mjd == pytest.approx(55300, abs=10)
    assert dip.amplitude_us == pytest.approx(-2, rel=0.3)
    assert dip.days == pytest.approx(60, rel=0.5)


@pytest.mark.parametrize("size_us", [-20, 2])
@pytest.mark.parametrize(
    "shape",
    [
        lambda mjd: mjd > 55500,
        lambda mjd: (1 - np.abs(mjd - 55500) / 10).clip(0),
        ChromaticEvent("dip", 1.0, 55500.0, 40.0).profile,
    ],
    ids=["step", "spike", "decay"],
)
def test_what_all_pulsars_share_is_left_to_the_clock(shape, size_us):
    pulsars = [observed(seed, signal=lambda mjd: size_us * shape(mjd)) for seed in range(3)]
    assert kinds(pulsars) == [[]] * 3


def test_a_dip_at_one_frequency_needs_other_pulsars_to_show_that_it_is_no_clock():
    bands = {"mid": 1400.0, "other": 1400.0}
    dipped = observed(0, ChromaticEvent("dip", -2.0, 55300.0, 60.0), bands=bands, sub_bands=[1])
    assert kinds([dipped]) == [[]]
    assert kinds([dipped, observed(1), observed(2)]) == [["dip"], [], []]


def test_a_model_that_describes_its_noise_is_not_searched():
    given = NoiseParameters(dict.fromkeys(BANDS, White(1.0)), {"dm": ALWAYS[1]})
    assert fit_noise(apply_parameters(observed(0), given)).detected is None


def test_dmx_over_the_precise_years_leaves_a_dm_process_for_the_others():
    pulsar = observed(0)
    late = pulsar.mjd > 55500
    windows = (pulsar.mjd[:, None] // 15 == np.unique(pulsar.mjd[late] // 15)) & late[:, None]
    error = np.where(late, 0.2, 20)
    pulsar = replace(
        pulsar,
        design=np.hstack([pulsar.design, windows / pulsar.frequency_mhz[:, None] ** 2]),
        error_us=error,
        noise=Noise.undescribed(error),
    )
    assert "dm" in fit_noise(pulsar).parameters.processes


def test_the_dips_of_j1713_are_found_in_epta_dr2(data):
    clocks, names = (
        [data / "epta-dr2/clockfiles", data / "clock"],
        ["J1713+0747", "J1909-3744", "J1744-1134"],
    )
    pulsars = pe.load_pulsars(data / "epta-dr2/DR2full", "DE440", clocks, include=names, jobs=1)
    events = [
        e
        for fit in resolve_achromatic_dips(list(map(fit_noise, pulsars)))
        for e in fit.parameters.events
    ]
    assert sorted(e.mjd for e in events if e.shape == "dip") == pytest.approx(
        [54750, 57510], abs=10
    )


@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
def test_what_was_found_is_used_and_stored_with_the_scale(tmp_path):
    pulsars = [observed(1, ChromaticEvent("dip", -2.0, 55300.0, 60.0)), observed(2), observed(3)]
    pe.build_timescale(pulsars, prior=(-14, 4), terms=[], jobs=1).write(tmp_path / "out")
    row = pe.Timescale.read(tmp_path / "out").summary["pulsars"][0]
    assert [found["kind"] for found in row["found_noise"]] == ["dip"]
    assert row["found_noise"][0]["log_bayes_factor"] > 5
    assert NoiseParameters.from_json(row["fitted_noise"]).events[0].shape == "dip"
    assert row["chi2_after"] / row["dof"] == pytest.approx(1, abs=0.15)
