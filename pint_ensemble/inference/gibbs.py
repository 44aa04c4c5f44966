"""One sweep of the Gibbs sampler. Each step integrates out as many coefficients as it can."""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.equations import Conditional, NormalEquations
from ..algebra.lapack import syrk
from ..signals.events import ActiveEvent
from ..signals.priors import ScaledIdentity, Theta
from ..signals.red_noise import Population
from ..signals.spectra import YEAR_DAYS
from ..signals.spectral_priors import RMS_US, metropolis
from .events import phi_inv_of, shapes_of, update_events, with_columns
from .gwb import BackgroundEquations
from .model import ArrayModel

_WINDOW_DAYS = 1.5 * YEAR_DAYS
_SPECTRA_A_SWEEP, _SWEEPS_A_WINDOW, _SWEEPS_A_FULL_UPDATE = 3, 5, 4


@dataclass(eq=False, kw_only=True)
class State:
    """All that a chain's next sweep depends on, beside the model.

    Attributes
    ----------
    chain, null, count
        The chain's number, whether it holds the target at zero, and its sweeps so far.
    thetas, events, gwb, red, population
        The hyperparameters of each signal, the background and each pulsar's red noise.
    coefficients, gwb_coefficients
        As last drawn: the signals', and each pulsar's of the background.
    red_probability
        Each pulsar's conditional distribution of red spectra. It averages to the posterior with
        less scatter than the draws do.
    pivot
        Tunes the proposals for the target's spectrum.
    """

    chain: int
    null: bool
    count: int = 0
    thetas: list[Theta]
    events: tuple[ActiveEvent, ...] = ()
    gwb: int
    red: np.ndarray
    population: Population
    coefficients: np.ndarray
    gwb_coefficients: np.ndarray
    red_probability: np.ndarray
    pivot: np.ndarray

    def copy(self) -> "State":
        return replace(self, thetas=list(self.thetas), red=self.red.copy())


@dataclass(frozen=True, eq=False)
class Sweep:
    """The target's equations with all else integrated out, and what was drawn from them."""

    equations: NormalEquations
    smooth: Conditional | None
    events: Conditional | None
    others: Conditional
    event_sizes: np.ndarray


