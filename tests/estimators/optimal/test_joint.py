"""The sampler against exact sums, and the optional terms against dense algebra and injections."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from said import notes_of
from scipy import linalg, signal, special

from pint_ensemble.algebra.equations import NormalEquations
from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.estimators import optimal
from pint_ensemble.estimators.optimal.method import signals_of
from pint_ensemble.inference.chains import Chains, Runner, SamplerSettings
from pint_ensemble.inference.evidence import log_bayes_factor
from pint_ensemble.inference.gibbs import GibbsChain
from pint_ensemble.inference.mixture import GridPosterior
from pint_ensemble.inference.model import ArrayModel
from pint_ensemble.inference.pulsar import PulsarLikelihood
from pint_ensemble.signals import clocks, red_noise
from pint_ensemble.signals.bases import FourierBasis
from pint_ensemble.signals.gwb import Background
from pint_ensemble.signals.signal import Epochs
from pint_ensemble.signals.spectra import hellings_downs
from pint_ensemble.values.quadratic import remove_quadratic


def all_red(pulsars, **options):
    return optimal.estimate(pulsars, fit_red=[p.name for p in pulsars], **options)


def z_of(found, clock):
    return (found.offset_us + remove_quadratic(found.mjd, clock(found.mjd))) / found.uncertainty_us


def test_the_chain_agrees_with_a_sum_over_every_spectrum():
    """With one pulsar's red noise unknown, the whole posterior can be enumerated."""
    settings = SamplerSettings(
        first_sweeps=800, max_snapshots=800, snapshot_spacing=2, null_sweeps=200
    )
    pulsars = simulate_array(2, seed=3, years=5, white_us=0.3, red_us=[0.3, 0], clock=0.15).pulsars
    basis = FourierBasis.for_epochs(np.concatenate([p.mjd for p in pulsars]), 10)
    signals, red = signals_of(pulsars, basis, "powerlaw", []), red_noise.red_noise_grid(basis)
    both = [
        PulsarLikelihood.of(p, signals, grid) for p, grid in zip(pulsars, (red, None), strict=True)
    ]
    model, runner = ArrayModel(both, basis, signals), Runner(settings=settings)
    chains, clock = Chains(model, runner), model.target_prior
    found = chains.run(chains.pilot_run())

    by_rms = special.softmax(red_noise._RMS_LOG_PRIOR) @ red_noise._RMS_CHOICES
    red_prior = np.outer(red_noise.Population().index, by_rms)
    columns = [basis.columns(p.mjd) for p in pulsars]
    sums = [
        (f.T @ dense.precision(p) @ f, f.T @ dense.precision(p) @ p.residual_us)
        for f, p in zip(columns, pulsars, strict=True)
    ]
    (s1, y1), (s2, y2), one = *sums, np.eye(basis.size)
    logs, means, flat, nulls = [], [], [], []
    for index, level in np.ndindex(7, 70):
        root = red.roots[index] * red.rms_us[level]
        inner = one + root.T @ s1 @ root
        gain = root @ np.linalg.solve(inner, root.T)
        own = (y1 @ gain @ y1 - np.linalg.slogdet(inner)[1]) / 2 + np.log(red_prior[index, level])
        products = s1 - s1 @ gain @ s1 + s2, y1 - s1 @ gain @ y1 + y2
        given = GridPosterior(clock, NormalEquations.of_products(*products))
        nulls.append(own)
        logs.append(own + special.logsumexp(given.log_likelihood_ratio + clock.log_prior))
        flat.append(
            own + special.logsumexp(given.log_likelihood_ratio) - np.log(clock.log_prior.size)
        )
        means.append((given.mean, given.covariance + np.outer(given.mean, given.mean)))
    weights, (first, second) = special.softmax(logs), map(np.array, zip(*means, strict=True))
    mean = weights @ first
    covariance = np.tensordot(weights, second, 1) - np.outer(mean, mean)

    mjd = np.linspace(basis.start_mjd, basis.end_mjd, 50)
    shapes = remove_quadratic(mjd, basis.columns(mjd))
    sigma, sampled = (
        np.sqrt(np.diag(shapes @ c @ shapes.T))
        for c in (covariance, found.conditional_covariance + np.cov(found.means.T))
    )
    assert np.abs(shapes @ (found.means.mean(axis=0) - mean) / sigma).max() < 0.1
    np.testing.assert_allclose(sampled, sigma, rtol=0.06)
    assert log_bayes_factor(model, clock, found, runner) == pytest.approx(
        special.logsumexp(flat) - special.logsumexp(nulls), abs=0.15
    )


