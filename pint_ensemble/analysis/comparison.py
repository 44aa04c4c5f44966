"""A time scale against another realization of TT."""

from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import linalg, special

from ..algebra.equations import NormalEquations
from ..arguments import date_range
from ..errors import EnsembleError
from ..inference.mixture import GridPosterior
from ..inference.posterior import ClockPosterior
from ..signals.clocks import CLOCK_INDICES
from ..signals.spectral_priors import PowerLawGrid
from ..values.clocktable import ClockTable
from ..values.estimate import Estimate
from ..values.quadratic import remove_quadratic
from ..values.result import Result
from ..version import table_meta
from .continuation import latest

#: The BIPM rounds its tables to 0.1 or 1 ns, so a smaller rms difference has no shape to fit.
_NEGLIGIBLE_US = 5e-4
_RANK_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two realizations over their common span, each less its quadratic there.

    Attributes
    ----------
    name, other, reference
        The three realizations.
    mjd, offset, known, uncertainty
        The pulsars' correction to the reference, the other realization's, and the uncertainty of
        the first. The other realization counts as exact.
    amplitude, amplitude_error
        The multiple of the known correction that the pulsars prefer, over these dates: 1 if they
        confirm it and 0 if they confirm the reference. NaN if the other realization is the
        reference, or if this scale was derived from an "optimal" one and so has no likelihood.
    """

    name: str
    other: str
    reference: str
    mjd: np.ndarray
    offset: u.Quantity
    known: u.Quantity
    uncertainty: u.Quantity
    amplitude: float
    amplitude_error: float

    @property
    def difference(self) -> u.Quantity:
        """This scale minus the other."""
        return self.offset - self.known

    @property
    def rms(self) -> u.Quantity:
        """The rms of the difference."""
        return np.sqrt(np.mean(self.difference**2))

    @property
    def z_rms(self) -> float:
        """The rms of the difference over its uncertainty, which is near 1 if the two agree."""
        return float(np.sqrt(np.mean((self.difference / self.uncertainty) ** 2)))

    @property
    def correlation(self) -> float:
        """Between the two corrections. NaN if either is zero."""
        if self.known.std() < _NEGLIGIBLE_US * u.us or not self.offset.value.any():
            return np.nan
        return float(np.corrcoef(self.offset.value, self.known.value)[0, 1])

    def to_table(self) -> QTable:
        """The series as an astropy table."""
        names = ("mjd", "offset", "known", "difference", "uncertainty")
        return QTable({name: getattr(self, name) for name in names}, meta=table_meta())

    def __repr__(self) -> str:
        lines = [
            f"{self.name} against {self.other}, MJD {self.mjd[0]:.0f}-{self.mjd[-1]:.0f}, "
            "quadratic removed",
            f"  rms difference    {self.rms.to_value(u.ns):.1f} ns",
        ]
        if not np.isnan(self.z_rms):
            lines.append(f"  z rms             {self.z_rms:.2f}")
        if np.isfinite(self.correlation):
            known_ns = self.known.std().to_value(u.ns)
            lines += [
                f"  known difference  {known_ns:.1f} ns rms ({self.other} - {self.reference})",
                f"  correlation       {self.correlation:.2f}",
            ]
        if np.isfinite(self.amplitude):
            lines += [f"  fitted amplitude  {self.amplitude:.2f} ± {self.amplitude_error:.2f}"]
        return "\n".join(lines)


def compare(
    result: Result, other: ClockTable, mjd_range: tuple[float, float] | None = None
) -> Comparison:
    """Compare over the dates that both cover, within ``mjd_range`` if one is given."""
    whole = result.estimate
    covered = (whole.mjd >= other.span[0] - 1e-6) & (whole.mjd <= other.span[1] + 1e-6)
    first, last = date_range(mjd_range) or (-np.inf, np.inf)
    inside = covered & ~other.in_gaps(whole.mjd) & (whole.mjd >= first) & (whole.mjd <= last)
    if np.count_nonzero(inside) < 5:
        raise EnsembleError(
            f"TT({result.name}), MJD {whole.mjd[0]:.0f}-{whole.mjd[-1]:.0f}, has too few dates in "
            f"common with {other.name}{'' if mjd_range is None else ' in that range'}."
        )
    mjd = whole.mjd[inside]
    known = remove_quadratic(mjd, other(mjd) - result.reference(mjd))
    part = replace(
        whole,
        mjd=mjd,
        offset_us=remove_quadratic(mjd, whole.offset_us[inside]),
        root_us=remove_quadratic(mjd, whole.root_us[inside]),
    )
    amplitude = np.nan, np.nan
    built = latest(whole)
    if known.std() > _NEGLIGIBLE_US and built.posterior:
        within = (built.mjd >= mjd[0]) & (built.mjd <= mjd[-1]) & ~other.in_gaps(built.mjd)
        dates = built.mjd[within]
        amplitude = _fit_to_pulsars(built, within, other(dates) - result.reference(dates))
    elif known.std() > _NEGLIGIBLE_US and result.summary["method"] != "optimal":
        amplitude = _fit_to_series(part, known)
    series = part.offset_us, known, part.uncertainty_us
    offset, known, uncertainty = ((values * u.us).to(u.s) for values in series)
    names = f"TT({result.name})", other.name, result.reference.name
    return Comparison(*names, mjd, offset, known, uncertainty, *amplitude)


def check_anchor(anchor: ClockTable, first_mjd: float, last_mjd: float) -> None:
    if anchor.span[0] > first_mjd + 1e-6 or anchor.span[1] < last_mjd - 1e-6:
        raise EnsembleError(
            f"The anchor {anchor.name} covers MJD {anchor.span[0]:.0f}-{anchor.span[1]:.0f}, but "
            f"the TOAs span {first_mjd:.0f}-{last_mjd:.0f}. Choose a later one."
        )


def anchored(estimate: Estimate, reference: ClockTable, anchor: ClockTable) -> Estimate:
    """Add the offset, rate and drift of anchor - reference over the span."""
    check_anchor(anchor, estimate.mjd[0], estimate.mjd[-1])
    difference = anchor(estimate.mjd) - reference(estimate.mjd)
    quadratic = difference - remove_quadratic(estimate.mjd, difference)
    return replace(estimate, offset_us=estimate.offset_us + quadratic)


def _fit_to_pulsars(
    estimate: Estimate, within: np.ndarray, known_us: np.ndarray
) -> tuple[float, float]:
    """Fit the likelihood, not the shrunken estimate, allowing for any other common signal.

    The clock is left free outside the dates ``within``, so that the TOAs there have no say.
    """
    if np.count_nonzero(within) < 5:
        return np.nan, np.nan
    posterior = ClockPosterior(estimate)
    equations = posterior.equations
    series, size, rows = np.linalg.svd(posterior.basis.columns(posterior.mjd), full_matrices=False)
    rank = np.count_nonzero(size > _RANK_TOLERANCE * size[0])
    mjd = posterior.mjd[within]
    # These combinations are orthogonal over the span and over the range, as Slepian's are.
    seen, share, turn = np.linalg.svd(remove_quadratic(mjd, series[within, :rank]), False)
    if not (count := np.count_nonzero(share**2 > 0.5)):
        return np.nan, np.nan
    to_coefficients = rows[:rank].T / size[:rank]
    template = seen[:, :count].T @ -remove_quadratic(mjd, known_us) / share[:count]
    shape = to_coefficients @ turn[:count].T @ template
    if not within.all():
        free = to_coefficients @ linalg.null_space(turn[:count])
        equations = _with_free_directions(equations, free)
    other_signal = GridPosterior(PowerLawGrid(posterior.basis, CLOCK_INDICES, 0.0), equations)
    FPh = equations.FPF @ shape
    cross, total = FPh @ other_signal.modes, shape @ FPh
    hPh = total - np.einsum("iak,ik->ia", other_signal.variances, cross**2)
    hPh = np.maximum(hPh, 1e-14 * total)
    amplitude = (shape @ equations.FPr - np.einsum("iak,ik->ia", other_signal.means, cross)) / hPh
    log_ratio = other_signal.log_likelihood_ratio + (amplitude**2 * hPh - np.log(hPh)) / 2
    chance = special.softmax(log_ratio)
    mean = np.sum(chance * amplitude)
    return float(mean), float(np.sqrt(np.sum(chance * (1 / hPh + (amplitude - mean) ** 2))))


def _with_free_directions(equations: NormalEquations, free: np.ndarray) -> NormalEquations:
    """Integrate them out with a flat prior. Their square root keeps the equations consistent."""
    eigenvalues, axes = np.linalg.eigh(equations.FPF)
    kept = eigenvalues > 1e-12 * eigenvalues[-1]
    sizes, axes = np.sqrt(eigenvalues[kept]), axes[:, kept]
    whitened = np.column_stack([(axes * sizes).T, equations.FPr @ axes / sizes])
    absorbed = linalg.orth(whitened[:, :-1] @ free, rcond=1e-6)
    return NormalEquations.of(whitened - absorbed @ (absorbed.T @ whitened))


def _fit_to_series(estimate: Estimate, template: np.ndarray) -> tuple[float, float]:
    slope = template / (template @ template)
    variance = np.sum((slope @ estimate.root_us) ** 2) + estimate.unresolved_us**2 * slope @ slope
    return float(slope @ estimate.offset_us), float(np.sqrt(variance))
