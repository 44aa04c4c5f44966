"""`forecast`: how good a time scale some pulsars will give, and what limits it."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table
from loky import cpu_count
from threadpoolctl import threadpool_limits

from ..analysis.clock_noise import LEARNT
from ..analysis.forecast import STEP_SIGMAS, Outlook
from ..analysis.forecast_spectra import Spectra, fitted_spectra, fixed_filter, with_known_noise
from ..arguments import in_unit, whole_number
from ..arrays.future import carried_forward
from ..arrays.gather import as_list, as_pulsars
from ..arrays.planned import Planned, planned_pulsars
from ..arrays.reference import check_array
from ..clocks.tables import Folders
from ..errors import EnsembleError, warn_of
from ..estimators.optimal.options import OptimalOptions
from ..formats.planned import Campaign, is_planned_table, planned_row, read_planned
from ..inference.reduction import without_red
from ..noise.fitting import resolve_achromatic_dips
from ..noise.precision import with_free_quadratic
from ..signals.gwb import MEASURED_STRAIN
from ..signals.spectra import YEAR_DAYS
from ..values.clock import Clock
from ..values.epochs import observatory
from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning
from ..values.site_names import UNKNOWN_SITE
from ..version import MADE_BY, table_meta
from .clock_prior import with_clock_prior
from .noise_fits import NoiseFitter
from .options import BuildOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_YEARS, _MAX_THREADS, _PULSARS_SHOWN = 50, 4, 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """What `forecast` expects. Print it for all of this in words and tables.

    Attributes
    ----------
    stability
        At each ``tau``, the ``sigma_z`` that the pulsars reach, whatever clock is assumed: that of
        a clock of which they would recover half of σz². ``clock`` is the assumed clock's own.
    steps
        For TT and each site, the smallest phase ``step`` that would stand at 5σ if TT were
        otherwise perfect, and ``with_clock`` if it is as assumed. They are medians over dates.
    mjd, uncertainty
        The expected standard error of the scale at each date, for the assumed clock.
    budget
        The ``rms`` that each ``source`` adds to that error, and its ``share`` of the variance.
        "white" includes ECORR and chromatic noise, and "clock" is what the filter misses.
    gains
        For each pulsar's ``name``, its ``gain``: the fraction by which the rms error would grow
        without it. ``noise`` says where its noise came from. The most valuable is first.
    assumptions
        Sentences, which each table also has as ``meta["assumptions"]``.
    remarks
        Notes and warnings.
    """

    stability: QTable
    steps: QTable
    mjd: np.ndarray
    uncertainty: u.Quantity
    budget: QTable
    gains: QTable
    assumptions: tuple[str, ...]
    remarks: tuple[Remark, ...]

    @property
    def rms(self) -> u.Quantity:
        """Of the uncertainty over all dates."""
        return np.sqrt(np.mean(self.uncertainty**2))

    def plot(self) -> "Figure":
        """σz against τ, and the uncertainty against date, above the assumptions."""
        from ..report.forecast import plot_forecast

        warnings = [str(remark) for remark in self.remarks if remark.level == "warning"]
        ns = self.uncertainty.to_value(u.ns)
        caption = [*self.assumptions, *warnings, f"Forecast by {MADE_BY}."]
        return plot_forecast(self.stability, self.mjd, ns, caption)

    def __repr__(self) -> str:
        lines = [f"{len(self.gains)} pulsars, MJD {self.mjd[0]:.0f}-{self.mjd[-1]:.0f}", ""]
        lines.append(f"{'τ (yr)':>8}  {'σz reached':>10}  σz of the assumed clock")
        for tau, reached, clock in self.stability:
            lines.append(f"{tau.to_value(u.yr):8.2f}  {reached.value:10.1e}  {clock.value:.1e}")
        lines += ["", f"The smallest step at {STEP_SIGMAS:.0f}σ (and with the assumed clock):"]
        lines += [f"  {name:<14}{_ns(alone)} ({_ns(both)})" for name, alone, both in self.steps]
        lines += ["", f"With the assumed clock, the scale would err by {_ns(self.rms)} rms:"]
        lines += [f"  {name:<14}{_ns(rms):>9}{share:6.0%}" for name, rms, share in self.budget]
        lines += ["", "Without one pulsar, that would grow by:"]
        for name, gain, noise in self.gains[:_PULSARS_SHOWN]:
            lines.append(f"  {name:<14}{gain:9.1%}  noise: {noise}")
        if len(self.gains) > _PULSARS_SHOWN:
            lines.append(f"  and by less for each of {len(self.gains) - _PULSARS_SHOWN} others")
        lines += ["", "Assumed:", *(f"- {text}" for text in self.assumptions)]
        lines += [f"- {remark.level}: {remark}" for remark in self.remarks]
        return "\n".join([*lines, "", f"Forecast by {MADE_BY}."])


def forecast(
    items: Iterable[Any] | str | PathLike,
    years: Any = 0,
    prior: Any = (-14.5, 4.0),
    terms: Collection[str] | None = None,
    *,
    noise: str = "model",
    noise_files: Folders = (),
    site_wander: Any = 1e-7,
    clock_dirs: Folders = (),
    jobs: int | None = None,
    cache: bool = False,
) -> Forecast:
    """How good a time scale these pulsars will give, what limits it, and what each one adds.

    Parameters
    ----------
    items
        What `build_timescale` takes, and planned pulsars: a table of them, its file, or a
        dictionary for each row. The columns are name (or ra and dec), site, cadence_days,
        error_us, red_log10_amplitude, red_index, start and end.
    years
        Repeat each pulsar's last year of TOAs for so long after the last TOA of all. Among real
        pulsars, planned ones keep their own dates.
    prior
        The clock to assume: one or more ``(log10_amplitude, index)``, Allan deviations at one day
        such as ``{"white": 1e-15, "flicker": 5e-16}``, or a `Clock` whose noise is learnt.
    terms
        Any of "background", "ephemeris" and "site-noise". The default is as in a build.
    noise
        "model" takes the pulsars' noise as it stands, and looks at no residual. "auto" fits what
        is missing, and "fit" ignores the models. Both fit all red noise and the terms' sizes.
    site_wander
        The rms error of each site's clock, unless it is fitted. Bare numbers are seconds.
    noise_files, clock_dirs, jobs, cache
        As for `build_timescale`.

    Examples
    --------
    >>> row = {"site": "fast", "cadence_days": 14, "error_ns": 100, "start": 2030, "end": 2040}
    >>> row |= {"red_log10_amplitude": -15, "red_index": 4}
    >>> plan = forecast([row | {"name": name} for name in ("J0030+0451", "J1713+0747")])
    >>> plan.budget["source"].tolist()
    ['white', 'red', 'background', 'ephemeris', 'sites', 'clock']
    """
    years = _number(in_unit(years, "yr", "years"), "years", _MAX_YEARS)
    site_us = 1e6 * _number(
        in_unit(site_wander, "s", "site_wander"), "site_wander in seconds", 1e-3
    )
    threads = cpu_count() if jobs is None else whole_number(jobs, "jobs", 1, 100_000)
    options = _options(prior, terms)
    choices = BuildOptions(noise=noise, noise_files=noise_files, clock_dirs=clock_dirs)
    real, planned = _sorted_out(items, clock_dirs)
    spectra, remarks = Spectra(site_us=site_us), list[Remark]()
    if real and (noise != "model" or noise_files):
        array = choices.array_of(real)
        real, remarks = array.pulsars, array.remarks
    if real and noise != "model":
        real, spectra = with_fitted_noise(real, options, site_us, noise, jobs, cache)
    with threadpool_limits(1), ThreadPoolExecutor(min(threads, _MAX_THREADS)) as pool:
        plan = _forecast(real, planned, years, options, spectra, pool.map)
    plan = replace(plan, remarks=(*plan.remarks, *remarks))
    warn_of(plan.remarks)
    return plan


def with_fitted_noise(
    pulsars: Sequence[Pulsar],
    options: OptimalOptions,
    site_us: float,
    noise: str,
    jobs: int | None,
    cache: bool,
) -> tuple[list[Pulsar], Spectra]:
    """Pulsars on one reference, with all their noise but the red, which is in the spectra."""
    fitter = NoiseFitter(
        noise=noise, outliers=True, known={}, jobs=jobs, executor=None, use_cache=cache
    )
    alone = fitter.fit(pulsars)
    fits = resolve_achromatic_dips([alone[pulsar.name] for pulsar in pulsars])
    with threadpool_limits(1):
        fitted = list(map(fitter.applied, pulsars, fits))
        spectra = fitted_spectra(fitted, options.resolved_for(fitted), site_us)
    return [without_red(pulsar) for pulsar in fitted], spectra


def _forecast(
    real: Sequence[Pulsar],
    planned: Sequence[Planned],
    years: float,
    options: OptimalOptions,
    spectra: Spectra,
    map_each: Callable[..., Iterable],
) -> Forecast:
    """The spectra have red noise for the real pulsars only if it was fitted."""
    sources = {pulsar.name: "fit" if spectra.red else "model" for pulsar in real}
    sources |= {pulsar.name: "table" for pulsar, _ in planned}
    red = {**spectra.red, **{pulsar.name: law for pulsar, law in planned if law}}
    pulsars = [*real, *(pulsar for pulsar, _ in planned)]
    _check(real, pulsars)
    now, count = max(pulsar.span[1] for pulsar in real or pulsars), len(real or pulsars)
    pulsars[:count] = [carried_forward(p, now, now + years * YEAR_DAYS) for p in pulsars[:count]]
    check_array(pulsars)
    pulsars = [with_free_quadratic(pulsar) for pulsar in pulsars]
    remarks, options = list(options.left_out(pulsars)), options.resolved_for(pulsars)
    remarks += _site_warnings(pulsars[: len(real)], pulsars[len(real) :], options)
    options.basis_for(pulsars)  # It refuses a mistyped date.
    array = list(map_each(with_known_noise, pulsars))
    outlook = Outlook(fixed_filter(array, options, replace(spectra, red=red), map_each))
    quiet = [
        pulsar.name
        for pulsar in pulsars
        if pulsar.name not in red and all(one.kind != "red" for one in pulsar.noise.processes)
    ]
    assumptions = [*_assumptions(outlook, options, spectra, list(sources.values()), len(quiet))]
    if years:
        assumptions.append(
            f"{'Every real' if real and planned else 'Every'} pulsar, however long ago it was last "
            f"timed, repeats its last year of TOAs for {years:g} years from MJD {now:.0f}."
        )
    if quiet:
        text = (
            "no red noise is given, so none was assumed, and the forecast is too hopeful if there "
            "is any. Have it fitted with noise='auto' (--noise auto), or give it in the table."
        )
        remarks.insert(0, replace(warning("no-red-noise", text), pulsars=tuple(quiet)))
    noises = [sources[p.name] + ", no red noise" * (p.name in quiet) for p in pulsars]
    return _tabulated(outlook, pulsars, noises, tuple(assumptions), tuple(remarks))


def _check(real: Sequence[Pulsar], pulsars: Sequence[Pulsar]) -> None:
    if not pulsars:
        raise EnsembleError("A forecast needs at least two pulsars, but got none.")
    for pulsar in pulsars[len(real) :]:
        if any(pulsar.name in (other.name, *other.info.aliases) for other in real):
            raise EnsembleError(
                f"{pulsar.name} is both real and planned, and its noise would count as two "
                "pulsars'. Carry the real one forward with years (--years), or leave it out."
            )


def _number(value: Any, what: str, high: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= high):
        raise EnsembleError(f"{what} must lie between 0 and {high:g}, not {value!r}.")
    return float(value)


def _options(prior: Any, terms: Collection[str] | None) -> OptimalOptions:
    if isinstance(prior, str):
        raise EnsembleError(
            f"A forecast cannot infer the clock, as the prior {prior!r} would. Assume one, such as "
            "(-14, 4), {'white': 1e-15, 'flicker': 5e-16} or a Clock."
        )
    asked = {"prior": LEARNT if isinstance(prior, Clock) else prior}
    options = OptimalOptions(**with_clock_prior(asked, prior), terms=terms)
    if options.terms is None:
        return options
    if "dipole" in options.terms:
        raise EnsembleError("A dipole has no known size for a forecast to assume. Use 'ephemeris'.")
    return replace(options, terms=["site-noise" if t == "sites" else t for t in options.terms])


def _sorted_out(items: Any, clock_dirs: Folders) -> tuple[list[Pulsar], list[Planned]]:
    """The real pulsars, and the planned ones."""
    is_one = isinstance(items, str | PathLike | Table)
    real, campaigns = [], list[Campaign]()
    for item in [items] if is_one else as_list(items):
        if isinstance(item, str | PathLike) and (
            is_planned_table(Path(item)) or not Path(item).exists()
        ):
            campaigns += read_planned(Path(item))
        elif isinstance(item, Table | Mapping):
            for row in QTable(item) if isinstance(item, Table) else [item]:
                campaigns += planned_row(dict(row), len(campaigns) + 1)
        else:
            real.append(item)
    return as_pulsars(real, clock_dirs), planned_pulsars(campaigns)


def _assumptions(
    outlook: Outlook, options: OptimalOptions, spectra: Spectra, sources: list[str], n_quiet: int
) -> Iterator[str]:
    model, origin = outlook.model, "as fitted" if spectra.red else "as assumed"
    laws = " plus ".join(f"({a:.2f}, {i:.3g})" for a, i in np.reshape(options.prior, (-1, 2)))
    yield (
        f"The clock has the power law (log10 amplitude, index) = {laws}, which is "
        f"{_ns(outlook.clock_rms_us * u.us)} rms over this span, less a quadratic."
    )
    kinds = {signal.kind for signal in model.signals}
    whose = "as fitted" if spectra.gwb_scale > 1 else "as the timing arrays measured"
    strain = f"has a strain of {spectra.gwb_scale * MEASURED_STRAIN:.2g}, {whose}"
    yield f"The gravitational-wave background {strain if model.background else 'is left out'}."
    errors = f"its nominal errors × {spectra.scales.get('ephemeris', 1):.2g}, {origin}"
    yield f"The ephemeris has {errors if 'ephemeris' in kinds else 'no errors'}."
    fitted = ", ".join(
        f"{site} {_ns(rms[-1] * u.us)}" for site, (_, rms) in spectra.wander_us.items()
    )
    wander = f"clock wanders by {_ns(spectra.site_us * u.us)} rms."
    if "site" not in kinds:
        yield "No site's clock wanders. If there is only one site, its clock is part of the clock."
    elif fitted:
        yield f"The sites' wander is as fitted, and lately {fitted}. Any other site's {wander}"
    else:
        yield f"Each site's {wander}"
    if "link" in kinds:
        yield f"Clocks that were not measured err {origin if spectra.red else 'as loading judged'}."
    labels = {"model": "their models", "fit": "a fit", "table": "the table"}
    counts = [
        f"{label} for {sources.count(key)}" for key, label in labels.items() if key in sources
    ]
    quiet = f" There is no red noise in {n_quiet} of them." if n_quiet else ""
    yield f"The pulsars' noise comes from {' and '.join(counts)}.{quiet}"
    yield "All these sizes are known exactly, and no clock has steps or excursions."


def _tabulated(
    outlook: Outlook,
    pulsars: Sequence[Pulsar],
    noises: Sequence[str],
    assumptions: tuple[str, ...],
    remarks: tuple[Remark, ...],
) -> Forecast:
    def table(**columns: Any) -> QTable:
        return QTable(columns, meta=table_meta(assumptions=list(assumptions)))

    tau_days, reached, assumed = outlook.sigma_z()
    steps, budget = outlook.steps_us(), outlook.budget_us2(pulsars)
    alone, with_clock = (np.array(list(steps.values())).T * u.us).to(u.ns)
    variance = np.array(list(budget.values())).clip(0)
    gain = (outlook.rms_without_us() / outlook.rms_us - 1).clip(0)
    gains = table(name=[pulsar.name for pulsar in pulsars], gain=gain, noise=noises)
    return Forecast(
        stability=table(tau=tau_days * u.day, sigma_z=reached * u.one, clock=assumed * u.one),
        steps=table(clock=list(steps), step=alone, with_clock=with_clock),
        mjd=outlook.mjd,
        uncertainty=(outlook.estimate.uncertainty_us * u.us).to(u.ns),
        budget=table(
            source=list(budget),
            rms=(np.sqrt(variance) * u.us).to(u.ns),
            share=variance / variance.sum(),
        ),
        gains=gains[np.argsort(-gain, kind="stable")],
        assumptions=assumptions,
        remarks=remarks,
    )


def _ns(time: u.Quantity) -> str:
    ns = time.to_value(u.ns)
    return f"{ns:.{0 if ns >= 10 else 1}f} ns" if np.isfinite(ns) else "none"


def _site_warnings(
    real: Sequence[Pulsar], planned: Sequence[Pulsar], options: OptimalOptions
) -> Iterator[Remark]:
    """Where the sites' wander makes planned pulsars seem to buy more, or less, than they do."""
    if not {"site-noise", "sites"} & set(options.terms or ()):
        return
    if siteless := [pulsar.name for pulsar in planned if UNKNOWN_SITE in pulsar.site]:
        text = (
            f"{', '.join(siteless)}: with no site, a pulsar is taken to be timed on a perfect "
            "clock, while the others' clocks wander. That overstates what it adds: give it a site."
        )
        yield warning("forecast-sites", text)
    if planned and len({site for pulsar in real for site in observatory(pulsar).tolist()}) == 1:
        text = (
            "The real pulsars have one site, whose wander counts as TT's when they stand alone. "
            "With the planned ones it counts as an error, so do not compare the two forecasts."
        )
        yield warning("forecast-sites", text)
