"""Seeded simulations of a pulsar array with a known clock error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..arguments import in_unit
from ..errors import EnsembleError
from ..noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters
from ..signals.bases import FourierBasis, fourier_columns
from ..signals.spectra import YEAR_DAYS, hellings_downs, log10_amplitude, power_law
from ..values.pulsar import Noise, Pulsar
from ..values.residuals import spin_and_astrometry

Signal = Callable[[np.ndarray], np.ndarray]

_START_MJD = 53000.0
_BACKEND = "sim"
_BACKGROUND_INDEX = 13 / 3
_BLOCK_ROWS = 1000
# MJDs end at 100,000.
_MAX_YEARS = 125
_MIN_CADENCE_DAYS = 0.01
_MAX_PULSARS = 2000
_MAX_TOAS = 2_000_000
_MAX_US = 1_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated pulsars and the truth behind them.

    Attributes
    ----------
    pulsars
        Ready for `build_timescale`. They carry no noise model.
    clock_us
        The common signal s = reference - ideal time, in µs, as a function of MJD. A perfect time
        scale has the offset -s, less a quadratic.
    clock_spectrum
        The power law from which it was drawn, if it was.
    noise
        The parameters of each simulated pulsar's own noise, by name.
    """

    pulsars: list[Pulsar]
    clock_us: Signal
    clock_spectrum: PowerLaw | None
    noise: dict[str, NoiseParameters]

    def to_pint(self) -> list[tuple]:
        """The same data as (model, toas) pairs of PINT objects."""
        from ..timing.fake import realize

        return [realize(pulsar, seed) for seed, pulsar in enumerate(self.pulsars)]


