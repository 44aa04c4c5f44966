"""From a par file and a tim file to PINT's objects."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from ..arguments import require_path
from ..clocks.account import (
    Policy,
    check_policy,
    is_unknown,
    refuse_unknown,
    stated_chain_warnings,
    unknown_links,
    unknown_warnings,
)
from ..clocks.chains import Corrections
from ..clocks.span import file_span_warnings
from ..clocks.tables import (
    DEFAULT_CLOCK,
    Folders,
    existing_folders,
    find_realization,
    local_table,
    realization_file,
    require_cover,
)
from ..errors import EnsembleError, FileFormatError, MissingDataError, warn_of
from ..formats.par.file import ParFile, read_par
from ..formats.par.stated import NOTHING_STATED, Stated
from ..formats.tim.file import TimFile, read_tim
from ..values.clocktable import ClockTable
from ..values.info import Info
from ..values.pulsar import Pulsar
from ..values.remark import Remark, note
from .columns import add_ecliptic_velocity, add_troposphere
from .ephemerides import DEFAULT_EPHEMERIS, Kernel, find_kernel, is_kernel_file
from .extract import extract_and_spoil
from .model import make_model, repeats_under_aliases, settle
from .private.internals import pint_session
from .private.offline import Sources, localize_zero_phase, remember
from .sites import find_site, site_corrections
from .toas import Arrivals, make_toas
from .which_clock import Applied

File = str | os.PathLike


def get_model_and_toas(
    par: File,
    tim: File,
    *,
    ephem: File | None = None,
    clock_dirs: Folders = (),
    unknown_clocks: Policy = "fit",
    dialect: str | None = None,
    dm_series: str | None = None,
    dm_convention: str | None = None,
) -> tuple[TimingModel, TOAs]:
    """Load a pulsar on exactly the clock that its par file names, such as ``CLOCK TT(PT)``.

    Tables are read afresh, and one that is missing is an error. The results work
    with PINT's own fitters, with or without a network.

    Parameters
    ----------
    par, tim
        The files, in the dialect of PINT, tempo or tempo2.
    ephem
        A name such as "DE440", or a .bsp file. By default, the par file's.
    clock_dirs
        Folders of clock tables, or copies of the IPTA clock repository. Earlier ones win.
    unknown_clocks
        For TOAs whose way to UTC was not measured: "fit" loads them with a warning, "drop" leaves
        them out, and "refuse" raises.
    dialect
        "pint", "tempo" or "tempo2": the program for which the files were written.
    dm_series
        "taylor" or "poly": the meaning of DM2 and higher terms in a file with no DM_SERIES.
    dm_convention
        "enterprise" (which is PINT's) or "temponest": the normalisation of TNDMAMP.
    """
    for file, what in (
        (par, "The par file"),
        (tim, "The tim file"),
        (ephem or "", "The ephemeris"),
    ):
        require_path(file, what)
    model, toas, info = load_pair(
        par,
        tim,
        ephem=ephem,
        clock_dirs=clock_dirs,
        unknown_clocks=unknown_clocks,
        stated=Stated(dialect, dm_series, dm_convention),
    )
    remarks, clock = list(info.remarks), model.CLOCK.value
    if table := info.clock_files.get(realization_file(clock)):
        remarks += file_span_warnings(clock, table, toas.get_mjds().value)
    warn_of(remark.about(str(model.PSR.value)) for remark in remarks)
    return model, toas


def load_pair(
    par: File,
    tim: File,
    *,
    ephem: File | None = None,
    clock_dirs: Folders = (),
    mjd_range: tuple[float, float] | None = None,
    unknown_clocks: Policy = "fit",
    stated: Stated = NOTHING_STATED,
) -> tuple[TimingModel, TOAs, Info]:
    """The model, the TOAs, and what loading found, for ``Pulsar.info``."""
    folders = existing_folders(clock_dirs)
    with pint_session():
        model, toas, info = _load(
            read_par(Path(par), stated), Path(tim), ephem, folders, mjd_range, unknown_clocks
        )
        if "AbsPhase" not in model.components:
            model.add_tzr_toa(toas)
        localize_zero_phase(model, folders)
    return model, toas, info


def load_pulsar(
    par: ParFile,
    tim: Path,
    ephem: File | None,
    clock_dirs: tuple[str, ...],
    mjd_range: tuple[float, float] | None,
    *,
    verbose: bool,
    unknown_clocks: Policy = "fit",
) -> Pulsar:
    """Load and extract, without the copies that protect a user's own objects."""
    with pint_session(verbose):
        model, toas, info = _load(par, tim, ephem, clock_dirs, mjd_range, unknown_clocks)
        pulsar = extract_and_spoil(model, toas, par.name, clock_dirs, info)
        del model, toas
    return pulsar


def _load(
    par: ParFile,
    tim_path: Path,
    ephem: File | None,
    folders: tuple[str, ...],
    mjd_range: tuple[float, float] | None,
    unknown_clocks: Policy,
) -> tuple[TimingModel, TOAs, Info]:
    check_policy(unknown_clocks)
    tim = _within(par.select(read_tim(tim_path)), mjd_range, tim_path)
    if unknown_clocks == "drop":
        tim = _known_only(tim, _site_corrections(tim, par, folders)[1], tim_path)
    par, tim = par.bind(tim)
    kernel = find_kernel(ephem or par.ephem or DEFAULT_EPHEMERIS)
    clock = find_realization(par.clock or DEFAULT_CLOCK, folders)
    sites, found = _site_corrections(tim, par, folders)
    origin, tables = np.array(tim.origin), dict(found.files)
    require_cover(clock, found.mjd, origin)
    if unknown_clocks == "refuse":
        refuse_unknown(found, origin)
    arrivals = _arrivals(tim, sites, found.offset_us + clock(found.mjd))
    doubts = [
        *stated_chain_warnings(par.clock_chain, clock.name, folders),
        *found.remarks,
        *unknown_warnings(found, origin),
    ]
    if len(clock.mjd):
        filename = realization_file(clock.name)
        tables[filename] = str(local_table(filename, folders))

    model = make_model(par)
    model.CLOCK.value, model.EPHEM.value = clock.name, kernel.name
    localize_zero_phase(model, folders)
    planets = "PLANET_SHAPIRO" in model.params and bool(model.PLANET_SHAPIRO.value)
    toas = make_toas(arrivals, clock, kernel, planets=planets)
    toas.filename = toas.table.meta["filename"] = str(tim_path)
    add_ecliptic_velocity(toas, model)
    add_troposphere(toas, model)
    remember(toas, Sources(clock, folders, kernel))
    toas.ensemble_applied = Applied(sites, found, par.clock_chain)
    model, settled = settle(model, toas, par)
    settled += repeats_under_aliases(tim, toas)
    info = Info(
        par=str(par.path),
        tim=str(tim_path),
        # A file is named in full, so that it is found again from another working directory.
        ephem=(kernel.path if is_kernel_file(ephem) else os.fspath(ephem)) if ephem else None,
        mjd_range=mjd_range,
        unknown_clocks=unknown_clocks,
        stated={name: value for name, value in vars(par.stated).items() if value},
        aliases=tuple(par.aliases),
        ntoa_par=par.ntoa,
        tres_us=par.tres_us,
        remarks=(*par.remarks, *tim.remarks, *_choices(par, clock, kernel), *settled, *doubts),
        tim_files=tuple(str(Path(file).absolute()) for file in tim.files),
        clock_files=tables,
        ephemeris_file=kernel.path,
    )
    return model, toas, info


def _within(tim: TimFile, mjd_range: tuple[float, float] | None, path: Path) -> TimFile:
    mjd = tim.mjd_day + tim.mjd_fraction
    if not len(mjd):
        raise FileFormatError(f"{path}:1: no TOAs are left to load. Check START and FINISH.")
    if mjd_range is None:
        return tim
    first, last = mjd_range
    keep = (mjd >= first) & (mjd <= last)
    if not keep.any():
        raise EnsembleError(
            f"None of the TOAs, which span MJD {mjd.min():.0f} to {mjd.max():.0f}, lie between "
            f"{first:g} and {last:g}. Widen --mjd-range, or leave this pulsar out with --exclude."
        )
    if keep.all():
        return tim
    tim = tim.select(keep)
    text = f"Left out {{count}} TOAs outside MJD {first:g} to {last:g}, as asked."
    return replace(tim, remarks=[*tim.remarks, note("toas-left-out", text, count=int(sum(~keep)))])


def _site_corrections(
    tim: TimFile, par: ParFile, folders: tuple[str, ...]
) -> tuple[np.ndarray, Corrections]:
    """PINT's name for each TOA's site, and the corrections from there to UTC."""
    codes, first, code_of = np.unique(tim.site, return_index=True, return_inverse=True)
    sites = [find_site(code, tim.origin[row]) for code, row in zip(codes, first, strict=True)]
    for site, row in zip(sites, first, strict=True):
        if site.timescale == "tdb":
            raise FileFormatError(
                f"{tim.origin[row]}: this TOA is barycentred, so the clock that measured it is "
                "unknown. Use the arrival times at the observatory."
            )
    names = np.array([site.name for site in sites])[code_of]
    mjd = (tim.mjd_day + tim.mjd_fraction).astype(float)
    return names, site_corrections(names, mjd, folders, par.clock_chain, tim.on_utc)


def _known_only(tim: TimFile, found: Corrections, path: Path) -> TimFile:
    if not (unknown := is_unknown(found)).any():
        return tim
    if unknown.all():
        links = ", ".join(stretch.name for stretch in found.unknown)
        raise MissingDataError(
            f"{path}: every TOA depends on a clock that was not measured ({links}), so none is "
            "left. Supply a table with --clock-dir, or leave this pulsar out with --exclude."
        )
    remarks = [
        note(
            "toas-left-out",
            f"Left out {{count}} TOAs that depend on {clock.link}, which is unknown, as asked.",
            count=int(clock.rows.sum()),
        )
        for clock in unknown_links(found)
    ]
    return replace(tim.select(~unknown), remarks=[*tim.remarks, *remarks])


def _arrivals(tim: TimFile, sites: np.ndarray, correction_us: np.ndarray) -> Arrivals:
    offset_s = np.array([float(flags.get("to", 0)) for flags in tim.flags])
    return Arrivals(
        mjd_day=tim.mjd_day,
        mjd_fraction=tim.mjd_fraction,
        site=sites,
        frequency_mhz=tim.frequency_mhz,
        error_us=tim.error_us,
        flags=[
            {"name": name, **flags}
            for name, flags in zip(tim.name.tolist(), tim.flags, strict=True)
        ],
        correction_s=offset_s + 1e-6 * correction_us,
    )


def _choices(par: ParFile, clock: ClockTable, kernel: Kernel) -> list[Remark]:
    """A note wherever the clock or the ephemeris is not the one that the par file spells out."""
    notes = []
    for what, asked, used in (("clock", par.clock, clock), ("ephemeris", par.ephem, kernel)):
        if asked is None:
            notes.append(note("assumed", f"The par file names no {what}; used {used.name}."))
        elif asked.upper() != used.name.upper():
            text = f"Used the {what} {used.name} where the par file has {asked}."
            notes.append(note("overridden", text))
    return notes