class GibbsChain:
    """Every step uses the same random numbers whatever the data.

    So nearly equal data follow nearly the same path, and give nearly the same time scale. From a
    saved ``state``, the chain goes on exactly as if it had never stopped.
    """

    def __init__(self, model: ArrayModel, state: State) -> None:
        self.model, self.state = model, state.copy()
        self._low_leverage = model.without_red
        self._add_low_leverage_red()

    @classmethod
    def start(cls, model: ArrayModel, number: int, *, null: bool = False) -> "GibbsChain":
        pulsars = len(model.likelihoods)
        state = State(
            chain=number,
            null=null,
            thetas=[signal.prior.initial(0.03, 2) for signal in model.signals],
            gwb=int(model.background.log_prior.argmax()) if model.background else 0,
            red=np.zeros((pulsars, 2), int),
            population=Population(),
            coefficients=np.zeros(model.size),
            gwb_coefficients=np.zeros((pulsars, model.gwb_modes.shape[1])),
            red_probability=np.empty(0),
            pivot=np.zeros(model.basis.size),
        )
        # Each pulsar begins with all that it shows booked as its own. Otherwise the target takes
        # the noisiest one's wander, and the other pulsars' red noise cancels it for ever after.
        rms_us = 1.0
        if model.red:
            _update_red(model, state, full_update=True)
            rms_us = float(np.quantile(RMS_US[state.red[list(model.red), 1]], 0.5, method="lower"))
        if model.red_start is not None:
            is_given = model.red_start.any(axis=1, keepdims=True)
            state.red = np.where(is_given, model.red_start, state.red)
        # The chains start far apart, about the most that could be common to the pulsars.
        state.thetas[0] = model.target_prior.initial(rms_us * 3.0 ** (number - 1), 2 * number + 2)
        return cls(model, state)

    def sweep(self, warm_up: int = 0) -> Sweep:
        """The first ``warm_up`` sweeps also tune the proposals."""
        model, state, n = self.model, self.state, self.model.basis.size
        state.count += 1
        if model.red and state.count > 1:
            # A large array's minor pulsars cost most of a sweep, and change the target little.
            all_matter = len(model.high_leverage) == len(model.red)
            full_update = all_matter or state.count % _SWEEPS_A_FULL_UPDATE == 2
            _update_red(model, state, full_update)
            if full_update:
                self._add_low_leverage_red()
        products = self._low_leverage.copy()
        model.add_red_inplace(products, state.red, model.high_leverage)
        equations, gwb = products.equations, None
        if model.background:
            gwb = BackgroundEquations(model.background, products.gwb)
            self._update_gwb(gwb, len(model.background.scales))
            syrk(equations.matrix, gwb.woodbury(state.gwb), -1)
        if len(model.signals) > 1:
            self._update_others(equations)
        phi_inv = model.phi_inv(state.thetas, range(1, len(model.signals)))
        equations, others = equations.marginalise(slice(n, model.size), phi_inv)
        smooth = events = None
        target, sizes = np.zeros(n), np.empty(0)
        if not state.null:
            self._update_target(
                equations, state.count - 1 in (warm_up // 4, warm_up // 2) and warm_up > 0
            )
            shapes = shapes_of(model.signals[0].events, state.events, n)
            phi_inv = model.target_prior.phi_inv(state.thetas[0])
            rest, smooth = with_columns(equations, shapes).marginalise(slice(0, n), phi_inv)
            events = rest.condition(phi_inv_of(state.events))
            rng = _rng(state, 4)
            normal = rng.standard_normal(n)
            sizes = events.draw(rng)
            target = (
                smooth.mean(sizes)
                + np.linalg.solve(np.triu(smooth.factor), normal)
                + shapes @ sizes
            )
            if state.count <= warm_up:
                change = model.target_prior.pivot(state.thetas[0], equations) - state.pivot
                state.pivot = state.pivot + change / min(state.count, 8)
        rng = _rng(state, 5)
        state.coefficients = np.append(target, others.draw(rng, target))
        if gwb:
            state.gwb_coefficients = np.add(*gwb.draw(state.gwb, state.coefficients, rng))
        return Sweep(equations, smooth, events, others, sizes)

    def _add_low_leverage_red(self) -> None:
        model = self.model
        if minor := [i for i in model.red if i not in model.high_leverage]:
            self._low_leverage = model.without_red.copy()
            model.add_red_inplace(self._low_leverage, self.state.red, minor)

    def _update_gwb(self, equations: BackgroundEquations, n_scales: int) -> None:
        """Its amplitude, given the signals."""
        state = self.state
        GPr = equations.GPr(state.coefficients)

        def moved(theta: Theta, step: int) -> Theta | None:
            amplitude = theta.amplitude + step
            return Theta(amplitude) if 0 <= amplitude < n_scales else None

        def log_posterior(theta: Theta) -> float:
            return equations.log_posterior(theta.amplitude, GPr)

        if state.count > 1:
            state.gwb = metropolis(
                Theta(state.gwb), log_posterior, [moved], _rng(state, 1)
            ).amplitude

    def _without_events(self, equations: NormalEquations) -> NormalEquations:
        state, size = self.state, equations.size
        shapes = shapes_of(self.model.signals[0].events, state.events, self.model.basis.size)
        block = slice(size, size + len(state.events))
        return with_columns(equations, shapes).marginalise(block, phi_inv_of(state.events))[0]

    def _update_others(self, equations: NormalEquations) -> None:
        """The hyperparameters of every signal but the target."""
        model, state, rng = self.model, self.state, _rng(self.state, 2)
        if state.null:
            rest = equations.without(model.blocks[0])
        else:
            phi_inv = model.target_prior.phi_inv(state.thetas[0])
            rest = self._without_events(equations).marginalise(model.blocks[0], phi_inv)[0]
        order = (1 + rng.permutation(len(model.signals) - 1)).tolist()
        scaled = [n for n in order if isinstance(model.signals[n].prior, ScaledIdentity)]
        scaled.sort(key=lambda n: -model.signals[n].size)
        spectra = [n for n in order if n not in scaled][:_SPECTRA_A_SWEEP]
        for n, alone in model.each_alone(rest, state.thetas, spectra + scaled):
            state.thetas[n] = model.signals[n].prior.update(state.thetas[n], alone, rng)

    def _update_target(self, equations: NormalEquations, all_dates: bool) -> None:
        """Its spectrum, and then its events in a few windows or at all dates."""
        state, rng, prior = self.state, _rng(self.state, 3), self.model.target_prior
        smooth = self._without_events(equations)
        state.thetas[0] = prior.update(state.thetas[0], smooth, rng, state.pivot)
        event_prior, basis = self.model.signals[0].events, self.model.basis
        if event_prior is None:
            return
        first, last = basis.start_mjd - _WINDOW_DAYS, basis.end_mjd
        count = max(2, round((last - first) / _WINDOW_DAYS / _SWEEPS_A_WINDOW))
        starts = (
            np.arange(first, last, _WINDOW_DAYS) if all_dates else rng.uniform(first, last, count)
        )
        factor = equations.condition(prior.phi_inv(state.thetas[0])).factor
        for k, start in enumerate(starts):
            window = start, start + _WINDOW_DAYS
            state.events = update_events(
                event_prior, state.events, equations, factor, window, _rng(state, 6 + k)
            )


def _rng(state: State, step: int) -> np.random.Generator:
    return np.random.default_rng([not state.null, state.chain, state.count, step])


def _update_red(model: ArrayModel, state: State, full_update: bool) -> None:
    """The red spectra given the signals: of the pulsars of high leverage, or of all."""
    rng = _rng(state, 0)
    pulsars = list(model.red) if full_update else model.high_leverage
    logs = np.array(
        [
            model.red_log_likelihood(i, state.coefficients, state.gwb_coefficients[i])
            for i in pulsars
        ]
    )
    likelihood = np.exp((logs - logs.max(axis=(1, 2), keepdims=True)).clip(-80))
    if full_update:
        state.population = state.population.update(likelihood, rng)
    weight = likelihood * state.population.prior
    if full_update:
        state.red_probability = weight / weight.sum(axis=(1, 2), keepdims=True)
    # Exponential races, which a small change of the weights seldom decides otherwise.
    races = weight / rng.standard_exponential(weight.shape)
    drawn = races.reshape(len(weight), -1).argmax(axis=1)
    state.red[pulsars] = np.transpose(np.divmod(drawn, weight.shape[2]))