def test_all_the_terms_equal_dense_algebra_for_known_spectra():
    pulsars = [dense.small_pulsar(i, f"P{i}", 20) for i in range(4)]
    mjd = np.concatenate([p.mjd for p in pulsars])
    basis = FourierBasis(mjd.min(), mjd.max(), 8)
    known = clocks.tt_prior(basis, (-13.5, 4.0))
    signals = [
        replace(one, prior=replace(known, copies=one.prior.copies))
        for one in signals_of(pulsars, basis, "powerlaw", ["dipole", "sites"])
    ]
    likelihoods = [PulsarLikelihood.of(p, signals, None) for p in pulsars]
    fourier = [likelihood.whitened[:, : basis.size] for likelihood in likelihoods]
    background = Background.of(basis, [p.position for p in pulsars], fourier, n_modes=16)
    model = ArrayModel(likelihoods, basis, signals, replace(background, scales=np.array([10.0])))
    found = Chains(model, Runner()).pilot_run()

    which = np.concatenate([np.full(len(p.mjd), i) for i, p in enumerate(pulsars)])
    site, positions = (
        np.concatenate([p.site for p in pulsars]),
        np.array([p.position for p in pulsars]),
    )
    cosine = np.clip(positions @ positions.T, -1, 1 - 1e-15)
    x, pairs = (1 - cosine) / 2, np.ix_(which, which)
    curve = 0.5 - x / 4 + 1.5 * x * np.log(x) + np.eye(4) / 2
    kernel = dense.kernel(mjd, mjd, -13.5, 4.0, basis.period_days, 8)
    total = kernel * ((1 + cosine)[pairs] + (site[:, None] == site))
    total += curve[pairs] * dense.kernel(mjd, mjd, np.log10(2.3e-14), 13 / 3, basis.period_days, 8)
    residuals, designs, noises = zip(*map(dense.problem, pulsars), strict=True)
    g = linalg.block_diag(*map(dense.unfitted, designs))
    inverse = g @ np.linalg.solve(g.T @ (total + linalg.block_diag(*noises)) @ g, g.T)
    columns, east = basis.columns(mjd), slice(3 * basis.size, 4 * basis.size)
    for mean, covariance, seen in (
        (found.means[0, : basis.size], found.conditional_covariance, 1),
        (found.means[0, basis.size :][east], found.others_covariance[east, east], site == "east"),
    ):
        cross = kernel * seen
        gain = cross @ inverse
        np.testing.assert_allclose(columns @ mean, gain @ np.concatenate(residuals), atol=1e-4)
        np.testing.assert_allclose(
            columns @ covariance @ columns.T, kernel - gain @ cross.T, atol=1e-4
        )


def test_a_few_patterns_hold_the_backgrounds_correlations_in_a_large_array():
    pulsars = simulate_array(40, years=5, cadence_days=60).pulsars
    basis = FourierBasis(53000, 54830, 8)
    signals = signals_of(pulsars, basis, "powerlaw", [])
    fourier = [PulsarLikelihood.of(p, signals, None).whitened[:, :-1] for p in pulsars]
    model = Background.of(basis, [p.position for p in pulsars], fourier)
    exact = hellings_downs(np.array([p.position for p in pulsars]))
    used = model.orf_eigenvectors @ model.orf_eigenvectors.T + np.diag(model.uncorrelated)
    assert np.sqrt(np.mean((used - exact) ** 2)) < 0.025
    assert np.allclose(np.diag(used), 1)


