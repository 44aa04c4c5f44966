"""The kinds of correlated noise. Each is a scale for each TOA, times columns in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import erfa
import numpy as np

from ..errors import EnsembleError
from ..signals.bases import fourier_columns
from ..signals.spectra import YEAR_DAYS, power_law
from ..values.pulsar import Process, Pulsar

REFERENCE_MHZ = 1400.0
DM_PER_US = 2.41e-10 * REFERENCE_MHZ**2
_PARSECS_PER_AU = np.pi / 648_000
#: The unit in which enterprise and PINT give a spectrum of densities is that of seconds.
_US_PER_S = 1e6
#: How far an event's time scale, and its date in units of that, may be wrong.
_SHAPE_ERROR = 0.2


class NoiseComponent(ABC):
    """A delay ``scale[:, None] * columns @ c``, with independent coefficients c."""

    @abstractmethod
    def scale(self, pulsar: Pulsar) -> np.ndarray:
        """The factor for each TOA."""

    @abstractmethod
    def columns(self, pulsar: Pulsar, mjd: np.ndarray) -> np.ndarray:
        """The functions of time."""

    @abstractmethod
    def variance(self, pulsar: Pulsar) -> np.ndarray:
        """The variance of each coefficient."""

    @property
    @abstractmethod
    def is_dispersion(self) -> bool:
        """Whether it is a change of DM, which wideband TOAs measure."""

    def dm_scale(self, pulsar: Pulsar) -> np.ndarray | None:
        """The factor for each measured DM, if there are any and it moves them."""
        if pulsar.wideband is None or not self.is_dispersion:
            return None
        ratio = pulsar.frequency_mhz.clip(max=1e9) / REFERENCE_MHZ
        return self.scale(pulsar) * ratio**2 * DM_PER_US

    def process(self, kind: str, pulsar: Pulsar) -> Process:
        """The basis and variances at a pulsar's TOAs."""
        scale, dm_scale = self.scale(pulsar), self.dm_scale(pulsar)
        # A spread of microseconds within an observation changes nothing, and sines are slow.
        _, first, row = np.unique(pulsar.mjd.round(6), return_index=True, return_inverse=True)
        columns = self.columns(pulsar, pulsar.mjd[first])[row]
        dm_basis = None if dm_scale is None else columns * dm_scale[:, None]
        columns *= scale[:, None]
        return Process(kind, columns, self.variance(pulsar), dm_basis)


@dataclass(frozen=True)
class PowerLaw(NoiseComponent):
    """A delay with the spectrum of `power_law` at 1400 MHz, times (1400 MHz/ν)^chromatic_index.

    Its frequencies are the first ``n_frequencies`` harmonics of ``period_days``, which defaults
    to the pulsar's span, and ``n_lower`` octaves below the first. In PINT these are TNREDAMP,
    TNREDGAM, TNREDC, TNREDTSPAN and TNREDFLOG, and likewise for TNDM and TNCHROM. It is zero
    outside ``band_mhz`` and ``backends``, if they are given. With ``of_wind`` the spectrum is
    that of the solar wind's density at 1 au.
    """

    log10_amplitude: float
    index: float
    n_frequencies: int = 30
    period_days: float | None = None
    chromatic_index: float = 0.0
    n_lower: int = 0
    band_mhz: tuple[float, float] | None = None
    backends: tuple[str, ...] | None = None
    of_wind: bool = False

    @property
    def harmonics(self) -> np.ndarray:
        return np.append(2.0 ** np.arange(-self.n_lower, 0), np.arange(1, self.n_frequencies + 1))

    @property
    def is_dispersion(self) -> bool:
        return self.of_wind or self.chromatic_index == 2

    def scale(self, pulsar: Pulsar) -> np.ndarray:
        if self.of_wind:
            return wind_delay_us(pulsar) / _US_PER_S
        chosen = selected(pulsar, self.band_mhz, self.backends)
        return chosen * chromatic(pulsar, self.chromatic_index)

    def columns(self, pulsar: Pulsar, mjd: np.ndarray) -> np.ndarray:
        return fourier_columns(mjd - pulsar.mjd.min(), self.harmonics / self._period(pulsar))

    def variance(self, pulsar: Pulsar) -> np.ndarray:
        frequency = self.harmonics / self._period(pulsar)
        power = power_law(frequency, self.log10_amplitude, self.index)
        return (power * np.diff(frequency, prepend=0)).repeat(2)

    def _period(self, pulsar: Pulsar) -> float:
        return self.period_days or float(np.ptp(pulsar.mjd))


