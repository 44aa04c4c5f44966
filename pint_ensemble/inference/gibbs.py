"""One sweep of the Gibbs sampler. Each step integrates out as many coefficients as it can afford.

1. Each pulsar's red spectrum, given the signals.
2. The background's amplitude, given the signals.
3. In every second sweep, each other signal's hyperparameters, with itself and the target integrated
   out.
4. The target's hyperparameters, with every coefficient integrated out.
5. The events, likewise.
6. All the coefficients, from their Gaussian posterior.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.equations import Conditional, NormalEquations
from ..algebra.lapack import syrk
from ..signals.priors import Theta
from ..signals.red_noise import Population
from ..signals.spectral_priors import RMS_US, metropolis
from .events import EventEquations, Slots, numbers_of, phi_inv_of
from .gwb import BackgroundEquations
from .model import ArrayModel, Products

_SWEEPS_A_FULL_UPDATE, _SPARE_SLOTS = 4, 4
#: Metropolis steps mix slowly, and cost little beside a large model's other steps. So they are
#: repeated once for each so many coefficients.
_SIZE_A_REPEAT = 450


@dataclass(eq=False, kw_only=True)
class State:
    """All that a chain's next sweep depends on, beside the model.

    Attributes
    ----------
    chain, null, count
        The chain's number, whether it holds the target's smooth part at zero, and its sweeps.
    thetas, events, gwb, red, population
        The hyperparameters of each signal, the background and each pulsar's red noise.
    coefficients, gwb_coefficients
        As last drawn: the signals' and the events', and each pulsar's of the background.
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
    events: Slots
    gwb: int
    red: np.ndarray
    population: Population
    coefficients: np.ndarray
    gwb_coefficients: np.ndarray
    red_probability: np.ndarray
    pivot: np.ndarray

    def copy(self) -> "State":
        return replace(self, thetas=list(self.thetas), red=self.red.copy())


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """The posterior of all the coefficients, given one sweep's hyperparameters.

    It is a chain of conditionals: the events' ``sizes``, the ``target`` given those, and the
    ``others`` given both. ``smooth`` is the target's equations with all else integrated out.
    """

    smooth: NormalEquations
    events: EventEquations
    numbers: np.ndarray
    sizes: Conditional
    target: Conditional | None
    others: Conditional

    def coefficients(self, normal: np.ndarray) -> np.ndarray:
        """From unit white noise to draws, one a column. Zeros give the mean."""
        n, end = self.smooth.size, self.smooth.size + len(self.others.factor)
        drawn = np.zeros_like(normal)
        drawn[end + self.numbers] = self.sizes.draws(normal[end + self.numbers], drawn[:0])
        if self.target:
            drawn[:n] = self.target.draws(normal[:n], drawn[end:])
        drawn[n:end] = self.others.draws(normal[n:end], np.vstack([drawn[:n], drawn[end:]]))
        return drawn


