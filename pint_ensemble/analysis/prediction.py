"""The offset at any date: interpolated within the span, and predicted beyond it.

The estimator's Fourier basis is periodic, so it cannot be carried past the data. Here the clock is
instead a power-law process with an unknown offset, rate and drift, and is extrapolated from its
posterior within the span by universal kriging, for each spectrum that the posterior allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from ..errors import EnsembleError
from ..inference.mixture import GridPosterior
from ..inference.posterior import ClockPosterior
from ..signals.bases import SHORTEST_PERIOD_DAYS
from ..signals.clocks import CLOCK_INDICES
from ..signals.spectra import power_law
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from .continuation import carried_on, latest

_KNOT_GROWTH = 1.2
_FEWEST_KNOTS = 7
_DRAWS = 400
_INDEX_BOUNDS = (1.1, 6.9)
_MARGIN_DAYS = 1e-6

#: Power laws to be summed: each one's power at one cycle a day in µs² day, and its index.
Spectrum = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """One shape of spectrum at its mean level, and the offset on the grid if that is right."""

    weight: float
    spectrum: Spectrum
    mean_us: np.ndarray
    root_us: np.ndarray


def offset_at(estimate: Estimate, mjd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset and its standard deviation in µs, at a row of dates."""
    offset = np.interp(mjd, estimate.mjd, estimate.offset_us)
    uncertainty = np.interp(mjd, estimate.mjd, estimate.uncertainty_us)
    for way, edge in ((1, estimate.mjd[-1]), (-1, estimate.mjd[0])):
        if (beyond := way * (mjd - edge) > _MARGIN_DAYS).any():
            within, predicted, spread = _model(estimate, np.r_[edge, mjd[beyond]], way)
            # What was published may differ from the model, by an anchor or by earlier editions.
            apart = (estimate.offset_us - within)[::way]
            offset[beyond] = predicted[1:] + carried_on(estimate.mjd[::way], apart, mjd[beyond])
            uncertainty[beyond] += np.maximum(spread[1:] - spread[0], 0)
    return offset, uncertainty


