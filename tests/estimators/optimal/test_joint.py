"""The sampler against exact sums, and the optional terms against dense algebra and injections."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from models import fixed_model, quickly, z_of
from scipy import linalg, special

from pint_ensemble import build_timescale
from pint_ensemble.algebra.equations import NormalEquations
from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.estimators import optimal
from pint_ensemble.estimators.optimal.method import watched
from pint_ensemble.inference.annealing import annealed, typical_spectrum
from pint_ensemble.inference.chains import Chains, Runner, SamplerSettings
from pint_ensemble.inference.evidence import evidence
from pint_ensemble.inference.linear_filter import LinearFilter
from pint_ensemble.inference.mixture import GridPosterior
from pint_ensemble.signals import clocks, red_noise
from pint_ensemble.signals.bases import FourierBasis
from pint_ensemble.signals.gwb import Background
from pint_ensemble.signals.spectra import hellings_downs
from pint_ensemble.values.quadratic import remove_quadratic


def test_the_chain_agrees_with_a_sum_over_every_spectrum():
    """With one pulsar's red noise unknown, the whole posterior can be enumerated."""
    settings = SamplerSettings(
        first_sweeps=400, max_snapshots=400, snapshot_spacing=2, null_sweeps=100
    )
    pulsars = simulate_array(2, seed=3, years=5, white_us=0.3, red_us=[0.3, 0], clock=0.15).pulsars
    model = fixed_model(pulsars, "powerlaw", 10, fit_red=[pulsars[0].name])
    basis, clock, red = model.basis, model.target_prior, model.red[0].grid
    runner = Runner(settings=settings)
    chains = Chains(model, watched(model), runner)
    found = chains.run()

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
    odds = evidence(model, found, chains.states, runner)
    exact = special.logsumexp(flat) - special.logsumexp(nulls)
    assert odds.log_bayes_factor == pytest.approx(exact, abs=0.15) and 0.005 < odds.error < 0.15

    top, log_shapes = typical_spectrum(model, found)
    for null in (True, False):
        works = [annealed(model, replace(state, null=null), top, 4) for state in chains.states]
        assert log_shapes + np.mean(works) == pytest.approx(exact, abs=0.6)


def test_all_the_terms_equal_dense_algebra_for_known_spectra():
    pulsars = [dense.small_pulsar(i, f"P{i}", 20) for i in range(4)]
    mjd = np.concatenate([p.mjd for p in pulsars])
    basis = FourierBasis(mjd.min(), mjd.max(), 8)
    known = clocks.tt_prior(basis, (-13.5, 4.0))

    def with_known_spectrum(signal):
        return replace(signal, prior=replace(known, copies=signal.prior.copies))

    model = fixed_model(pulsars, "powerlaw", 8, ["dipole", "sites"], change=with_known_spectrum)
    fourier = [likelihood.fourier for likelihood in model.likelihoods]
    background = Background.of(basis, [p.position for p in pulsars], fourier, n_modes=16)
    model = replace(model, background=replace(background, scales=np.array([10.0])))
    found = Chains(model, watched(model), Runner()).run()
    linear = LinearFilter(model, found.typical(model)).conditional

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
    columns, tt, east = basis.columns(mjd), model.blocks[0], model.blocks[2]
    for mean, covariance, seen in (
        (found.means[0, tt], found.conditional_covariance, 1),
        (found.means[0, east], linear.covariance[east, east], site == "east"),
        (linear.mean()[tt], linear.covariance[tt, tt], 1),
    ):
        cross = kernel * seen
        gain = cross @ inverse
        np.testing.assert_allclose(columns @ mean, gain @ np.concatenate(residuals), atol=1e-4)
        np.testing.assert_allclose(
            columns @ covariance @ columns.T, kernel - gain @ cross.T, atol=1e-4
        )
    drawn = found.drawn[:, :, east].reshape(-1, basis.size) @ columns.T
    exact = np.sqrt(np.diag(columns @ linear.covariance[east, east] @ columns.T))
    np.testing.assert_allclose(drawn.std(axis=0), exact, rtol=0.1)


def test_a_few_patterns_hold_the_backgrounds_correlations_in_a_large_array():
    pulsars = simulate_array(40, years=5, cadence_days=60).pulsars
    array = fixed_model(pulsars, "powerlaw", 8)
    fourier = [likelihood.fourier for likelihood in array.likelihoods]
    model = Background.of(array.basis, [p.position for p in pulsars], fourier)
    exact = hellings_downs(np.array([p.position for p in pulsars]))
    used = model.orf_eigenvectors @ model.orf_eigenvectors.T + np.diag(model.uncorrelated)
    assert np.sqrt(np.mean((used - exact) ** 2)) < 0.025
    assert np.allclose(np.diag(used), 1)


def test_a_strong_background_is_measured_and_is_no_clock():
    simulation = simulate_array(12, years=8, white_us=0.1, clock=0, background=2e-14)
    found = quickly(simulation.pulsars, n_frequencies=30)
    assert found.findings["terms"]["background"]["strain"] == pytest.approx(2e-14, rel=0.35)
    assert found.findings["attribution"] == "none"
    assert np.abs(z_of(found, np.zeros_like)).max() < 3


def test_hellings_downs_has_its_known_values():
    angles = np.radians([0, 1e-6, 90, 180])
    curve = hellings_downs(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))[0]
    np.testing.assert_allclose(curve, [1, 0.5, 0.375 - 0.75 * np.log(2), 0.25], atol=1e-9)


@pytest.mark.parametrize("clock_us", [0.5, 300.0])
def test_a_common_signal_is_not_booked_as_red_noise(clock_us):
    simulation = simulate_array(6, seed=1, years=4, white_us=0.1, clock=clock_us, clock_index=5)
    found = quickly(simulation.pulsars, red=True)
    assert found.findings["detected"]
    assert np.median(found.uncertainty_us) < 0.3 * found.offset_us.std()
    assert np.abs(z_of(found, simulation.clock_us)).max() < 4


@pytest.mark.usefixtures("short_chains")
@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
def test_one_precise_but_noisy_pulsar_does_not_take_over():
    simulation = simulate_array(
        5, years=5, white_us=[0.02, *[0.5] * 4], red_us=[20, 0, 0, 0, 0], clock=0
    )
    # The fit of its white noise takes up the red noise that is too fast for the basis.
    scale = build_timescale(simulation.pulsars, jobs=1)
    assert scale.offset.std().to_value("us") < 0.1
    assert not scale.summary["estimate"]["detected"]


def test_red_noise_is_recovered_within_its_uncertainties():
    simulation = simulate_array(12, seed=5, years=6, white_us=0.1, red_us=1.0)
    fitted, pulls = (
        {
            name: red["posterior"]
            for name, red in quickly(simulation.pulsars, red=True).red_noise.items()
        },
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
    on = quickly(simulation.pulsars, n_frequencies=24, terms=["dipole"])
    assert np.std(z_of(off, np.zeros_like)) > 2
    assert off.offset_us.std() < 1.0
    assert np.abs(z_of(on, np.zeros_like)).max() < 2.5
    assert not on.findings["detected"]