@dataclass(frozen=True)
class ChromaticEvent(NoiseComponent):
    """A delay of ``amplitude_us`` at 1400 MHz, times (1400 MHz/ν)^chromatic_index.

    A dip begins at ``mjd`` and decays in ``days``. A Gaussian is centred there, with that width.
    An annual term is a cosine with its crest there. The amplitude is not subtracted: it sets the
    variance of a column of this shape, so that its error reaches the time scale.
    """

    shape: Literal["dip", "gaussian", "annual"]
    amplitude_us: float
    mjd: float
    days: float = YEAR_DAYS
    chromatic_index: float = 2.0

    @property
    def is_dispersion(self) -> bool:
        return self.chromatic_index == 2

    def scale(self, pulsar: Pulsar) -> np.ndarray:
        return chromatic(pulsar, self.chromatic_index)

    def profile(self, mjd: np.ndarray) -> np.ndarray:
        x = (mjd - self.mjd) / self.days
        if self.shape == "annual":
            return np.cos(2 * np.pi * x)
        if self.shape == "dip":
            return np.where((x > 0) & (x < 20), np.exp(-x.clip(0, 20)), 0)
        return np.where(np.abs(x) < 7, np.exp(-(x.clip(-7, 7) ** 2) / 2), 0)

    def columns(self, pulsar: Pulsar, mjd: np.ndarray) -> np.ndarray:
        """The profile, and its derivatives by the date and the time scale."""
        x, profile = (mjd - self.mjd) / self.days, self.profile(mjd)
        if self.shape == "annual":
            return np.column_stack([profile, np.sin(2 * np.pi * x)])
        return profile[:, None] * np.vander(x, 2 if self.shape == "dip" else 3, increasing=True)

    def variance(self, pulsar: Pulsar) -> np.ndarray:
        errors = [_SHAPE_ERROR] * (2 if self.shape == "gaussian" else 1)
        return (self.amplitude_us * np.array([1, *errors])) ** 2


@dataclass(frozen=True)
class SolarWind(NoiseComponent):
    """Electrons per cm³ at 1 au, beyond the timing model's, in a spherical wind.

    ``density`` is constant, and is treated as an event's amplitude is. ``spread`` is the rms of
    independent values at the yearly conjunctions, joined by straight lines (Niţu et al. 2024).
    """

    density: float = 0.0
    spread: float = 0.0

    @property
    def is_dispersion(self) -> bool:
        return True

    def scale(self, pulsar: Pulsar) -> np.ndarray:
        return wind_delay_us(pulsar)

    def columns(self, pulsar: Pulsar, mjd: np.ndarray) -> np.ndarray:
        hats = 1 - np.abs(mjd[:, None] - self._conjunctions(pulsar)) / YEAR_DAYS
        return np.column_stack([np.ones(len(mjd)), hats.clip(0)])

    def variance(self, pulsar: Pulsar) -> np.ndarray:
        return np.array([self.density] + [self.spread] * len(self._conjunctions(pulsar))) ** 2

    def _conjunctions(self, pulsar: Pulsar) -> np.ndarray:
        if not self.spread:
            return np.empty(0)
        first, last = pulsar.span
        year = first - np.arange(365.0)
        start = year[np.argmin(_earth_au(year) @ _position(pulsar))]
        return np.arange(start, last + YEAR_DAYS, YEAR_DAYS)


def chromatic(pulsar: Pulsar, index: float) -> np.ndarray:
    """(1400 MHz/ν)^index. A TOA at infinite frequency has no chromatic delay."""
    finite = np.isfinite(pulsar.frequency_mhz) & (pulsar.frequency_mhz > 0)
    ratio = REFERENCE_MHZ / np.where(finite, pulsar.frequency_mhz, REFERENCE_MHZ)
    return np.where(finite, ratio**index, float(index == 0))


def selected(
    pulsar: Pulsar, band_mhz: tuple[float, float] | None, backends: tuple[str, ...] | None
) -> np.ndarray:
    """The TOAs within a band and of some back ends. None stands for all."""
    low, high = band_mhz or (-np.inf, np.inf)
    chosen = (pulsar.frequency_mhz > low) & (pulsar.frequency_mhz <= high)
    return chosen if backends is None else chosen & np.isin(pulsar.backend, backends)


def wind_delay_us(pulsar: Pulsar) -> np.ndarray:
    """The delay of one electron per cm³ at 1 au, falling as r⁻² (Edwards et al. 2006, eq. 30)."""
    hours, row = np.unique(np.round(24 * pulsar.mjd), return_inverse=True)
    earth = _earth_au(hours / 24)
    distance = np.linalg.norm(earth, axis=1)
    # The Sun's own disc is the nearest that a line of sight comes.
    angle = np.arccos((earth @ _position(pulsar) / distance).clip(-0.99999, 1))
    dm = _PARSECS_PER_AU / (distance * np.sinc(angle / np.pi))
    return dm[row] / DM_PER_US * chromatic(pulsar, 2)


def _earth_au(mjd: np.ndarray) -> np.ndarray:
    """The Earth-Moon barycentre from the Sun, on the equator of J2000."""
    return erfa.plan94(erfa.DJM0, mjd, 3)["p"]


def _position(pulsar: Pulsar) -> np.ndarray:
    if pulsar.position is None:
        raise EnsembleError(f"{pulsar.name}: the solar wind needs its position. Give it one.")
    return pulsar.position