def generalised_covariance(spectrum: Spectrum, days: np.ndarray) -> np.ndarray:
    """∫S(f) cos(2πfτ) df, less the terms in 1, τ² and τ⁴ that diverge and that kriging cancels."""
    x, total = 2 * np.pi * np.abs(days), np.zeros(np.shape(days))
    for level, given in spectrum:
        index = float(np.clip(given, *_INDEX_BOUNDS))
        if abs(index - (odd := 2 * round((index - 1) / 2) + 1)) < 1e-3:
            shape = (-1) ** (odd // 2 + 1) * special.xlogy(x ** (odd - 1), x) / special.gamma(odd)
        else:
            shape = (
                np.pi / 2 * x ** (index - 1) / (special.gamma(index) * np.cos(np.pi * index / 2))
            )
        total += level * shape
    return total


def kriging(
    spectrum: Spectrum, known: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the known dates for each wanted one, and the variance that they leave."""
    known, wanted, span = known - known[0], wanted - known[0], np.ptp(known)
    among = generalised_covariance(spectrum, known[:, None] - known)
    size = np.abs(among).max()
    drift = np.vander(known / span, 3)
    system = np.block([[among / size, drift], [drift.T, np.zeros((3, 3))]])
    between = generalised_covariance(spectrum, known[:, None] - wanted) / size
    right = np.vstack([between, np.vander(wanted / span, 3).T])
    solution = np.linalg.solve(system, right)
    return solution[:-3].T, np.maximum(-size * np.sum(solution * right, axis=0), 0)


def _model(
    estimate: Estimate, mjd: np.ndarray, way: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model's mean on the grid, and its mean and standard deviation at these dates."""
    if (fresh := latest(estimate)) is not estimate:
        return offset_at(fresh, estimate.mjd)[0], *offset_at(fresh, mjd)
    rows = _knots(estimate, way)
    hypotheses = (
        _from_posterior(estimate, mjd[0]) if estimate.posterior else _from_draws(estimate, rows)
    )
    means, variances = [], []
    for one in hypotheses:
        weights, left = kriging(one.spectrum, estimate.mjd[rows], mjd)
        means.append(weights @ one.mean_us[rows])
        among = one.root_us[rows] @ one.root_us[rows].T
        variances.append(left + np.sum(weights @ among * weights, axis=1))
    chance = np.array([one.weight for one in hypotheses])
    mean = chance @ np.array(means)
    variance = chance @ (np.array(variances) + (means - mean) ** 2)
    within = chance @ np.array([one.mean_us for one in hypotheses])
    if estimate.posterior:  # A step in phase or in frequency lasts.
        events_us = ClockPosterior(estimate).events_us
        within, mean = within + events_us(estimate.mjd), mean + events_us(mjd)
    return within, mean, np.sqrt(variance)


def _knots(estimate: Estimate, way: int) -> np.ndarray:
    """Rows from one end to the other: as close as the estimate resolves, then ever wider."""
    count, step = len(estimate.mjd), estimate.mjd[1] - estimate.mjd[0]
    shortest = SHORTEST_PERIOD_DAYS / 2
    if estimate.posterior:
        shortest = np.ptp(estimate.mjd) / estimate.posterior.n_frequencies
    stride, rows = np.clip(shortest / step, 1, max(count / 12, 1)), [0.0]
    while rows[-1] + 1.5 * stride < count - 1:
        rows.append(rows[-1] + stride)
        stride *= _KNOT_GROWTH if len(rows) > 6 else 1
    from_edge = np.unique(np.round([*rows, count - 1]).astype(int))
    return count - 1 - from_edge if way > 0 else from_edge


def _from_posterior(estimate: Estimate, edge: float) -> list[_Hypothesis]:
    """The exact posterior for each index of the optimal method, over all of its amplitudes."""
    posterior = ClockPosterior(estimate)
    grid, prior = posterior.grid, posterior.stored.prior
    # A clock that seems to have grown quieter towards this end is not trusted to stay so. The
    # evidence for that is a few slow modes, and in a steady clock is often chance.
    if grid.level(np.array([edge]))[0] < 1:
        grid = replace(grid, log_amplitude_drop=(0.0, 0.0))
    by_spectrum = GridPosterior(grid, posterior.equations)
    chance = by_spectrum.probability
    # One that has grown noisier goes on at the level that it has at this end.
    growth = grid.level(np.array([edge]))[0] ** 2
    columns, hypotheses = -posterior.basis.columns(estimate.mjd), []
    for i in np.flatnonzero(chance.sum(axis=1) > 1e-6).tolist():
        given = chance[i] / chance[i].sum()
        means = by_spectrum.means[i]
        scatter = (means - given @ means).T * np.sqrt(given)
        root = np.hstack([np.diag(np.sqrt(given @ by_spectrum.variances[i])), scatter])
        if isinstance(prior, str):
            amplitude = np.log10(given @ 100 ** grid.log10_amplitudes[i]) / 2
            laws = grid.laws(i, amplitude)
        else:
            laws = np.reshape(prior, (-1, 2))
        spectrum = [(float(growth * power_law(np.ones(()), *law)), law[1]) for law in laws]
        series = remove_quadratic(estimate.mjd, columns @ by_spectrum.modes[i])
        hypotheses.append(
            _Hypothesis(chance[i].sum(), spectrum, series @ (given @ means), series @ root)
        )
    return hypotheses


def _from_draws(estimate: Estimate, rows: np.ndarray) -> list[_Hypothesis]:
    """For an estimate that kept no spectrum: infer one from each of its draws.

    Noise that a method leaves in its series then counts as the clock's, which is the safe side.
    """
    mjd = estimate.mjd[rows]
    if len(mjd) < _FEWEST_KNOTS:
        raise EnsembleError(
            f"A scale of {len(mjd)} dates does not show how its clock varies, so it cannot be "
            "predicted. Build it with more data or a shorter step."
        )
    errors = estimate.draw(_DRAWS, np.random.default_rng(0)) - estimate.offset_us[:, None]
    draws = estimate.offset_us[:, None] + np.hstack([errors, -errors])
    # Third divided differences do not see a quadratic, and keep steep spectra well conditioned.
    contrasts = np.eye(len(mjd))
    for order in (1, 2, 3):
        contrasts = np.diff(contrasts, axis=0) / (mjd[order:] - mjd[:-order])[:, None]
    freedom, levels, log_chance = len(contrasts), [], []
    for index in CLOCK_INDICES:
        among = generalised_covariance([(1.0, index)], mjd[:, None] - mjd)
        root = np.linalg.cholesky(contrasts @ among @ contrasts.T)
        chi2 = np.sum(linalg.solve_triangular(root, contrasts @ draws[rows], lower=True) ** 2, 0)
        levels.append(chi2 / (freedom - 2))
        log_chance.append(-np.log(root.diagonal()).sum() - freedom / 2 * np.log(chi2))
    hypotheses = []
    for index, level, chance in zip(
        CLOCK_INDICES, levels, special.softmax(log_chance, axis=0), strict=True
    ):
        if chance.mean() > 1e-6:
            given = chance / chance.sum()
            root = (draws - (mean := draws @ given)[:, None]) * np.sqrt(given)
            hypotheses.append(_Hypothesis(chance.mean(), [(given @ level, index)], mean, root))
    return hypotheses
