import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import LONG, quickly
from scipy import linalg, special

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.errors import EnsembleError
from pint_ensemble.estimators import optimal
from pint_ensemble.signals.spectral_priors import RMS_US
from pint_ensemble.values.quadratic import remove_quadratic

N = 10


def small_array(seed, count=3):
    return [
        dense.with_every_noise(dense.small_pulsar(seed + i, f"P{i}", 18, start=53000 + 150 * i))
        for i in range(count)
    ]


def posterior_covariance(estimate):
    """Without the errors that were added to the posterior's."""
    added = sum(count for _, count in estimate.systematics)
    root = estimate.root_us[:, : estimate.root_us.shape[1] - added]
    return root @ root.T


class Textbook:
    """Rodin's (4) and (5) with one covariance matrix for all the TOAs."""

    def __init__(self, pulsars, grid):
        residuals, designs, covariances = zip(*map(dense.problem, pulsars), strict=True)
        self.residual, self.noise = np.concatenate(residuals), linalg.block_diag(*covariances)
        self.g = linalg.block_diag(*map(dense.unfitted, designs))
        self.mjd, self.grid = np.concatenate([p.mjd for p in pulsars]), grid
        self.remover = dense.quadratic_remover(grid)

    def kernels(self, amplitude, index):
        pairs = (self.mjd, self.mjd), (self.grid, self.mjd), (self.grid, self.grid)
        return [dense.kernel(*pair, amplitude, index, 2 * np.ptp(self.mjd), N) for pair in pairs]

    def filter(self, rr, sr, ss):
        total, g, remover = rr + self.noise, self.g, self.remover
        gain = sr @ g @ np.linalg.solve(g.T @ total @ g, g.T)
        offset, covariance = -gain @ self.residual, ss - gain @ sr.T
        log_likelihood = dense.log_likelihood(self.residual, g, total)
        return remover @ offset, remover @ covariance @ remover, log_likelihood


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(-14.5, -12.5), st.floats(2, 6))
def test_a_fixed_spectrum_gives_the_textbook_wiener_filter(seed, amplitude, index):
    pulsars = small_array(seed)
    found = optimal.estimate(pulsars, prior=(amplitude, index), terms=[], n_frequencies=N)
    book = Textbook(pulsars, found.mjd)
    offset, covariance, log_likelihood = book.filter(*book.kernels(amplitude, index))
    np.testing.assert_allclose(found.offset_us, offset, atol=1e-5)
    np.testing.assert_allclose(posterior_covariance(found), covariance, atol=1e-5)
    null = dense.log_likelihood(book.residual, book.g, book.noise)
    assert found.findings["log10_bayes_factor"] * np.log(10) == pytest.approx(
        log_likelihood - null, abs=1e-4
    )


def test_a_power_law_prior_gives_the_mixture_of_textbook_filters():
    pulsars = small_array(0)
    found = optimal.estimate(pulsars, prior="powerlaw", terms=[], n_frequencies=N)
    book = Textbook(pulsars, found.mjd)
    # The grid that defines the rms, and whose kernel therefore sets each amplitude.
    even = np.linspace(found.mjd[0], found.mjd[-1], 4 * N + 64)
    remover, filters, priors = dense.quadratic_remover(even), [], []
    for index in range(2, 7):
        unit = dense.kernel(even, even, -14, index, 2 * np.ptp(even), N)
        mean_square = np.trace(remover @ unit @ remover) / len(even)
        kernels = book.kernels(-14, index)
        for rms in RMS_US[RMS_US < 30]:
            filters.append(book.filter(*(k * rms**2 / mean_square for k in kernels)))
            priors.append(np.log(rms))
    offsets, covariances, logs = map(np.array, zip(*filters, strict=True))
    weights = special.softmax(logs + priors)
    mean = weights @ offsets
    covariance = np.tensordot(weights, covariances, 1) + (offsets - mean).T * weights @ (
        offsets - mean
    )
    np.testing.assert_allclose(found.offset_us, mean, atol=1e-4)
    np.testing.assert_allclose(posterior_covariance(found), covariance, atol=1e-4)
    null = dense.log_likelihood(book.residual, book.g, book.noise)
    log_uniform = special.logsumexp(logs - null) - np.log(5 * len(RMS_US))
    assert found.findings["log10_bayes_factor"] * np.log(10) == pytest.approx(log_uniform, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({"prior": "powerlaw", "terms": []}, 0.1), ({"terms": []}, 0.15)],
    ids=["exact", "with the scatter of two samples"],
)
def test_the_result_has_converged_in_basis_size(options, tolerance):
    pulsars = simulate_array(6, seed=4, years=4, clock_index=3).pulsars
    default = quickly(pulsars, **options)
    count = 2 * default.findings["n_frequencies"]
    double = quickly(pulsars, n_frequencies=count, **options)
    offset, sigma = (
        np.interp(default.mjd, double.mjd, v) for v in (double.offset_us, double.uncertainty_us)
    )
    assert np.sqrt(np.mean(((default.offset_us - offset) / sigma) ** 2)) < 0.3
    np.testing.assert_allclose(default.uncertainty_us, sigma, rtol=tolerance)


