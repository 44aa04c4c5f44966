from dataclasses import replace

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.formats.clockfile import format_realization
from pint_ensemble.noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters
from pint_ensemble.values.clocktable import ClockTable

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*dominates the time scale"),
    pytest.mark.usefixtures("rough_sampler"),
]
DATES = np.arange(52000.0, 57000, 5)


def wave(mjd):
    return 0.8 * np.sin(mjd / 110)


def build(items, **options):
    return pe.build_timescale(items, jobs=1, **options)


@pytest.fixture(scope="module")
def pulsars():
    return pe.simulate_array(4, years=4, white_us=0.2, red_us=0.05, clock=wave).pulsars


@pytest.fixture(scope="module")
def scale(pulsars):
    return build(pulsars)


def moved(pulsar, name, offset_us):
    table = ClockTable(name, DATES, offset_us)
    return replace(pulsar, clock=table, residual_us=pulsar.residual_us + table(pulsar.mjd))


@pytest.mark.usefixtures("full_sampler")
def test_the_offset_is_minus_the_common_signal(pulsars):
    scale = build(pulsars)
    truth = -dense.quadratic_remover(scale.mjd) @ wave(scale.mjd)
    error = scale.offset.to_value("us") - truth
    assert error.std() < 0.25 * truth.std()
    z = error / scale.uncertainty.to_value("us")
    assert np.abs(z).max() < 3.5 and 0.5 < np.sqrt(np.mean(z**2)) < 1.5
    np.testing.assert_allclose(np.diag(scale.covariance), scale.uncertainty**2, rtol=1e-9)
    remover = dense.quadratic_remover(scale.mjd)
    np.testing.assert_allclose(remover @ scale.covariance.value, scale.covariance.value, atol=1e-22)


@settings(max_examples=3)
@given(st.integers(0, 10**6))
def test_order_and_added_quadratics_change_nothing(pulsars, scale, seed):
    rng, changed = np.random.default_rng(seed), []
    for i in rng.permutation(len(pulsars)):
        pulsar = dense.take(pulsars[i], rng.permutation(len(pulsars[i].mjd)))
        quadratic = np.polyval(rng.normal(0, 100, 3), (pulsar.mjd - 54000) / 1000)
        changed.append(replace(pulsar, residual_us=pulsar.residual_us + quadratic))
    again = build(changed)
    np.testing.assert_allclose(again.offset.value, scale.offset.value, atol=1e-12)
    np.testing.assert_allclose(again.uncertainty.value, scale.uncertainty.value, rtol=1e-5)


def test_pairs_fitters_and_residuals_give_one_answer_and_are_not_changed():
    from pint.fitter import WLSFitter
    from pint.residuals import Residuals

    pairs = pe.simulate_array(3, years=3, cadence_days=30, clock=wave).to_pint()
    before = [(m.as_parfile(include_info=False), t.table["tdbld"].copy()) for m, t in pairs]
    plain = build(pairs, noise="model")
    mixed = build([pairs[0], WLSFitter(*pairs[1][::-1]), Residuals(*pairs[2][::-1])], noise="model")
    np.testing.assert_allclose(mixed.offset.value, plain.offset.value, atol=1e-12)
    for (model, toas), (text, times) in zip(pairs, before, strict=True):
        assert model.as_parfile(include_info=False) == text
        assert np.array_equal(toas.table["tdbld"], times)


def test_mixed_clocks_are_brought_to_the_newest_bipm(pulsars):
    old, new = 27 + np.cos(DATES / 50), 26 + 0.3 * np.sin(DATES / 300)
    mixed = [
        pulsars[0],
        moved(pulsars[1], "TT(BIPM92)", old),
        moved(pulsars[2], "TT(BIPM2019)", new),
        moved(pulsars[3], "TT(BIPM06)", -old),
    ]
    found = build(mixed, noise="model")
    expected = build([moved(p, "TT(BIPM2019)", new) for p in pulsars], noise="model")
    assert found.reference == "TT(BIPM2019)"
    assert "all now use TT(BIPM2019)" in found.summary["notes"][0]
    np.testing.assert_allclose(found.offset.value, expected.offset.value, atol=1e-13)


def test_a_false_reference_is_corrected_and_an_anchor_restores_the_drift(tmp_path):
    pulsars = pe.simulate_array(5, years=4, white_us=0.1, clock=0).pulsars
    drift = 3e-6 * (DATES - 52000) ** 2
    table = ClockTable("TT(FALSE)", DATES, wave(DATES) + drift)
    (tmp_path / "tai2tt_false.clk").write_text(format_realization(table, []))
    options = {"reference": "TT(FALSE)", "clock_dirs": [tmp_path], "noise": "model"}
    plain = build(pulsars, **options)
    assert plain.compare("TT(TAI)").rms.to_value("us") < 0.1
    anchored = build(pulsars, anchor="TT(TAI)", **options)
    assert np.abs(table(anchored.mjd) + anchored.offset.to_value("us")).max() < 0.4
    rms_ns = plain.offset.to_value("ns").std()
    assert f"takes from TT(TAI), has an rms of {rms_ns:.0f} ns" in str(anchored)
    for derived in (anchored.without(pulsars[0].name), anchored.smooth()):
        assert abs(np.mean(table(derived.mjd) + derived.offset.to_value("us"))) < 1e-3