def simulate_array(
    pulsars: int | Sequence[Pulsar] = 10,
    *,
    seed: int = 0,
    years: float = 10.0,
    cadence_days: float = 21.0,
    white_us: float | Sequence[float] | None = None,
    red_us: float | Sequence[float] = 0.0,
    clock: float | Signal = 0.3,
    clock_index: float = 4.0,
    background: float = 0.0,
    dipole_us: float = 0.0,
    nested: bool = False,
) -> Simulation:
    """Simulate an array.

    Parameters
    ----------
    pulsars
        How many to invent, with uneven cadences, a gap each and staggered starts. Or real
        pulsars, whose dates, uncertainties and timing models are kept and whose residuals and
        noise are replaced.
    seed
        The same seed gives the same array.
    years, cadence_days
        The span and the typical interval between TOAs of invented pulsars.
    white_us
        The typical TOA uncertainty of invented pulsars: one value, or one each. By default it is
        drawn log-uniformly between 0.1 and 1 µs.
    red_us
        The expected rms of red noise over the span, less a quadratic: one value, or one each.
        Spectral indices are drawn between 2 and 6.
    clock, clock_index
        The expected rms in µs of a power-law clock error, with its spectral index; or a function
        from MJD to the common signal in µs.
    background
        The strain amplitude at 1/yr of a gravitational-wave background with index 13/3.
    dipole_us
        The expected rms of each component of an error in the barycentre's position.
    nested
        Whether each pulsar draws from a stream of its own, so that an array of n + 1 holds the
        pulsars of the array of n, with the same residuals and the same clock.

    Examples
    --------
    >>> simulation = simulate_array(4, seed=1, clock=0.5)
    >>> len(simulation.pulsars)
    4
    """
    years, cadence_days = (
        in_unit(years, "yr", "years"),
        in_unit(cadence_days, "day", "cadence_days"),
    )
    white_us, red_us, clock, dipole_us = in_unit(
        [white_us, red_us, clock, dipole_us], "us", "An rms"
    )
    if seed < 0 or isinstance(pulsars, float):
        raise EnsembleError("The seed and the number of pulsars must be whole and not negative.")
    for name, value, low, high in (
        ("years", years, 0, _MAX_YEARS),
        ("cadence_days", cadence_days, _MIN_CADENCE_DAYS, _MAX_YEARS * YEAR_DAYS),
        ("white_us", 1.0 if white_us is None else white_us, 1e-6, _MAX_US),
        ("red_us", red_us, 0, _MAX_US),
        ("clock", 0.0 if callable(clock) else clock, 0, _MAX_US),
        ("clock_index", clock_index, -10, 20),
        ("background", background, 0, 1e-8),
        ("dipole_us", dipole_us, 0, _MAX_US),
    ):
        _require_within(name, value, low, high)
    count = int(pulsars) if isinstance(pulsars, int | np.integer) else len(pulsars)
    _require_within("The number of pulsars", count, 1, _MAX_PULSARS)
    if not {np.size(white_us), np.size(red_us)} <= {1, count}:
        raise EnsembleError(f"white_us and red_us must each be one value, or {count} values.")
    rng = np.random.default_rng(seed)
    streams = rng.spawn(count) if nested else [rng] * count
    ends = None
    if isinstance(pulsars, int | np.integer):
        if (epochs := years * YEAR_DAYS / cadence_days) < 20:
            raise EnsembleError("Simulate over at least twenty cadences.")
        _require_within("The number of TOAs in all", round(count * epochs), 0, _MAX_TOAS)
        drawn = 10 ** np.array([stream.uniform(-1, 0) for stream in streams])
        levels = np.broadcast_to(drawn if white_us is None else white_us, pulsars)
        pulsars = _invent(levels, years * YEAR_DAYS, cadence_days, streams)
        ends = (_START_MJD, _START_MJD + years * YEAR_DAYS) if nested else None
    start, end = ends or (min(p.span[0] for p in pulsars), max(p.span[1] for p in pulsars))
    source = _RedSource(start, end, rng)
    spectrum = None if callable(clock) else source.law(clock, clock_index)
    clock_us = clock if callable(clock) else source.draw(spectrum)
    spatial = _spatial_signals(pulsars, source, background, dipole_us, streams)
    simulated, truth = [], {}
    reds = np.broadcast_to(red_us, len(pulsars))
    for pulsar, rms, others, stream in zip(pulsars, reds, spatial, streams, strict=True):
        red = source.law(rms, stream.uniform(2, 6))
        own = pulsar.error_us * stream.standard_normal(len(pulsar.mjd))
        if red:
            own += source.draw(red, source.normal(stream))(pulsar.mjd)
        residual = clock_us(pulsar.mjd) + others + own
        noise = Noise.undescribed(pulsar.error_us)
        simulated.append(replace(pulsar, residual_us=residual, noise=noise, wideband=None))
        white = {str(backend): White(efac=1.0) for backend in np.unique(pulsar.backend)}
        truth[pulsar.name] = NoiseParameters(white, {"red": red} if red else {})
    return Simulation(simulated, clock_us, spectrum, truth)


def _require_within(name: str, value: object, low: float, high: float) -> None:
    for number in np.ravel(np.asarray(value, dtype=object)):
        if not (isinstance(number, Real) and low <= float(number) <= high):
            raise EnsembleError(f"{name} must lie between {low:,} and {high:,}, not {number}.")


def with_true_noise(simulation: Simulation) -> list[Pulsar]:
    """The pulsars, each carrying the noise model that made it."""
    return [apply_parameters(p, simulation.noise[p.name]) for p in simulation.pulsars]


