"""Each pulsar's own noise, fitted apart from the array and then again without a clock's events."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..noise.fitting import NoiseFit, fit_noise
from ..noise.parameters import NoiseParameters, apply_parameters
from ..noise.precision import with_free_quadratic
from ..runtime import cache
from ..runtime.parallel import map_tasks
from ..signals.bases import FourierBasis
from ..signals.clocks import link_clocks
from ..values.epochs import Epochs
from ..values.pulsar import Noise, Process, Pulsar

#: Of a clock that was not measured, a noise fit allows for periods down to twice this.
_LINK_NODE_DAYS = 30.0


@dataclass(frozen=True, kw_only=True)
class NoiseFitter:
    """``known`` holds noise that was fitted earlier, by pulsar. It is kept and not fitted again."""

    noise: str
    outliers: bool
    known: Mapping[str, NoiseParameters]
    jobs: int | None
    executor: Executor | None
    use_cache: bool

    def fit(self, pulsars: Sequence[Pulsar]) -> dict[str, NoiseFit]:
        """By name."""
        task = partial(_fitted, noise=self.noise, outliers=self.outliers, use_cache=self.use_cache)
        # The long tasks go first, so that none is left to run alone at the end.
        ordered = sorted(pulsars, key=lambda pulsar: -pulsar.design.size)
        tasks = [(pulsar, self.known.get(pulsar.name)) for pulsar in ordered]
        fits = map_tasks(task, tasks, jobs=self.jobs, executor=self.executor, progress="noise")
        return {pulsar.name: fit for pulsar, fit in zip(ordered, fits, strict=True)}

    def applied(self, pulsar: Pulsar, fit: NoiseFit, trusted: Collection[int] = ()) -> Pulsar:
        """The pulsar with its fitted noise. Outliers in the ``trusted`` rows keep their weight."""
        fit = replace(fit, outliers=[toa for toa in fit.outliers if toa["row"] not in trusted])
        return with_free_quadratic(fit.applied_to(_with_kept_noise(pulsar, self.noise)))


def _with_kept_noise(pulsar: Pulsar, noise: str) -> Pulsar:
    return replace(pulsar, noise=Noise.undescribed(pulsar.error_us)) if noise == "fit" else pulsar


def _fitted(
    task: tuple[Pulsar, NoiseParameters | None], *, noise: str, outliers: bool, use_cache: bool
) -> NoiseFit:
    pulsar, known = task
    # These tell of the other pulsars, and would cost this one its fit when the selection changes.
    pulsar = replace(pulsar, info=replace(pulsar.info, release_remarks=(), extra={}))
    key = cache.digest("noise", pulsar, known, noise, outliers) if use_cache else None
    if key and (cached := cache.load(key)):
        return cached
    pulsar = _with_unknown_clocks(with_free_quadratic(_with_kept_noise(pulsar, noise)))
    if known:
        pulsar = apply_parameters(pulsar, known)
    fit = fit_noise(pulsar, fit_missing=noise != "model", outliers=outliers)
    if known:
        white = {**known.white, **fit.parameters.white}
        processes = {**known.processes, **fit.parameters.processes}
        fit = replace(fit, parameters=replace(known, white=white, processes=processes))
    if key:
        cache.store(key, fit)
    return fit


def _with_unknown_clocks(pulsar: Pulsar) -> Pulsar:
    """A clock that was not measured must not pass for this pulsar's own noise, or for outliers."""
    if not pulsar.unknown_clocks:
        return pulsar
    epochs, number = Epochs.of(pulsar)
    start = pulsar.span[0]
    links = link_clocks(FourierBasis(start, start + _LINK_NODE_DAYS, 1), [epochs])
    designs = [design[number] for link in links if (design := link.design(epochs)) is not None]
    processes = [Process("clock", design, np.ones(design.shape[1])) for design in designs]
    noise = replace(pulsar.noise, processes=(*pulsar.noise.processes, *processes))
    return replace(pulsar, noise=noise)