def test_error_bars_include_what_a_small_basis_cannot_follow():
    z = []
    for seed in range(6):
        simulation = simulate_array(6, seed=seed, years=5, clock=2.0, clock_index=2.5)
        found = optimal.estimate(simulation.pulsars, n_frequencies=60, prior="powerlaw", terms=[])
        error = found.offset_us + remove_quadratic(found.mjd, simulation.clock_us(found.mjd))
        z.append(np.mean((error / found.uncertainty_us) ** 2))
    assert 0.7 < np.sqrt(np.mean(z)) < 1.3


def test_error_bars_show_that_position_fits_absorb_a_yearly_signal():
    found = quickly(
        simulate_array(10, clock=1.0, clock_index=2.5).pulsars, prior="powerlaw", terms=[]
    )

    def spread(period_days):
        return np.linalg.norm(np.sin(2 * np.pi * found.mjd / period_days) @ found.root_us)

    assert spread(365.25) > 4 * max(spread(250), spread(550))


def test_linear_interpolation_follows_the_smooth_series_to_a_nanosecond():
    pulsars = simulate_array(5, years=4, clock=lambda mjd: 20 * np.sin(mjd / 25)).pulsars
    found = optimal.estimate(pulsars, prior="powerlaw", terms=[])
    y = found.offset_us
    cubic_midpoints = (9 * (y[1:-2] + y[2:-1]) - y[:-3] - y[3:]) / 16
    assert np.abs(cubic_midpoints - (y[1:-2] + y[2:-1]) / 2).max() < 1e-3


@pytest.mark.parametrize("prior", ["evolving", "powerlaw", "free"])
def test_the_spectrum_brackets_the_injected_one(prior):
    simulation = simulate_array(8, seed=2, years=6, white_us=0.05, clock=1.0, clock_index=3)
    found = quickly(simulation.pulsars, prior=prior, terms=[], runner=LONG)
    frequency = np.arange(1, found.findings["n_frequencies"] + 1) / (2 * np.ptp(found.mjd) / 365.25)
    law = simulation.clock_spectrum
    truth = (
        (10**law.log10_amplitude * 365.25 * 86400e6) ** 2 / (12 * np.pi**2) * 365.25 / frequency**3
    )
    low, *_, high = found.posterior.spectrum_us2_day
    assert np.mean((low < truth) & (truth < high)) > 0.8
    assert np.median(high / low) < 100
    assert found.findings["detected"]


@pytest.mark.parametrize("options", [{}, {"prior": "powerlaw", "terms": []}])
def test_noise_that_the_models_deny_is_not_hidden_in_the_annual_terms(options):
    simulation = simulate_array(10, seed=1, years=7, red_us=3.0)
    found = quickly(simulation.pulsars, **options)
    assert found.findings["noise_widened_by"]
    # Ten pulsars with 3 µs of red noise each have about 1 µs in common by chance.
    assert found.offset_us.std() < 1.5


def test_fixed_power_laws_add_up():
    pulsars, laws = small_array(1), [(-13.5, 2.0), (-13.2, 4.0)]
    found = optimal.estimate(pulsars, prior=laws, terms=[], n_frequencies=N)
    book = Textbook(pulsars, found.mjd)
    offset, covariance, _ = book.filter(*map(np.add, *(book.kernels(*law) for law in laws)))
    np.testing.assert_allclose(found.offset_us, offset, atol=1e-5)
    np.testing.assert_allclose(posterior_covariance(found), covariance, atol=1e-5)


@pytest.mark.parametrize(
    "options", [{"prior": "flat"}, {"prior": (1e-14, 4)}, {"terms": ["moon"]}, {"n_frequencies": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(EnsembleError, match=r"prior|terms|n_frequencies"):
        optimal.estimate(small_array(0), **options)
