from dataclasses import replace

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.estimators import optimal
from pint_ensemble.inference.chains import Runner
from pint_ensemble.values.pulsar import Noise


def fit(pulsars, **options):
    options = optimal.OptimalOptions(terms=[], **options)
    return optimal.fit(optimal.prepare(pulsars, options, (), Runner()), Runner())


def test_pulsars_with_the_same_dates_have_inverse_variance_weights():
    one = pe.simulate_array(1, years=4).pulsars[0]
    errors = [np.full(len(one.mjd), sigma) for sigma in (0.1, 0.2, 0.4)]
    alike = [
        replace(one, name=f"P{i}", error_us=e, noise=Noise.undescribed(e))
        for i, e in enumerate(errors)
    ]
    with pytest.warns(pe.EnsembleWarning, match="P0 dominates .* 76%"):
        table = pe.build_timescale(
            pe.simulate_array(alike).pulsars, noise="model", terms=[], prior="powerlaw"
        ).weights()
    for name, weight in zip(("P0", "P1", "P2"), np.array([16, 4, 1]) / 21, strict=True):
        np.testing.assert_allclose(table[name], weight, rtol=1e-6)


def test_a_late_pulsar_has_little_weight_before_it_starts():
    pulsars = pe.simulate_array(4, seed=2, white_us=0.2, clock=1.0, clock_index=2.5).pulsars
    late = max(pulsars, key=lambda pulsar: pulsar.span[0])
    table = pe.build_timescale(pulsars, noise="model", terms=[], prior="powerlaw").weights()
    early = table["mjd"] < late.span[0]
    assert np.median(table[late.name][early]) < 0.3 * np.median(table[late.name][~early])


def test_halves_of_a_sound_array_differ_as_predicted():
    found = []
    for seed in range(40):
        simulation = pe.simulate_array(6, seed=seed, years=3, white_us=0.3)
        law = simulation.clock_spectrum
        fitted = fit(simulation.pulsars, prior=(law.log10_amplitude, law.index), n_frequencies=16)
        found.append(fitted.checks.halves)
    assert np.mean([halves.z_rms**2 for halves in found]) == pytest.approx(1, abs=0.25)
    assert 0.35 < np.mean([halves.p_value for halves in found]) < 0.65


def test_unmodelled_red_noise_makes_the_halves_disagree():
    pulsars = pe.simulate_array(6, years=4, white_us=0.3, red_us=[2, 0, 0, 0, 0, 0]).pulsars
    found = fit(pulsars, prior="powerlaw", rescale_noise=False).checks
    assert any("halves of the array disagree" in str(warning) for warning in found.warnings())
    assert max(found.influence, key=lambda row: row.shift_sigma).name == pulsars[0].name


def test_the_checks_allow_for_a_dipole_that_is_fitted():
    pulsars = pe.simulate_array(12, seed=3, years=5, white_us=0.1, clock=0, dipole_us=0.5).pulsars
    scale = pe.build_timescale(pulsars, terms=["dipole"], noise="model", n_frequencies=24, jobs=1)
    assert scale.summary["warnings"] == []
    others = scale.without(pulsars[0].name)
    assert np.sqrt(np.mean((others.offset / others.uncertainty) ** 2)) < 1.5
    assert np.median(others.uncertainty / scale.uncertainty) > 0.9
    assert others.name == "PT_NO_" + pulsars[0].name.replace("+", "_").replace("-", "_")


@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize(("seen_by", "doubted"), [(8, False), (3, True)])
def test_an_event_raises_doubts_only_if_some_pulsars_lack_it(seen_by, doubted):
    pulsars = [
        replace(p, residual_us=p.residual_us + (n < seen_by) * 0.05 * (p.mjd - 54000).clip(0))
        for n, p in enumerate(pe.simulate_array(8, years=6, red_us=0, clock=0).pulsars)
    ]
    summary = pe.build_timescale(
        pulsars, noise="model", outliers=False, terms=[], n_frequencies=24, jobs=1
    ).summary
    codes = {remark["code"] for remark in summary["remarks"]}
    assert summary["estimate"]["events"] or doubted
    assert bool(codes & {"halves-disagree", "dominant-pulsar"}) == doubted
