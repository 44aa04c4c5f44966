"""What an array can tell of a clock. With the spectra fixed, no residual bears on it."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from ..algebra.lapack import cholesky, qr_r, solve_lower, solve_upper
from ..estimators.linear.cubic import cubic_windows
from ..inference.leave_out import contributions
from ..inference.linear_filter import LinearFilter
from ..inference.series import unresolved_rms_us
from ..signals.events import PHASE_STEP, Candidates
from ..signals.priors import Theta
from ..signals.signal import AllTOAs, AtSite, EventPrior
from ..values.epochs import Epochs, site_dates
from ..values.estimate import Estimate
from ..values.event import TT
from ..values.pulsar import Pulsar
from ..values.quadratic import remove_quadratic

STEP_SIGMAS = 5.0
_STEP_DATES, _GRID_DAYS = 15, 10.0
#: σz is given for windows that hold this many of the basis's shortest periods, or more.
_PERIODS_A_WINDOW = 3
#: Flicker frequency noise has the same σz at every τ, and so favours none.
_FLICKER_INDEX = 3.0
_TRIAL_RMS_US = np.geomspace(1e-6, 1e6, 601)
_SOURCES = {"tt": "clock", "site": "sites", "link": "sites", "ephemeris": "ephemeris"}


class Outlook:
    """For a filter with no events. Errors are rms over ``mjd``, once a quadratic is removed."""

    def __init__(self, linear: LinearFilter) -> None:
        self.filter, self.model, self.basis = linear, linear.model, linear.model.basis
        count = int(self.basis.period_days / 2 / _GRID_DAYS) + 1
        self.mjd = np.linspace(
            self.basis.start_mjd, self.basis.end_mjd, max(count, len(self.basis.dense_mjd))
        )
        self.columns = remove_quadratic(self.mjd, self.basis.columns(self.mjd))
        #: V such that |V c|² is the mean square of the series with the coefficients c
        self._to_rms = qr_r(self.columns / np.sqrt(len(self.mjd)))
        variance = self.model.target_prior.variance(Theta())
        self.prior_root = self.basis.root(variance)
        self.unresolved_us = unresolved_rms_us(variance[None], np.ones(1))
        clock = np.arange(self.basis.size)
        self._contributions = partial(
            contributions, linear.equations, linear.phi_inv, clock, linear.rows, map_each=linear.map
        )
        #: The array's whitened rows for the clock's coefficients, which no prior on them affects.
        self.rows = self._contributions(0)[0][:, :-1]

    @cached_property
    def estimate(self) -> Estimate:
        """A scale of zero, with the expected covariance."""
        root = solve_lower(self._factor(self._information), (self.columns @ self.prior_root).T).T
        return Estimate(self.mjd, np.zeros(len(self.mjd)), root, self.unresolved_us)

    @property
    def rms_us(self) -> float:
        return self._rms_us(self._information)

    @property
    def clock_rms_us(self) -> float:
        """Of the assumed clock, which is the error of a scale with no pulsars."""
        return self._rms_us(0 * self._information)

    def rms_without_us(self) -> np.ndarray:
        """The error with each pulsar left out in turn."""
        per_pulsar = self._contributions(len(self.filter.pulsars))[1]
        own = (rows[:, :-1] @ self.prior_root for rows in per_pulsar)
        return np.array([self._rms_us(self._information - rows.T @ rows) for rows in own])

    def budget_us2(self, pulsars: Sequence[Pulsar]) -> dict[str, float]:
        """The variance that each source gives the estimate's error. They sum to all of it.

        The error is D(FᵀPn - Φ⁻¹a) for noise n and coefficients a. The clock's part is what the
        filter misses of it. White noise is the remainder, and so includes chromatic noise.
        """
        model, size = self.model, self.basis.size
        wanted = np.zeros((self.filter.size, len(self._to_rms)))
        wanted[:size] = self._to_rms.T
        factor = self.filter.conditional.factor
        gain = solve_upper(factor, solve_lower(factor, wanted))
        phi_inv = self.filter.phi_inv.matrix
        by_coefficient = np.sum(gain * (phi_inv @ gain), axis=1)
        parts = dict.fromkeys(("white", "red", "background", "ephemeris", "sites", "clock"), 0.0)
        for signal, block in zip(model.signals, model.blocks, strict=True):
            parts[_SOURCES[signal.kind]] += by_coefficient[block].sum()
        parts["background"] = by_coefficient[model.size :].sum()
        for number, weights in enumerate(self._weights()):
            red, background = self._own_variances(number, pulsars[number], weights)
            parts["red"] += red
            parts["background"] += background
        parts["white"] = max(np.sum(wanted * gain) - sum(parts.values()), 0.0)
        parts["clock"] += self.unresolved_us**2
        return parts

    def sigma_z(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each τ in days, the σz that the pulsars reach there, and that of the assumed clock.

        They reach the σz of a clock of which they would recover half of σz². For noise with the
        clock's own spectrum, that is the noise's σz. It is infinite if they never would.
        """
        shortest = _PERIODS_A_WINDOW / self.basis.frequency_per_day[-1]
        levels = cubic_windows(self.mjd, np.ones(len(self.mjd)))
        levels = [level for level in levels[::-1] if level.tau_days >= shortest]
        variance = self.basis.frequency_per_day**-_FLICKER_INDEX
        root = self.basis.root(variance / (variance @ self.basis.post_fit_power))
        _, sizes, modes = np.linalg.svd(self.rows @ root)
        sizes = np.pad(sizes, (0, len(modes) - len(sizes)))
        missed = 1 / (1 + np.outer(_TRIAL_RMS_US, sizes) ** 2)
        reach, assumed = [], []
        for level in levels:
            power = level.sigma_z(self.columns @ root @ modes.T) ** 2
            recovered = 1 - missed @ power / power.sum()
            log_rms = np.interp(0.5, recovered, np.log(_TRIAL_RMS_US), right=np.inf)
            reach.append(np.exp(log_rms) * np.sqrt(power.sum()))
            assumed.append(np.linalg.norm(level.sigma_z(self.columns @ self.prior_root)))
        return np.array([level.tau_days for level in levels]), np.array(reach), np.array(assumed)

    def steps_us(self) -> dict[str, tuple[float, float]]:
        """The smallest phase step of each clock that would be found, as a median over its dates.

        The first value is for a TT that is otherwise perfect, and the second for the assumed one.
        """
        steps = _trial_steps(self.model.array)
        hPh, FPh = np.zeros(len(steps)), np.zeros((self.filter.size, len(steps)))
        for number, epochs in enumerate(self.model.array):
            seen, columns = steps.design(epochs)
            places, rows = self.filter.rows(number)
            whitened = self.filter.whitened(number, columns)
            hPh[seen] += np.sum(whitened**2, axis=0)
            FPh[np.ix_(places, seen)] += rows[:, :-1].T @ whitened
        size = self.basis.size
        others = self.filter.equations.without(slice(0, size)).matrix[:-1, :-1]
        taken = [np.zeros((0, len(steps))), solve_lower(self.filter.conditional.factor, FPh)]
        if len(others):
            factor = cholesky(others, self.filter.phi_inv.matrix[size:, size:])
            taken[0] = solve_lower(factor, FPh[size:])
        left = np.array([hPh - np.sum(part**2, axis=0) for part in taken])
        # What a JUMP absorbs leaves only rounding errors.
        smallest = STEP_SIGMAS / np.sqrt(left.clip(1e-300))
        smallest[left <= 1e-12] = np.inf
        found = {}
        for prior in steps.priors:
            own = smallest[:, steps.of_clock(prior.clock)]
            alone, with_clock = np.median(own, axis=1) if own.size else (np.inf, np.inf)
            found[prior.clock] = float(alone), float(with_clock)
        return found

    @cached_property
    def _information(self) -> np.ndarray:
        """FᵀPF, for coefficients of unit prior variance."""
        rows = self.rows @ self.prior_root
        return rows.T @ rows

    def _factor(self, information: np.ndarray) -> np.ndarray:
        equations = NormalEquations.of_products(information, np.zeros(len(information)))
        return equations.condition(PhiInverse.of_variances(np.ones(len(information)))).factor

    def _rms_us(self, information: np.ndarray) -> float:
        root = solve_lower(self._factor(information), (self._to_rms @ self.prior_root).T)
        return float(np.hypot(np.linalg.norm(root), self.unresolved_us))

    def _weights(self) -> list[np.ndarray]:
        """C⁻¹FΦVᵀ: the weight of each epoch in each mode of the estimate, by pulsar."""
        covariance = self.prior_root @ (self._to_rms @ self.prior_root).T
        whitened = [
            self.filter.whitened(number, self.basis.columns(epochs.mjd) @ covariance)
            for number, epochs in enumerate(self.model.array)
        ]
        ends = np.cumsum([len(epochs.mjd) for epochs in self.model.array])
        return np.split(self.filter.solve(whitened), ends[:-1])

    def _own_variances(
        self, number: int, pulsar: Pulsar, weights: np.ndarray
    ) -> tuple[float, float]:
        """What a pulsar's red noise gives the estimate, and its uncorrelated background."""
        epochs, epoch_of_toa = Epochs.of(pulsar)
        fixed, background = self.filter.fixed, self.model.background
        by_column = weights.T @ self.basis.columns(epochs.mjd)
        by_frequency = np.sum(self.basis.to_fourier(by_column) ** 2, axis=0)
        red = by_frequency @ fixed.red_variance_us2[number].repeat(2)
        first = np.unique(epoch_of_toa, return_index=True)[1]
        for process in pulsar.noise.processes:
            if process.kind == "red":
                red += np.sum((weights.T @ process.basis[first]) ** 2 @ process.variance_us2)
        uncorrelated = fixed.gwb_scale**2 * background.uncorrelated[number] if background else 0.0
        return float(red), float(uncorrelated * np.sum((by_column @ self.model.gwb_modes) ** 2))


def _trial_steps(array: Sequence[Epochs]) -> Candidates:
    """Of the phase steps that a build would try, some that are spread evenly for each clock."""
    sites = list(site_dates(array))
    priors = [EventPrior(TT, AllTOAs(), 1.0)]
    priors += [EventPrior(site, AtSite(site), 1.0) for site in sites if len(sites) > 1]
    every = Candidates.of(priors, array)
    steps, chosen = every[every.kind == PHASE_STEP], []
    for prior in priors:
        own = np.flatnonzero(steps.of_clock(prior.clock))
        if len(own):
            dates = np.linspace(steps.mjd[own[0]], steps.mjd[own[-1]], 2 * _STEP_DATES + 1)[1::2]
            chosen += own[np.abs(steps.mjd[own] - dates[:, None]).argmin(axis=1)].tolist()
    return steps[np.array(chosen, int)]
