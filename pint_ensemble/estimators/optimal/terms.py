"""The signals that pulsars share: the clock, and what can be mistaken for it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import EnsembleError
from ...noise.basis import Basis
from ...noise.family import RMS_US, Bands, PowerLaws
from ...noise.spectra import hellings_downs
from ...values.pulsar import Pulsar
from .sites import SITE_PREFIX, observatory, site_dates

OPTIONAL_TERMS = ("background", "dipole", "sites")
CLOCK_INDICES = (2.0, 3.0, 4.0, 5.0, 6.0)
_SLOW_FREQUENCIES = 24


@dataclass(frozen=True, eq=False)
class Term:
    """Series that share one spectrum, and how each pulsar sees them.

    ``coupling(pulsar)`` maps the number of each series that the pulsar sees to its factor at
    every TOA. ``correlation`` holds between the series. Their coefficients follow one another.
    """

    name: str
    family: PowerLaws | Bands
    coupling: Callable[[Pulsar], dict[int, np.ndarray | float]]
    correlation: np.ndarray = field(default_factory=lambda: np.eye(1))

    @property
    def size(self) -> int:
        return len(self.correlation) * self.family.basis.size

    def columns(self, pulsar: Pulsar) -> tuple[np.ndarray, np.ndarray]:
        """The term's columns at a pulsar's TOAs, and the numbers of their coefficients."""
        basis, coupling = self.family.basis, self.coupling(pulsar)
        if not coupling:
            return np.empty((len(pulsar.mjd), 0)), np.empty(0, int)
        shapes = basis.columns(pulsar.mjd)
        columns = [(shapes.T * factor).T for factor in coupling.values()]
        numbers = [series * basis.size + np.arange(basis.size) for series in coupling]
        return np.hstack(columns), np.concatenate(numbers)

    def precision(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse prior covariance, and its log determinant up to a constant."""
        matrix, log_determinant = self.family.precision(state)
        if len(self.correlation) > 1:
            matrix = np.kron(np.linalg.inv(self.correlation), matrix)
        return matrix, len(self.correlation) * log_determinant


def clock_family(basis: Basis, prior: str | tuple[float, float]) -> PowerLaws | Bands:
    """The clock's prior: "powerlaw", "free", or a fixed (log10 amplitude, index)."""
    if isinstance(prior, str):
        if prior not in ("powerlaw", "free"):
            raise EnsembleError(
                f"unknown prior {prior!r}: use 'powerlaw', 'free' or (log10_amplitude, index)."
            )
        return Bands(basis) if prior == "free" else PowerLaws(basis, CLOCK_INDICES, 1.0, RMS_US)
    if np.shape(prior) != (2,) or not (-22 < prior[0] < -6 and 0 <= prior[1] <= 7):
        raise EnsembleError(
            f"a fixed prior is (log10_amplitude, index), such as (-14, 4), not {prior}; the "
            "amplitude must lie between -22 and -6 and the index between 0 and 7."
        )
    unit = PowerLaws(basis, [float(prior[1])], 0.0, np.ones(1))
    return replace(unit, rms_us=10 ** (prior[0] - unit.log10_amplitudes[0]))


def clock_term(family: PowerLaws | Bands) -> Term:
    """One series, alike in every pulsar."""
    return Term("clock", family, lambda pulsar: {0: 1.0})


def optional_terms(names: Collection[str], pulsars: Sequence[Pulsar], basis: Basis) -> list[Term]:
    """The named terms. A lone site gets none, since its clock is the common signal."""
    if unknown := set(names) - set(OPTIONAL_TERMS):
        raise EnsembleError(f"unknown terms {sorted(unknown)}: choose from {OPTIONAL_TERMS}.")
    slow = replace(basis, n_frequencies=min(basis.n_frequencies, _SLOW_FREQUENCIES))
    terms = []
    if "background" in names:
        number = {pulsar.name: i for i, pulsar in enumerate(pulsars)}
        correlation = hellings_downs(np.array([_position(pulsar) for pulsar in pulsars]))
        family = PowerLaws(slow, [13 / 3], 1.0, RMS_US)
        terms.append(Term("background", family, lambda p: {number[p.name]: 1.0}, correlation))
    if "dipole" in names:
        family = PowerLaws(slow, CLOCK_INDICES, 1.0, RMS_US)
        terms.append(Term("dipole", family, lambda p: dict(enumerate(_position(p))), np.eye(3)))
    if "sites" in names and len(sites := site_dates(pulsars)) > 1:
        family = PowerLaws(basis, CLOCK_INDICES, 0.5, RMS_US)
        terms += [_site_term(site, family) for site in sites]
    return terms


def _site_term(site: str, family: PowerLaws) -> Term:
    def coupling(pulsar: Pulsar) -> dict[int, np.ndarray | float]:
        there = observatory(pulsar) == site
        return {0: there} if there.any() else {}

    return Term(SITE_PREFIX + site, family, coupling)


def _position(pulsar: Pulsar) -> np.ndarray:
    if pulsar.position is None:
        raise EnsembleError(f"{pulsar.name} needs a position for the background and the dipole.")
    return pulsar.position
