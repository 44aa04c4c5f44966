"""The array's posterior for fixed hyperparameters, in which it is a linear filter of the data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.equations import Conditional, NormalEquations, PhiInverse
from ..algebra.lapack import cholesky, qr_r, solve_lower, solve_upper
from ..signals.priors import Theta
from .model import ArrayModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Hyperparameters:
    """Of every part of a model.

    Attributes
    ----------
    thetas
        Each signal's. If the target's is None, it is held at zero.
    gwb_scale
        The background's strain, as a multiple of the measured one.
    red_variance_us2
        Of each pulsar's unknown red noise, at each frequency.
    event_variances
        The prior variance of each candidate event's size, which is zero for one that is absent.
    """

    thetas: Sequence[Theta | None]
    gwb_scale: float
    red_variance_us2: np.ndarray
    event_variances: np.ndarray


class LinearFilter:
    """Rodin's (4) and (5) for all the signals at once, with the red noise counted as noise.

    Its coefficients are the model's, and then those of the background's correlated part. The
    uncorrelated part counts as noise too.
    """

    def __init__(
        self, model: ArrayModel, fixed: Hyperparameters, map_each: Callable[..., Iterable] = map
    ) -> None:
        self.model, self.fixed, self.map = model, fixed, map_each
        self.pulsars = range(len(model.likelihoods))
        self._factors = list(map_each(self._noise_factor, self.pulsars))
        background = model.background
        count = background.orf_eigenvectors.shape[1] * model.gwb_modes.shape[1] if background else 0
        self.size = model.size + count
        # A coefficient that is held at zero has no column, so any prior serves for it.
        self._is_free = np.ones(self.size, bool)
        self._is_free[model.blocks[0]] = fixed.thetas[0] is not None
        self._is_free[model.event_block] = fixed.event_variances > 0
        parts = [
            signal.prior.phi_inv(theta) if theta else PhiInverse.of_variances(np.ones(signal.size))
            for signal, theta in zip(model.signals, fixed.thetas, strict=True)
        ]
        events = np.where(fixed.event_variances > 0, fixed.event_variances, 1.0)
        variances = np.append(events, np.ones(count))
        self.phi_inv = PhiInverse.joined([*parts, PhiInverse.of_variances(variances)])

    def rows(self, pulsar: int) -> tuple[np.ndarray, np.ndarray]:
        """The places of the coefficients that a pulsar sees, and its whitened rows [F r]."""
        likelihood = self.model.likelihoods[pulsar]
        places, columns = [likelihood.places], [likelihood.design, likelihood.events]
        if self.model.background:
            modes = likelihood.design[:, : self.model.basis.size] @ self.model.gwb_modes
            columns.append(np.kron(self._gwb_mixing(pulsar), modes))
            places.append(np.arange(self.model.size, self.size))
        is_free = self._is_free[np.concatenate(places)]
        rows = np.column_stack([*columns, likelihood.data])
        if not is_free.all():
            rows = rows[:, np.append(is_free, True)]
        return np.concatenate(places)[is_free], self._whiten(pulsar, rows)

    def equations_of(self, pulsars: Iterable[int]) -> NormalEquations:
        return NormalEquations.summed(self.size, self.map(self._products, pulsars))

    @cached_property
    def equations(self) -> NormalEquations:
        return self.equations_of(self.pulsars)

    @cached_property
    def conditional(self) -> Conditional:
        return self.equations.condition(self.phi_inv)

    def chi2(self, delays: Sequence[np.ndarray]) -> np.ndarray:
        """Of each pulsar at the posterior mean, once these delays are taken from its epochs."""
        likelihoods = self.model.likelihoods
        whitened = [
            self._whiten(i, pulsar.data - pulsar.from_epochs(delay))[:, None]
            for i, (pulsar, delay) in enumerate(zip(likelihoods, delays, strict=True))
        ]
        post_fit = [np.sum(residual**2) for residual in self._post_fit(whitened)]
        return np.add([pulsar.rest_chi2 for pulsar in likelihoods], post_fit)

    def others_us(self, pulsar: int, coefficients: np.ndarray) -> np.ndarray:
        """The delay of every signal but the target at a pulsar's epochs, the background too."""
        model, epochs = self.model, self.model.array[pulsar]
        total = model.basis.columns(epochs.mjd) @ self._gwb_coefficients(pulsar, coefficients)
        for signal, block in zip(model.signals[1:], model.blocks[1:], strict=True):
            design = signal.design(epochs)
            if design is not None:
                total += design @ coefficients[block]
        sizes = coefficients[model.event_block] * ~model.target_events
        return total + model.shortlist.candidates.delay(epochs, sizes)

    def residual(self, pulsar: int, coefficients: np.ndarray) -> np.ndarray:
        """What these signals leave of a pulsar's whitened data."""
        data = self.model.likelihoods[pulsar].data
        return self._whiten(pulsar, data - self._delay(pulsar, coefficients))

    def _gwb_coefficients(self, pulsar: int, coefficients: np.ndarray) -> np.ndarray:
        """One pulsar's most probable background in the Fourier basis, given the others."""
        model, background = self.model, self.model.background
        if background is None:
            return np.zeros(model.basis.size)
        likelihood = model.likelihoods[pulsar]
        pull = self._whiten_transpose(pulsar, self.residual(pulsar, coefficients))
        GPr = pull @ likelihood.design[:, : model.basis.size] @ model.gwb_modes
        uncorrelated = self.fixed.gwb_scale**2 * background.uncorrelated[pulsar] * GPr
        correlated = self._gwb_mixing(pulsar) @ coefficients[model.size :].reshape(-1, len(GPr))
        return model.gwb_modes @ (correlated + uncorrelated)

    def whitened(self, pulsar: int, delays: np.ndarray) -> np.ndarray:
        """Delays at a pulsar's epochs, in its whitened rows."""
        return self._whiten(pulsar, self.model.likelihoods[pulsar].from_epochs(delays))

    def solve(
        self, whitened: list[np.ndarray], prior_noise: np.ndarray | None = None
    ) -> np.ndarray:
        """C⁻¹v at every epoch of every pulsar, where C holds the noise and all the signals.

        ``whitened`` has some columns v for each pulsar. If they and ``prior_noise`` are unit white
        noise, the result has the covariance C⁻¹, as it would for data drawn from the model.
        """

        def at_epochs(pulsar: int, residual: np.ndarray) -> np.ndarray:
            likelihood = self.model.likelihoods[pulsar]
            return likelihood.to_epochs(self._whiten_transpose(pulsar, residual))

        post_fit = self._post_fit(whitened, prior_noise)
        return np.vstack(list(self.map(at_epochs, self.pulsars, post_fit)))

    def _post_fit(
        self, whitened: list[np.ndarray], prior_noise: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """What the most probable signals leave of each pulsar's columns."""

        def projected(pulsar: int, values: np.ndarray) -> np.ndarray:
            return self._delay_transpose(pulsar, self._whiten_transpose(pulsar, values))

        def residual(pulsar: int, values: np.ndarray) -> np.ndarray:
            return values - self._whiten(pulsar, self._delay(pulsar, coefficients))

        FPv = np.asarray(sum(self.map(projected, self.pulsars, whitened)))
        if prior_noise is not None:
            FPv += self._prior_root(prior_noise)
        factor = self.conditional.factor
        coefficients = solve_upper(factor, solve_lower(factor, FPv))
        return list(self.map(residual, self.pulsars, whitened))

    def _products(self, pulsar: int) -> tuple[np.ndarray, NormalEquations]:
        places, rows = self.rows(pulsar)
        return places, NormalEquations.of(rows)

    def _prior_root(self, noise: np.ndarray) -> np.ndarray:
        """Gives white noise the covariance Φ⁻¹."""
        matrix = self.phi_inv.matrix
        if matrix.ndim == 1:
            return np.sqrt(matrix)[:, None] * noise
        return np.triu(cholesky(matrix, np.zeros(self.size))).T @ noise

    def _gwb_mixing(self, pulsar: int) -> np.ndarray:
        background = self.model.background
        return (
            self.fixed.gwb_scale * background.orf_eigenvectors[pulsar]
            if background
            else np.empty(0)
        )

    def _delay(self, pulsar: int, coefficients: np.ndarray) -> np.ndarray:
        """F a, in the rows of the pulsar's likelihood."""
        model, likelihood = self.model, self.model.likelihoods[pulsar]
        seen = (coefficients.T * self._is_free).T[likelihood.places]
        if model.background:
            gwb = coefficients[model.size :].reshape(-1, model.gwb_modes.shape[1], *seen.shape[1:])
            mixed = np.tensordot(self._gwb_mixing(pulsar), gwb, 1)
            seen[: model.basis.size] += model.gwb_modes @ mixed
        count = likelihood.design.shape[1]
        return likelihood.design @ seen[:count] + likelihood.events @ seen[count:]

    def _delay_transpose(self, pulsar: int, values: np.ndarray) -> np.ndarray:
        model, likelihood = self.model, self.model.likelihoods[pulsar]
        seen = np.vstack([likelihood.design.T @ values, likelihood.events.T @ values])
        projected = np.zeros((self.size, values.shape[1]))
        projected[likelihood.places] = seen
        modes = model.gwb_modes.T @ seen[: model.basis.size]
        projected[model.size :] = np.kron(self._gwb_mixing(pulsar)[:, None], modes)
        return projected * self._is_free[:, None]

    def _noise_factor(self, pulsar: int) -> np.ndarray:
        """Of the covariance along the pulsar's Fourier axes, with its red noise and background."""
        model, fourier = self.model, self.model.likelihoods[pulsar].fourier
        variance, roots = self.fixed.red_variance_us2[pulsar], [np.eye(len(fourier))]
        if variance.any():
            roots.append((model.basis.to_fourier(fourier) * np.sqrt(variance).repeat(2)).T)
        if model.background:
            size = self.fixed.gwb_scale * np.sqrt(model.background.uncorrelated[pulsar])
            roots.append(size * (fourier @ model.gwb_modes).T)
        return qr_r(np.vstack(roots))

    def _whiten(self, pulsar: int, values: np.ndarray) -> np.ndarray:
        axes = self.model.likelihoods[pulsar].axes
        along = axes.T @ values
        return values + axes @ (solve_lower(self._factors[pulsar], along) - along)

    def _whiten_transpose(self, pulsar: int, values: np.ndarray) -> np.ndarray:
        axes = self.model.likelihoods[pulsar].axes
        along = axes.T @ values
        return values + axes @ (solve_upper(self._factors[pulsar], along) - along)