class GibbsChain:
    """Every step uses the same random numbers whatever the data.

    So nearly equal data follow nearly the same path, and give nearly the same time scale. From a
    saved ``state``, the chain goes on exactly as if it had never stopped.
    """

    def __init__(self, model: ArrayModel, state: State) -> None:
        self.model, self.state = model, state.copy()
        self._variances = model.shortlist.candidates.variances
        self._repeats = max(model.size // _SIZE_A_REPEAT, 1)
        self._products: Products | None = None
        self._low_leverage: Products | None = None

    @classmethod
    def start(cls, model: ArrayModel, number: int) -> "GibbsChain":
        pulsars, found = model.likelihoods, model.shortlist.events
        spare = _SPARE_SLOTS + len(found) // 2 if len(model.shortlist.candidates) else 0
        state = State(
            chain=number,
            null=not model.has_target,
            thetas=[signal.prior.initial(0.03, 2) for signal in model.signals],
            events=(*found, *[None] * spare),
            gwb=int(model.background.log_prior.argmax()) if model.background else 0,
            red=np.zeros((len(pulsars), 2), int),
            population=Population(),
            coefficients=np.zeros(model.size),
            gwb_coefficients=np.zeros((len(pulsars), model.gwb_modes.shape[1])),
            red_probability=np.empty(0),
            pivot=np.zeros(model.basis.size),
        )
        state.coefficients[model.event_block.start + numbers_of(found)] = model.shortlist.sizes
        # Each pulsar begins with all that it shows booked as its own. Otherwise the target takes
        # the noisiest one's wander, and the other pulsars' red noise cancels it for ever after.
        rms_us = 1.0
        if model.red:
            _update_red(model, state, full_update=True)
            rms_us = float(np.quantile(RMS_US[state.red[list(model.red), 1]], 0.5, method="lower"))
        for i in model.red:
            if any(given := pulsars[i].pulsar.red_start or ()):
                state.red[i] = given
        # The chains start far apart, about the most that could be common to the pulsars.
        state.thetas[0] = model.target_prior.initial(rms_us * 3.0 ** (number - 1), 2 * number + 2)
        return cls(model, state)

    def sweep(self, warm_up: int = 0, *, hold_target: bool = False) -> Sweep:
        """The first ``warm_up`` sweeps also tune the proposals. ``hold_target`` keeps its θ."""
        model, state = self.model, self.state
        state.count += 1
        equations, gwb = self._equations()
        if len(model.signals) > 1 and (state.count % 2 or state.count <= warm_up or hold_target):
            self._update_others(equations)
        others_block = slice(model.basis.size, model.event_block.start)
        phi_inv = model.phi_inv(state.thetas, range(1, len(model.signals)))
        equations, others = equations.marginalise(others_block, phi_inv)
        smooth, target = self._with_events_marginalised(equations), None
        if state.null:
            equations = equations.without(model.blocks[0])
        else:
            if not hold_target:
                self._update_target(smooth, state.count <= warm_up)
            phi_inv = model.target_prior.phi_inv(state.thetas[0])
            equations, target = equations.marginalise(model.blocks[0], phi_inv)
        events = EventEquations(model.shortlist.candidates, equations)
        if state.events:
            state.events = events.update(state.events, random_numbers(state, 5))
        sweep = Sweep(
            smooth=smooth,
            events=events,
            numbers=numbers_of(state.events),
            sizes=events.sizes(state.events),
            target=target,
            others=others,
        )
        rng = random_numbers(state, 6)
        state.coefficients = sweep.coefficients(rng.standard_normal((model.size, 1)))[:, 0]
        if gwb:
            state.gwb_coefficients = gwb.draw(
                state.gwb, state.coefficients, random_numbers(state, 7)
            )
        return sweep

    def _equations(self) -> tuple[NormalEquations, BackgroundEquations | None]:
        """Of all the coefficients, for newly drawn red noise and background."""
        model, state = self.model, self.state
        # A large array's minor pulsars cost most of a sweep, and change the target little.
        minor = [i for i in model.red if i not in model.high_leverage]
        full_update = not minor or state.count % _SWEEPS_A_FULL_UPDATE == 1
        if model.red and state.count > 1:
            _update_red(model, state, full_update)
        if minor and (full_update or not self._low_leverage):
            self._low_leverage = model.without_red.copy(self._low_leverage)
            model.add_red_inplace(self._low_leverage, state.red, minor)
        products = self._products = (self._low_leverage or model.without_red).copy(self._products)
        model.add_red_inplace(products, state.red, model.high_leverage)
        if model.background is None:
            return products.equations, None
        gwb = BackgroundEquations(model.background, products.gwb)
        if state.count > 1:
            self._update_gwb(gwb, len(model.background.scales))
        syrk(products.equations.matrix, gwb.woodbury(state.gwb), -1)
        return products.equations, gwb

    def _update_gwb(self, equations: BackgroundEquations, n_scales: int) -> None:
        state, rng = self.state, random_numbers(self.state, 2)
        GPr = equations.GPr(state.coefficients)

        def moved(theta: Theta, step: int) -> Theta | None:
            amplitude = theta.amplitude + step
            return Theta(amplitude) if 0 <= amplitude < n_scales else None

        def log_posterior(theta: Theta) -> float:
            return equations.log_posterior(theta.amplitude, GPr)

        moves = [moved] * self._repeats
        state.gwb = metropolis(Theta(state.gwb), log_posterior, moves, rng).amplitude

    def _update_others(self, equations: NormalEquations) -> None:
        """Each signal is drawn anew after its hyperparameters, for the next ones to be given it."""
        model, state, n = self.model, self.state, self.model.basis.size
        # Only the diagonal blocks of the equations without the target are needed, so the target's
        # part of them is kept as a factor.
        matrix, taken = equations.matrix[n:, n:], np.empty((0, equations.size + 1 - n))
        if not state.null:
            phi_inv = model.target_prior.phi_inv(state.thetas[0])
            taken = equations.conditional(model.blocks[0], phi_inv).whitened_cross
        rng, subtracted = random_numbers(state, 3), np.append(-state.coefficients[n:], 1)
        for number in range(1, len(model.signals)):
            start, stop = model.blocks[number].start - n, model.blocks[number].stop - n
            block, own = slice(start, stop), taken[:, start:stop]
            subtracted[block] = 0
            FPr = (
                subtracted[:start] @ matrix[:start, block]
                + matrix[block, stop:] @ subtracted[stop:]
            )
            FPr -= taken @ subtracted @ own
            alone = NormalEquations.of_products(matrix[block, block] - own.T @ own, FPr)
            prior = model.prior_given(number, state.thetas)
            state.thetas[number] = prior.update(state.thetas[number], alone, rng)
            subtracted[block] = -alone.condition(prior.phi_inv(state.thetas[number])).draw(rng)

    def _with_events_marginalised(self, equations: NormalEquations) -> NormalEquations:
        """From the equations of the target and all the candidates, those of the target."""
        n, numbers = self.model.basis.size, numbers_of(self.state.events)
        equations = equations.only(np.r_[:n, n + numbers])
        phi_inv = phi_inv_of(self._variances, self.state.events)
        return (
            equations.marginalise(slice(n, equations.size), phi_inv)[0]
            if len(numbers)
            else equations
        )

    def _update_target(self, smooth: NormalEquations, is_tuning: bool) -> None:
        state, prior, rng = self.state, self.model.target_prior, random_numbers(self.state, 4)
        for _ in range(self._repeats):
            state.thetas[0] = prior.update(state.thetas[0], smooth, rng, state.pivot)
        if is_tuning:
            change = prior.pivot(state.thetas[0], smooth) - state.pivot
            state.pivot = state.pivot + change / min(state.count, 8)


def random_numbers(state: State, step: int) -> np.random.Generator:
    return np.random.default_rng([state.null, state.chain, state.count, step])


def _update_red(model: ArrayModel, state: State, full_update: bool) -> None:
    """The red spectra given the signals: of the pulsars of high leverage, or of all."""
    rng = random_numbers(state, 1)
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