def test_noise_modes_keep_fit_or_replace_the_models_noise(pulsars):
    given = NoiseParameters({"sim": White(efac=1.0)}, {"red": PowerLaw(-14.0, 3.0)})
    mixed = [apply_parameters(pulsars[0], given), *pulsars[1:]]

    def fitted(noise):
        rows = {
            row["name"]: row["fitted_noise"] for row in build(mixed, noise=noise).summary["pulsars"]
        }
        return [[*rows[p.name]["white"], *rows[p.name]["processes"]] for p in mixed[:2]]

    assert fitted("auto") == [["red"], ["sim", "red"]]
    assert fitted("model") == [[], []]
    assert fitted("fit") == [["sim", "red"]] * 2


def test_an_incomplete_noise_model_is_a_warning(pulsars):
    loud = [replace(p, residual_us=p.residual_us + np.sin(1e4 * p.mjd)) for p in pulsars]
    with pytest.warns(pe.EnsembleWarning, match="χ² is high"):
        build(loud, noise="model")


def test_mixed_ephemerides_are_reported(pulsars):
    with pytest.warns(pe.EnsembleWarning, match=f"DE440 for {pulsars[0].name}"):
        build([replace(pulsars[0], ephemeris="DE440"), *pulsars[1:]], noise="model")


def test_outliers_are_listed_and_can_be_kept(pulsars):
    residual = pulsars[0].residual_us + 50 * (np.arange(len(pulsars[0].mjd)) == 30)
    spoiled = [replace(pulsars[0], residual_us=residual), *pulsars[1:]]
    rows = build(spoiled, noise="model").summary["pulsars"]
    assert [o["mjd"] for row in rows for o in row["outliers"]] == [pulsars[0].mjd[30]]
    with pytest.warns(pe.EnsembleWarning, match="χ² is high"):
        kept = build(spoiled, noise="model", outliers=False)
    assert not any(row["outliers"] for row in kept.summary["pulsars"])
    assert np.abs(kept.offset.to_value("us")).max() < 2


def test_the_cache_follows_the_data_and_the_options(pulsars, scale):
    for _ in range(2):
        np.testing.assert_array_equal(build(pulsars, cache=True).offset, scale.offset)
    flipped = [replace(p, residual_us=-p.residual_us) for p in pulsars]
    assert np.corrcoef(build(flipped, cache=True).offset.value, scale.offset.value)[0, 1] < -0.99
    assert build(pulsars, cache=True, method="average").summary["method"] == "average"


def test_bad_arrays_get_clear_errors(pulsars):
    one, two = pulsars[:2]
    short = ClockTable("TT(BIPM2019)", np.array([53500.0, 54000.0]), np.zeros(2))
    for items, message in [
        ([one], "at least two pulsars"),
        (one, "at least two pulsars"),
        ("release/", "load_pulsars"),
        ([one, two, one], "the same pulsar"),
        (
            [replace(one, name="B1855+09"), replace(two, name="J1857+0943", position=one.position)],
            "the same",
        ),
        ([replace(one, name="1939+2134"), replace(two, name="J1939+2134")], "the same pulsar"),
        ([one, replace(two, mjd=two.mjd + 3000)], "do not overlap"),
        ([one, dense.take(two, np.arange(3))], "too few"),
        ([one, replace(two, clock=short)], "outside the clock table"),
        ([one, 3], "Expected a PINT"),
    ]:
        with pytest.raises(pe.EnsembleError, match=message):
            build(items)


@pytest.mark.parametrize("value", [np.nan, 0.0, -1.0])
def test_bad_uncertainties_name_the_toa(pulsars, value):
    error = np.where(np.arange(len(pulsars[0].mjd)) == 4, value, 1.0)
    with pytest.raises(pe.EnsembleError, match="number 5, at MJD"):
        replace(pulsars[0], error_us=error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "choose from optimal"),
        ({"noise": "none"}, "choose from auto"),
        ({"method": "gls", "prior": "free"}, "has no option prior"),
        ({"name": "BIPM2023"}, "BIPM"),
        ({"reference": "TT(NOWHERE)"}, "tai2tt_nowhere.clk"),
    ],
)
def test_bad_choices_get_clear_errors(pulsars, options, message):
    with pytest.raises(pe.EnsembleError, match=message):
        build(pulsars, **options)
