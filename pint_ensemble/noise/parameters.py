"""Noise as named parameters, in PINT's conventions, and the arrays that they stand for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..values.pulsar import Process, Pulsar
from .basis import fourier_columns
from .epochs import find_epochs
from .spectra import power_law

_REFERENCE_MHZ = 1400.0
_DM_PER_US = 2.41e-10 * _REFERENCE_MHZ**2


@dataclass(frozen=True)
class White:
    """One back end: σ² = efac² (σ_TOA² + equad²), plus ECORR. None means "not given"."""

    efac: float | None = None
    equad_us: float | None = None
    ecorr_us: float | None = None


@dataclass(frozen=True)
class PowerLaw:
    """A delay with the spectrum of `power_law` at 1400 MHz, times (1400 MHz/ν)^chromatic_index.

    Its frequencies are the first ``n_frequencies`` harmonics of ``period_days``, which defaults
    to the pulsar's span. In PINT these are TNREDAMP, TNREDGAM, TNREDC and TNREDTSPAN, and
    likewise for TNDM and TNCHROM.
    """

    log10_amplitude: float
    index: float
    n_frequencies: int = 30
    period_days: float | None = None
    chromatic_index: float = 0.0

    def process(self, kind: str, pulsar: Pulsar) -> Process:
        """The basis and variances at a pulsar's TOAs."""
        period = self.period_days or float(np.ptp(pulsar.mjd))
        frequency = np.arange(1, self.n_frequencies + 1) / period
        columns = fourier_columns(pulsar.mjd - pulsar.mjd.min(), frequency)
        scale = (_REFERENCE_MHZ / pulsar.frequency_mhz) ** self.chromatic_index
        variance = power_law(frequency, self.log10_amplitude, self.index).repeat(2) / period
        measured = kind == "dm" and pulsar.wideband is not None
        return Process(
            kind, columns * scale[:, None], variance, columns * _DM_PER_US if measured else None
        )


@dataclass(frozen=True)
class NoiseParameters:
    """White noise by ``Pulsar.backend`` label, and power laws by kind: red, dm or chromatic."""

    white: Mapping[str, White] = field(default_factory=dict)
    processes: Mapping[str, PowerLaw] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "NoiseParameters":
        return cls(
            {name: White(**white) for name, white in values["white"].items()},
            {kind: PowerLaw(**law) for kind, law in values["processes"].items()},
        )


def apply_parameters(pulsar: Pulsar, parameters: NoiseParameters) -> Pulsar:
    """Replace the parts of a pulsar's noise that the parameters give, and keep the rest."""
    noise = pulsar.noise
    white_us, described, epoch = noise.white_us.copy(), noise.described.copy(), noise.epoch.copy()
    ecorr_us = noise.ecorr_us
    for backend, white in parameters.white.items():
        chosen = pulsar.backend == backend
        if white.efac is not None or white.equad_us is not None:
            efac = 1.0 if white.efac is None else white.efac
            white_us[chosen] = efac * np.hypot(pulsar.error_us[chosen], white.equad_us or 0.0)
            described[chosen] = True
        if white.ecorr_us is not None:
            own = find_epochs(pulsar.mjd[chosen])
            epoch[chosen] = np.where(own < 0, -1, own + len(ecorr_us))
            ecorr_us = np.append(ecorr_us, np.full(own.max(initial=-1) + 1, white.ecorr_us))
    kept = [process for process in noise.processes if process.kind not in parameters.processes]
    added = [law.process(kind, pulsar) for kind, law in parameters.processes.items()]
    noise = replace(
        noise,
        white_us=white_us,
        described=described,
        epoch=epoch,
        ecorr_us=ecorr_us,
        processes=(*kept, *added),
    )
    return replace(pulsar, noise=noise)
