"""From a par file and a tim file to PINT's objects."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from ..arguments import require_path
from ..clocks.by_site import site_warnings
from ..clocks.provenance import (
    Policy,
    check_policy,
    is_of_stretch,
    refuse_unknown,
    stated_chain_warnings,
    unknown_links,
    unknown_warnings,
)
from ..clocks.span import file_span_warnings
from ..clocks.superseded import superseded_warnings
from ..clocks.tables import (
    DEFAULT_CLOCK,
    Folders,
    default_realization,
    existing_folders,
    find_realization,
    local_table,
    means_default,
    realization_file,
    require_cover,
)
from ..errors import warn_of
from ..formats.par.file import ParFile, read_par
from ..formats.par.stated import NOTHING_STATED, Stated
from ..formats.tim.file import read_tim
from ..noise.precision import InverseCovariance
from ..values.clocktable import ClockTable
from ..values.info import Info
from ..values.pulsar import Noise, Pulsar
from ..values.remark import Remark, note, warning
from .arrivals import arrivals_of, corrections_for, known_only, within
from .clock_uncertainty import add_stored_uncertainty
from .columns import add_ecliptic_velocity, add_troposphere
from .ephemerides import DEFAULT_EPHEMERIS, Kernel, find_kernel, is_kernel_file
from .extract import extract_inplace
from .members import warnings_for_file
from .model import make_model, repeats_under_aliases, settle
from .private.internals import pint_session
from .private.offline import Sources, localize_zero_phase, remember
from .private.shortcuts import reads_times
from .toas import make_toas
from .which_clock import Applied
from .wraps import clear_of_wraps

File = str | os.PathLike

_MAX_TRES_RATIO = 10.0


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
    with PINT's own fitters, with or without a network. A tempo2 model whose residuals come near
    half a turn is refitted, with a warning, since those fitters would lose count of the turns.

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
        for_fitters=True,
    )
    remarks, clock = [r for r in info.remarks if not is_of_stretch(r)], model.CLOCK.value
    sites, found = toas.ensemble_applied.sites, toas.ensemble_applied.corrections
    remarks += site_warnings([(found.mjd, sites, unknown_links(found))])
    if table := info.clock_files.get(realization_file(clock)):
        remarks += file_span_warnings(clock, table, toas.get_mjds().value)
        remarks += warnings_for_file(model, clock, table)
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
    for_fitters: bool = False,
) -> tuple[TimingModel, TOAs, Info]:
    """The model, the TOAs, and what loading found, for ``Pulsar.info``."""
    folders = existing_folders(clock_dirs)
    with pint_session():
        read = read_par(Path(par), stated)
        model, toas, info = _load(read, Path(tim), ephem, folders, mjd_range, unknown_clocks)
        if for_fitters and (read.tempo2 or read.single["UNITS"].value == "TCB"):
            model, remarks = clear_of_wraps(model, toas)
            info = info.with_remarks(*remarks)
        if "AbsPhase" not in model.components:
            model.add_tzr_toa(toas)
        localize_zero_phase(model, folders)
        if for_fitters and (line := read.clock_uncertainty):
            add_stored_uncertainty(model, line.value, folders, f"{read.path}:{line.number}")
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
        model, toas, info = _load(
            par, tim, ephem, clock_dirs, mjd_range, unknown_clocks, for_user=False
        )
        pulsar = extract_inplace(model, toas, par.name, clock_dirs, info)
        del model, toas
    return replace(pulsar, info=pulsar.info.with_remarks(*_tres_warnings(pulsar, par)))


def _tres_warnings(pulsar: Pulsar, par: ParFile) -> list[Remark]:
    """Compare after a fit, which takes up what another clock or ephemeris does to the model."""
    white_us, limit_us = pulsar.noise.white_us, _MAX_TRES_RATIO * (par.tres_us or np.inf)
    total_weight = np.sum(white_us**-2.0)
    if np.sum((pulsar.residual_us / white_us) ** 2) / total_weight <= limit_us**2:
        return []
    fit = InverseCovariance(replace(pulsar, noise=Noise.undescribed(white_us))).fit()
    rms_us = np.sqrt(np.sum(fit.whitened**2) / total_weight)
    if rms_us <= limit_us:
        return []
    text = (
        f"the residuals' rms is {rms_us:.3g} µs even after a fit, and TRES is {par.tres_us:g}. "
        "Check that the par and tim files belong together, and the clock tables and ephemeris."
    )
    return [warning("rms-above-tres", text, f"{par.path}:{par.single['TRES'].number}")]


def _load(
    par: ParFile,
    tim_path: Path,
    ephem: File | None,
    folders: tuple[str, ...],
    mjd_range: tuple[float, float] | None,
    unknown_clocks: Policy,
    *,
    for_user: bool = True,
) -> tuple[TimingModel, TOAs, Info]:
    check_policy(unknown_clocks)
    tim = within(par.select(read_tim(tim_path)), mjd_range, tim_path)
    if unknown_clocks == "drop":
        tim = known_only(tim, corrections_for(tim, par, folders)[1], tim_path)
    par, tim = par.bind(tim)
    kernel = find_kernel(ephem or par.ephem or DEFAULT_EPHEMERIS)
    if means_default(par.clock):
        clock = default_realization(float(tim.mjd.max()), folders)
    else:
        clock = find_realization(str(par.clock), folders)
    sites, found = corrections_for(tim, par, folders)
    origin, tables = np.array(tim.origin), dict(found.files)
    require_cover(clock, found.mjd, origin)
    if unknown_clocks == "refuse":
        refuse_unknown(found, origin)
    arrivals = arrivals_of(tim, sites, found.offset_us + clock(found.mjd))
    warnings = [
        *stated_chain_warnings(par.clock_chain, clock.name, folders),
        *found.remarks,
        *unknown_warnings(found, origin),
        *superseded_warnings([clock]),
    ]
    if len(clock.mjd):
        filename = realization_file(clock.name)
        tables[filename] = str(local_table(filename, folders))

    model = make_model(par)
    model.CLOCK.value, model.EPHEM.value = clock.name, kernel.name
    localize_zero_phase(model, folders)
    planets = "PLANET_SHAPIRO" in model.params and bool(model.PLANET_SHAPIRO.value)
    toas = make_toas(arrivals, clock, kernel, planets=planets, times=for_user or reads_times(model))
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
        remarks=(*par.remarks, *tim.remarks, *_choices(par, clock, kernel), *settled, *warnings),
        tim_files=tuple(str(Path(file).absolute()) for file in tim.files),
        clock_files=tables,
        ephemeris_file=kernel.path,
    )
    return model, toas, info


def _choices(par: ParFile, clock: ClockTable, kernel: Kernel) -> list[Remark]:
    """A note wherever the clock or the ephemeris is not the one that the par file spells out."""
    notes = []
    for what, asked, used in (("clock", par.clock, clock), ("ephemeris", par.ephem, kernel)):
        if asked is None:
            notes.append(note("assumed", f"The par file names no {what}; used {used.name}."))
        elif asked.upper() != used.name.upper():
            text = f"Used the {what} {used.name} where the par file has {asked}."
            notes.append(note("overridden", text))
    if means_default(par.clock) and clock.name != DEFAULT_CLOCK:
        text = (
            f"Its TOAs run past the end of {DEFAULT_CLOCK}, which PINT would use, so they are all "
            f"on {clock.name}, the newest at hand."
        )
        notes.append(note("assumed", text))
    return notes
