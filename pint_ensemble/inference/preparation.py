"""What comes before the chains: rescaling noise that fits poorly, and searching for events."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..noise.precision import fits_poorly
from ..signals.bases import FourierBasis
from ..signals.events import Candidates
from ..signals.gwb import Background
from ..signals.red_noise import red_noise_grid
from ..signals.signal import AllTOAs, EventPrior, Signal
from ..values.epochs import ReducedPulsar
from .chains import Runner, pilot_run
from .linear_filter import Hyperparameters, LinearFilter
from .model import ArrayModel, Shortlist
from .pulsar import PulsarLikelihood
from .search import Search

_MAX_ROUNDS, _MAX_SEARCHES = 6, 3
#: An event is new unless the search before had one of its kind within these days.
_SAME_DAYS = 100.0
#: Events bear on a pulsar's noise fit if they add this much to its χ², in all and for each epoch.
_FELT_CHI2, _FELT_CHI2_AN_EPOCH = 25.0, 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Earlier:
    """What a second preparation keeps of a first. ``likelihoods`` are by pulsar, without events."""

    signals: Sequence[Signal]
    shortlist: Shortlist
    likelihoods: dict[str, PulsarLikelihood]

    @classmethod
    def of(cls, model: ArrayModel, changing: Collection[str]) -> "Earlier":
        """It holds nothing of the ``changing`` pulsars, which take most of the memory."""
        kept = {
            likelihood.pulsar.name: likelihood.with_events(Candidates.none(), 0)
            for likelihood in model.likelihoods
            if likelihood.pulsar.name not in changing
        }
        return cls(signals=model.signals, shortlist=model.shortlist, likelihoods=kept)


def prepared(
    pulsars: Sequence[ReducedPulsar],
    basis: FourierBasis,
    signals: Sequence[Signal],
    runner: Runner,
    *,
    background: bool,
    has_target: bool = True,
    rescale_noise: bool = True,
    earlier: Earlier | None = None,
) -> tuple[ArrayModel, set[str]]:
    """The model, and the names of the pulsars that feel the events that were found.

    Whatever a noise model denies would pass for a huge clock error, in the directions that the data
    hardly measure. So the noise of a pulsar that fits poorly is multiplied by an EFAC. Spectra that
    were inferred without an event are too strong, so a search that finds any is repeated.
    """
    grid, array = red_noise_grid(basis), [pulsar.epochs for pulsar in pulsars]
    known: dict[str, PulsarLikelihood] = {}
    if earlier and [s.size for s in earlier.signals] == [s.size for s in signals]:
        # The target has worked out many of its spectra by now.
        known, signals = earlier.likelihoods, [earlier.signals[0], *signals[1:]]

    def likelihood_of(pulsar: ReducedPulsar) -> PulsarLikelihood:
        return known.get(pulsar.name) or PulsarLikelihood.of(pulsar, signals, grid)

    given = list(runner.map(likelihood_of, pulsars))
    priors = [_directed(s.events, given) for s in signals[not has_target :] if s.events]
    candidates = Candidates.of(priors, array)
    shortlist, wanted = earlier.shortlist if earlier else Shortlist(), np.ones(len(pulsars))
    dof = np.array([pulsar.dof for pulsar in pulsars])
    for count in range(1, _MAX_ROUNDS + 1):
        efacs, before = wanted, shortlist.found
        likelihoods = [pulsar.rescaled(efac) for pulsar, efac in zip(given, efacs, strict=True)]
        smooth = ArrayModel(likelihoods, basis, signals, has_target=has_target)
        if background:
            fourier = [likelihood.fourier for likelihood in likelihoods]
            positions = [epochs.position for epochs in array]
            smooth = replace(smooth, background=Background.of(basis, positions, fourier))
        is_first = count == 1 and not earlier
        shortlist, chi2, felt = _searched(smooth, candidates, shortlist, runner, is_first)
        found, chi2 = shortlist.found, efacs**2 * chi2
        wanted = np.sqrt(
            np.where(rescale_noise & fits_poorly(chi2, dof), chi2 / np.maximum(dof, 1), 1.0)
        )
        is_known = np.abs(found.mjd[:, None] - before.mjd) < _SAME_DAYS
        is_known &= found.kind[:, None] == before.kind
        is_new = np.sum(~is_known.any(axis=1)) > 0.2 * len(before) and count < _MAX_SEARCHES
        if not is_new and np.all(np.abs(np.log(wanted / efacs)) < 0.15):
            break
    return smooth.with_events(shortlist, runner.map), felt


def _searched(
    smooth: ArrayModel, candidates: Candidates, shortlist: Shortlist, runner: Runner, is_first: bool
) -> tuple[Shortlist, np.ndarray, set[str]]:
    """A new shortlist, each pulsar's χ² given its events, and the pulsars that feel those."""
    fixed = _typical(smooth.with_events(shortlist, runner.map), runner)
    linear = LinearFilter(smooth, replace(fixed, event_variances=np.empty(0)), runner.map)
    if len(candidates):
        finer = candidates.refined(shortlist.found)
        shortlist = Search(finer, linear).run(shortlist, tentative=is_first)
    delays = [shortlist.found.delay(epochs, shortlist.sizes) for epochs in smooth.array]
    felt = {
        smooth.likelihoods[i].pulsar.name
        for i, delay in enumerate(delays)
        if np.sum(linear.whitened(i, delay) ** 2)
        > max(_FELT_CHI2, _FELT_CHI2_AN_EPOCH * len(delay))
    }
    return shortlist, linear.chi2(delays), felt


def _typical(model: ArrayModel, runner: Runner) -> Hyperparameters:
    return pilot_run(model, runner).typical(model)


def _directed(prior: EventPrior, likelihoods: Sequence[PulsarLikelihood]) -> EventPrior:
    """A site's offset shows where pulsars share sites and have no JUMP for it, and so its rate."""
    seen, total = np.zeros((2, 2))
    for likelihood in likelihoods:
        epochs = likelihood.pulsar.epochs
        response = prior.response(epochs) > 0
        if response.any():
            days = epochs.mjd - epochs.mjd[response].mean()
            columns = response[:, None] * np.vander(days, 2, increasing=True)
            seen += np.sum(likelihood.from_epochs(columns) ** 2, axis=0)
            total += epochs.weight @ columns**2
    offset, rate = (seen > 1e-3 * total).tolist()
    return replace(prior, both_ways=offset, hidden_rate=not rate and prior.response != AllTOAs())
