"""Noise as named parameters, in PINT's conventions, and the arrays that they stand for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..values.pulsar import Noise, Pulsar
from .components import ChromaticEvent, NoiseComponent, PowerLaw, SolarWind, selected
from .epochs import find_epochs, lay_out, members_of

_SELDOM_SET = ("n_lower", "band_mhz", "backends", "of_wind", "events", "wind", "jitter")


@dataclass(frozen=True)
class White:
    """One back end: σ² = efac² (σ_TOA² + equad²), plus ECORR. None means "not given"."""

    efac: float | None = None
    equad_us: float | None = None
    ecorr_us: float | None = None


@dataclass(frozen=True)
class Jitter:
    """An ECORR within a band and some back ends, which adds to any others of those TOAs."""

    ecorr_us: float
    band_mhz: tuple[float, float] | None = None
    backends: tuple[str, ...] | None = None


@dataclass(frozen=True)
class NoiseParameters:
    """White noise by ``Pulsar.backend`` label, and the correlated components.

    A power law goes by its `Process.kind`, followed by a colon and a label if there can be
    several: "red", "dm", "chromatic", "fast", "solar wind", "band: ..." or "system: ...".
    """

    white: Mapping[str, White] = field(default_factory=dict)
    processes: Mapping[str, PowerLaw] = field(default_factory=dict)
    events: tuple[ChromaticEvent, ...] = ()
    wind: SolarWind | None = None
    jitter: tuple[Jitter, ...] = ()

    @property
    def components(self) -> list[tuple[str, NoiseComponent]]:
        """Each correlated component, after its kind."""
        components: list[tuple[str, NoiseComponent]] = [
            (kind_of(n), law) for n, law in self.processes.items()
        ]
        components += [(event.shape, event) for event in self.events]
        return components + ([("solar wind", self.wind)] if self.wind else [])

    def to_json(self) -> dict[str, Any]:
        def shown(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            kept = ((key, value) for key, value in pairs if value or key not in _SELDOM_SET)
            return {key: list(value) if isinstance(value, tuple) else value for key, value in kept}

        return asdict(self, dict_factory=shown)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "NoiseParameters":
        def typed(given: Mapping[str, Any]) -> dict[str, Any]:
            return {key: tuple(v) if isinstance(v, list) else v for key, v in given.items()}

        return cls(
            {name: White(**white) for name, white in values["white"].items()},
            {name: PowerLaw(**typed(law)) for name, law in values["processes"].items()},
            tuple(ChromaticEvent(**event) for event in values.get("events", ())),
            SolarWind(**values["wind"]) if values.get("wind") else None,
            tuple(Jitter(**typed(jitter)) for jitter in values.get("jitter", ())),
        )


def kind_of(name: str) -> str:
    """The `Process.kind` of a named power law."""
    return name.partition(":")[0]


def apply_parameters(pulsar: Pulsar, parameters: NoiseParameters) -> Pulsar:
    """Replace the parts of a pulsar's noise that the parameters give, and keep the rest."""
    noise = _with_jitter(pulsar, parameters) if parameters.jitter else pulsar.noise
    white_us, described, epoch = noise.white_us.copy(), noise.described.copy(), noise.epoch.copy()
    ecorr_us = noise.ecorr_us
    for backend, white in parameters.white.items():
        chosen = pulsar.backend == backend
        if white.efac is not None or white.equad_us is not None:
            efac = 1.0 if white.efac is None else white.efac
            white_us[chosen] = efac * np.hypot(pulsar.error_us[chosen], white.equad_us or 0.0)
            described[chosen] = True
        if white.ecorr_us is not None and not parameters.jitter:
            numbers = find_epochs(pulsar.mjd[chosen])
            epoch[chosen] = np.where(numbers < 0, -1, numbers + len(ecorr_us))
            ecorr_us = np.append(ecorr_us, np.full(numbers.max(initial=-1) + 1, white.ecorr_us))
    added = [component.process(kind, pulsar) for kind, component in parameters.components]
    replaced = {process.kind for process in added}
    noise = replace(
        noise,
        white_us=white_us,
        described=described,
        epoch=epoch,
        ecorr_us=ecorr_us,
        processes=(*(p for p in noise.processes if p.kind not in replaced), *added),
    )
    return replace(pulsar, noise=noise)


def _with_jitter(pulsar: Pulsar, parameters: NoiseParameters) -> Noise:
    """ECORRs that cut across back ends take the place of all the model's own."""
    by_backend = [Jitter(w.ecorr_us, None, (b,)) for b, w in parameters.white.items() if w.ecorr_us]
    epochs = []
    for jitter in [*parameters.jitter, *by_backend]:
        rows = np.flatnonzero(selected(pulsar, jitter.band_mhz, jitter.backends))
        epochs += [(rows[m], jitter.ecorr_us) for m in members_of(find_epochs(pulsar.mjd[rows]))]
    # The smallest first, so that most become labels and few become columns.
    epoch, ecorr_us, rest = lay_out(len(pulsar.mjd), sorted(epochs, key=lambda e: len(e[0])))
    kept = [process for process in pulsar.noise.processes if process.kind != "ecorr"]
    return replace(pulsar.noise, epoch=epoch, ecorr_us=ecorr_us, processes=(*kept, *rest))