class _RedSource:
    """Power-law series on a longer and finer Fourier grid than any estimator uses."""

    def __init__(self, start: float, end: float, rng: np.random.Generator) -> None:
        self._start, self._period, self.rng = start, 4 * (end - start), rng
        self._frequency = np.arange(1, int(self._period / 20) + 1) / self._period
        self._visible = FourierBasis(start, end, 64)

    def law(self, rms_us: float, index: float) -> PowerLaw | None:
        if not rms_us:
            return None
        frequency = self._visible.frequency_per_day
        unit = self._visible.post_fit_power @ frequency**-index / self._visible.period_days
        return self.law_of_amplitude(log10_amplitude(rms_us**2 / unit, 1.0, index), index)

    def law_of_amplitude(self, log10_strain: float, index: float) -> PowerLaw:
        return PowerLaw(log10_strain, float(index), len(self._frequency), self._period)

    def draw(self, law: PowerLaw | None, normal: np.ndarray | None = None) -> Signal:
        if law is None:
            return np.zeros_like
        variance = power_law(self._frequency, law.log10_amplitude, law.index) / self._period
        normal = self.normal(self.rng) if normal is None else normal
        coefficients = np.sqrt(variance).repeat(2) * normal

        def signal(mjd: np.ndarray) -> np.ndarray:
            blocks = np.array_split(np.asarray(mjd) - self._start, 1 + len(mjd) // _BLOCK_ROWS)
            return np.concatenate(
                [fourier_columns(b, self._frequency) @ coefficients for b in blocks]
            )

        return signal

    def normal(self, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(2 * len(self._frequency))


def _spatial_signals(
    pulsars: Sequence[Pulsar],
    source: _RedSource,
    background: float,
    dipole_us: float,
    streams: Sequence[np.random.Generator],
) -> list[np.ndarray]:
    signals = [np.zeros(len(pulsar.mjd)) for pulsar in pulsars]
    if not (background or dipole_us):
        return signals
    if unplaced := [pulsar.name for pulsar in pulsars if pulsar.position is None]:
        raise EnsembleError(f"{unplaced[0]} needs a position for a background or a dipole.")
    positions = np.array([pulsar.position for pulsar in pulsars])
    mixings = []
    if background:
        law = source.law_of_amplitude(np.log10(background), _BACKGROUND_INDEX)
        # The factor is triangular, so no pulsar's background depends on a later one's stream.
        mixings.append((law, np.linalg.cholesky(hellings_downs(positions)), streams))
    if dipole := source.law(dipole_us, 4.0):
        mixings.append((dipole, positions, [source.rng] * 3))
    for law, mixing, drawn_from in mixings:
        normals = mixing @ np.array([source.normal(stream) for stream in drawn_from])
        for signal, pulsar, normal in zip(signals, pulsars, normals, strict=True):
            signal += source.draw(law, normal)(pulsar.mjd)
    return signals


def _invent(
    levels_us: np.ndarray, span: float, cadence: float, streams: Sequence[np.random.Generator]
) -> list[Pulsar]:
    pulsars: dict[str, Pulsar] = {}
    while len(pulsars) < len(levels_us):
        rng = streams[len(pulsars)]
        # Two pulsars cover the whole span, and the others join during its first third.
        joins = 0.0 if len(pulsars) < 2 else rng.uniform(0, span / 3)
        interval = cadence * rng.uniform(0.7, 1.3)
        days = np.arange(joins, span, interval)
        days = np.sort(np.clip(days + rng.normal(0, interval / 6, len(days)), 0, span))
        gap = rng.uniform(joins + span / 10, 0.85 * span)
        days = days[(days < gap) | (days > gap + span / 25)]
        ra, dec = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1))
        minutes, arcminutes = int(ra / np.pi * 720), int(abs(dec) / np.pi * 10800)
        name = f"J{minutes // 60:02d}{minutes % 60:02d}{'+' if dec > 0 else '-'}"
        name += f"{arcminutes // 60:02d}{arcminutes % 60:02d}"
        error = levels_us[len(pulsars)] * rng.lognormal(0, 0.3, len(days))
        pulsars[name] = Pulsar(
            name=name,
            mjd=_START_MJD + days,
            residual_us=np.zeros(len(days)),
            error_us=error,
            design=spin_and_astrometry(days),
            frequency_mhz=np.full(len(days), 1400.0),
            backend=np.full(len(days), _BACKEND),
            site=np.full(len(days), "geocenter"),
            noise=Noise.undescribed(error),
            position=np.array([np.cos(ra) * np.cos(dec), np.sin(ra) * np.cos(dec), np.sin(dec)]),
        )
    return list(pulsars.values())