def test_a_strong_background_is_measured_and_is_no_clock():
    simulation = simulate_array(12, years=8, white_us=0.1, clock=0, background=2e-14)
    found = optimal.estimate(simulation.pulsars, n_frequencies=30)
    assert found.findings["terms"]["background"]["strain"] == pytest.approx(2e-14, rel=0.35)
    assert found.findings["attribution"] == "none"
    assert np.abs(z_of(found, np.zeros_like)).max() < 3


def test_hellings_downs_has_its_known_values():
    angles = np.radians([0, 1e-6, 90, 180])
    curve = hellings_downs(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))[0]
    np.testing.assert_allclose(curve, [1, 0.5, 0.375 - 0.75 * np.log(2), 0.25], atol=1e-9)


@pytest.mark.parametrize("clock_us", [0.5, 300.0])
def test_a_common_signal_is_not_booked_as_red_noise(clock_us):
    simulation = simulate_array(6, seed=1, years=5, white_us=0.1, clock=clock_us, clock_index=5)
    found = all_red(simulation.pulsars)
    assert found.findings["detected"]
    assert np.median(found.uncertainty_us) < 0.3 * found.offset_us.std()
    assert np.abs(z_of(found, simulation.clock_us)).max() < 4


def test_one_precise_but_noisy_pulsar_does_not_take_over():
    simulation = simulate_array(
        5, years=5, white_us=[0.02, *[0.5] * 4], red_us=[20, 0, 0, 0, 0], clock=0
    )
    found = all_red(simulation.pulsars)
    assert found.offset_us.std() < 0.1
    assert not found.findings["detected"]


def test_red_noise_is_recovered_within_its_uncertainties():
    simulation = simulate_array(12, seed=5, years=6, white_us=0.1, red_us=1.0)
    fitted, pulls = (
        {name: red["posterior"] for name, red in all_red(simulation.pulsars).red_noise.items()},
        [],
    )
    for name, truth in simulation.noise.items():
        for key in ("log10_amplitude", "index"):
            miss = fitted[name][key] - getattr(truth.processes["red"], key)
            pulls.append(miss / fitted[name][f"{key}_error"])
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_a_dipole_leaks_into_the_clock_unless_it_is_fitted():
    simulation = simulate_array(10, seed=2, years=5, white_us=0.1, clock=0, dipole_us=1.0)
    off = optimal.estimate(simulation.pulsars, prior="powerlaw", terms=[])
    on = optimal.estimate(simulation.pulsars, n_frequencies=24, terms=["dipole"])
    assert np.std(z_of(off, np.zeros_like)) > 2
    assert off.offset_us.std() < 1.0
    assert np.abs(z_of(on, np.zeros_like)).max() < 2.5
    assert not on.findings["detected"]


@pytest.mark.parametrize(("sites", "owner"), [(["b"], "the site b"), (["a", "b", "c"], "TT:")])
def test_an_excursion_is_assigned_to_its_site_or_to_tt(sites, owner):
    pulsars = []
    for pulsar in simulate_array(5, years=5, cadence_days=10, white_us=0.2, clock=0).pulsars:
        site = np.resize(["a", "b", "c"], len(pulsar.mjd))
        bump = np.exp(-0.5 * ((pulsar.mjd - 54100) / 60) ** 2) * np.isin(site, sites)
        pulsars.append(replace(pulsar, site=site, residual_us=pulsar.residual_us + bump))
    found = optimal.estimate(pulsars, terms=["sites"], n_frequencies=30)
    (note,) = notes_of(found)
    assert f"belongs to {owner}" in note
    series = found if len(sites) > 1 else found.parts["site b"]
    assert np.interp(54100, series.mjd, series.offset_us) == pytest.approx(-0.8, abs=0.25)


def test_each_sites_own_wander_is_no_clock():
    rng, days = np.random.default_rng(0), np.arange(53000, 55300)
    kicks = rng.normal(0, 0.4 * np.sqrt(2 / 200), (3, len(days)))
    wander = signal.lfilter([1], [1, -np.exp(-1 / 200)], kicks)
    pulsars = []
    for pulsar in simulate_array(8, years=6, cadence_days=14, white_us=0.2, clock=0).pulsars:
        site = rng.integers(3, size=len(pulsar.mjd))
        residual_us = pulsar.residual_us + wander[site, pulsar.mjd.astype(int) - 53000]
        pulsars.append(replace(pulsar, site=np.array(list("abc"))[site], residual_us=residual_us))
    options = {"fit_red": [pulsar.name for pulsar in pulsars], "n_frequencies": 30}
    bare, found = (optimal.estimate(pulsars, terms=terms, **options) for terms in ([], None))
    assert bare.findings["attribution"] == "common signal"
    assert found.findings["attribution"] == "none"
    levels = [own["rms_us"] for name, own in found.findings["terms"].items() if "noise" in name]
    assert levels == pytest.approx([0.4] * 3, rel=0.5)
    assert np.sqrt(np.mean(z_of(found, np.zeros_like) ** 2)) < 1.5


def scattered(pulsars, names):
    rng = np.random.default_rng(0)
    return [replace(p, site=rng.choice(list(names), len(p.mjd))) for p in pulsars]


def test_each_of_many_equal_sites_keeps_all_of_its_wander():
    (pulsar,) = scattered(simulate_array(1, years=4, cadence_days=2).pulsars, "abcdefg")
    epochs = Epochs.of_toas(pulsar)
    columns = np.hstack([era.design(epochs) for era in clocks.site_wander([pulsar])])
    same = pulsar.site[:, None] == pulsar.site
    expected = same * np.exp(-np.abs(pulsar.mjd[:, None] - pulsar.mjd) / 365)
    # Straight lines between monthly nodes lose up to 4% of the variance.
    np.testing.assert_allclose(columns @ columns.T, expected, atol=0.045)


def test_every_term_is_sampled_however_many_there_are():
    pulsars = scattered(simulate_array(3, years=20, cadence_days=10).pulsars, "abcdefghijkl")
    basis = FourierBasis(53000, 60400, 6)
    signals = signals_of(pulsars, basis, "powerlaw", ["site-noise"])
    likelihoods = [PulsarLikelihood.of(pulsar, signals, None) for pulsar in pulsars]
    chain, amplitudes = GibbsChain.start(ArrayModel(likelihoods, basis, signals), 0), []
    for _ in range(8):
        chain.sweep()
        amplitudes.append([theta.amplitude for theta in chain.state.thetas[1:]])
    assert len(signals) == 1 + 36 and np.ptp(amplitudes, axis=0).all()


def test_with_one_site_the_result_says_that_it_cannot_tell():
    found = optimal.estimate(simulate_array(3, years=3).pulsars, terms=["sites"])
    assert "cannot be told apart" in notes_of(found)[0]
    assert not found.parts


def test_a_feature_that_one_site_saw_alone_is_given_to_neither():
    pulsars = []
    for pulsar in simulate_array(8, seed=2, white_us=0.1, clock=0).pulsars:
        site = np.where((pulsar.mjd > 55500) & (np.arange(len(pulsar.mjd)) % 2 == 0), "b", "a")
        bump = 2 * np.exp(-0.5 * ((pulsar.mjd - 53900) / 250) ** 2) * (site == "a")
        pulsars.append(replace(pulsar, site=site, residual_us=pulsar.residual_us + bump))
    found = optimal.estimate(pulsars, terms=["sites"], n_frequencies=24)
    assert notes_of(found)
    assert all("cannot be told apart" in note for note in notes_of(found))
    assert np.sqrt(np.mean(z_of(found, np.zeros_like) ** 2)) < 1.5


def test_two_sites_of_one_observatory_are_one():
    info = {"observatories": {"nancay": "nancay", "ncyobs": "nancay"}}
    pulsars = [
        replace(p, site=np.where(p.mjd > 53500, "ncyobs", "nancay"), info=info)
        for p in simulate_array(3, years=4).pulsars
    ]
    found = optimal.estimate(pulsars, terms=["sites"], n_frequencies=16)
    assert "All TOAs come from nancay" in notes_of(found)[0]
