"""A model and its TOAs as files from which another program gets the residuals that we get."""

import copy
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import astropy.units as u
import erfa
import numpy as np
import pint
from astropy.time import Time
from pint.models import TimingModel
from pint.models.parameter import maskParameter
from pint.toa import TOAs

from ..clocks.chains import ON_UTC
from ..clocks.tables import local_table, realization_file
from ..errors import MissingDataError
from ..formats.export.tempo2 import (
    MOVED_SITES_M,
    SAME_SITES,
    Lines,
    for_tempo2,
    lost_terms,
    unknown_delays,
)
from ..formats.export.tim import Rows, format_tim
from ..formats.par.binary import PINT_HARMONICS
from ..formats.par.keywords import FREE_BY_DEFAULT
from ..values.remark import Remark, note, warning
from ..version import MADE_BY
from .columns import view_of
from .observatories import place_m
from .phase_offsets import DISPERSIVE, FD_MOVED_IN, PROFILE, turns_below_horizon, turns_by_order
from .private.builder import build_model
from .private.internals import pint_session, plain_flags
from .private.offline import localize_zero_phase, sources_of
from .private.shortcuts import flag_of, freeze
from .sites import describe, pints_correction_us, site_corrections
from .which_clock import applied_corrections

Program = Literal["pint", "tempo2"]

_NEGLIGIBLE_S = 1e-9
#: Flags that have had their effect already, or that we write afresh.
_SPENT = ("name", "format", "clkcorr", "phase", "pn", "to", "padd", "to_clock", "on_utc")
#: Flags that had no effect here, but would have one in tempo2.
_OBEYED_BY_TEMPO2 = ("addsat", "dm", "dme", "dmo", "radd", "pnadd")
_TEMPO2_SITES = {"geocenter": "coe"}
_TEMPO2_FLAG_LENGTH = 30


@dataclass(frozen=True)
class Written:
    """The text of the two files, and what had to be done to them."""

    par: str
    tim: str
    remarks: list[Remark]

    def files(self, stem: str) -> dict[str, str]:
        stem = re.sub(r"[^\w+-]", "_", stem)
        return {f"par/{stem}.par": self.par, f"tim/{stem}.tim": self.tim}


def write_pair(
    model: TimingModel, toas: TOAs, residual_us: np.ndarray, heading: str, program: Program = "pint"
) -> Written:
    """The files. The residuals only tell which turn each TOA belongs to."""
    with pint_session():
        sources, applied = sources_of(toas), getattr(toas, "ensemble_applied", None)
        folders, chain = sources.clock_dirs if sources else (), applied.stated if applied else ()
        rows, model = _as_recorded(toas), copy.deepcopy(model)
        localize_zero_phase(model, folders)
        model.NTOA.value = len(toas)
        remarks = _match_clocks(rows, toas, folders, chain, program) if applied else []
        remarks += _match_phases(rows, model, toas, residual_us, program)
        spelling = _plain_selections(rows, model, toas, program)
        if program == "tempo2" and "AstrometryEcliptic" in model.components:
            model = model if model.ECL.value == "IERS2003" else model.as_ECL(ecl="IERS2003")
        lines = _lines(model, program) + _chain_lines(chain, str(model.CLOCK.value), folders)
    comments = [heading, f"Written by {MADE_BY}", f"PINT_version: {pint.__version__}"]
    if program == "tempo2":
        _respell_groups(lines, model, spelling)
        lines, lost = for_tempo2(lines, float(np.ptp(toas.table["mjd_float"])))
        remarks += lost + _position_warnings(rows.site)
        rows, comments = _for_tempo2(rows), comments[:-1]
    par = [f"# {comment}" for comment in comments]
    par += [f"{key:<15} {' '.join(words)}" for key, *words in lines]
    return Written("\n".join([*par, ""]), format_tim(rows, comments, spelling), remarks)


def _as_recorded(toas: TOAs) -> Rows:
    """With every correction taken off again, and a day with a leap second counted as any other."""
    flags, table = plain_flags(toas), toas.table
    jd = np.array([(time.jd1, time.jd2) for time in np.asarray(table["mjd"])]).T
    correction_s = np.array([float(entry.get("clkcorr", 0)) for entry in flags])
    recorded = Time(*jd, format="jd", scale="utc") - correction_s * u.s
    day = np.floor(recorded.jd1 - 2400000.5 + recorded.jd2.astype(np.longdouble)).astype(int)
    today, tomorrow = (erfa.dat(*erfa.jd2cal(2400000.5, day + ahead)) for ahead in (0, 1))
    fraction = (recorded.jd1 - 2400000.5 - day + recorded.jd2) * (1 + (tomorrow - today) / 86400)
    rows = Rows(
        mjd_day=day,
        mjd_fraction=np.maximum(fraction, 0),
        frequency_mhz=np.asarray(table["freq"], dtype=float),
        error_us=np.asarray(table["error"], dtype=float),
        site=np.asarray(table["obs"]).tolist(),
        name=[entry.get("name", "unk") for entry in flags],
        flags=[{k: v for k, v in entry.items() if k not in _SPENT and v} for entry in flags],
    )
    rows.set("to", np.array([float(entry.get("to", 0)) for entry in flags]))
    return rows


def _match_clocks(
    rows: Rows, toas: TOAs, folders: tuple[str, ...], chain: tuple[str, ...], program: Program
) -> list[Remark]:
    """Add to -to whatever the program's own site corrections will lack."""
    ours, sites = applied_corrections(toas, folders), np.array(rows.site)
    mjd, on_utc = rows.mjd_day + rows.mjd_fraction, ours.chains.get(ON_UTC, False)
    theirs_us, remarks = ours.offset_us.copy(), []
    # PINT has the repository's tables, and not those that a release prefers to them.
    first = tuple(sorted(folders, key=lambda folder: not Path(folder, "index.txt").is_file()))
    for name in np.unique(sites):
        here = sites == name
        try:
            if program == "pint":
                theirs_us[here] = pints_correction_us(name, mjd[here], first)
            else:  # Our chains are tempo2's, but it knows of no TOA that is on UTC already.
                theirs_us[here] = site_corrections(sites[here], mjd[here], folders, chain).offset_us
        except MissingDataError as error:
            text = f"The written files may give other residuals at {name} than ours. {error}"
            remarks.append(warning("clock-unmatched", text))
    lacking_s = (1e-6 * (ours.offset_us - theirs_us)).round(11)
    rows.set("to", lacking_s + [float(flags.get("to", 0)) for flags in rows.flags])
    rows.set("to_clock", lacking_s)
    on_earth = np.isin(sites, [name for name in np.unique(sites) if describe(name).on_earth])
    for row in np.flatnonzero(on_utc & on_earth):
        rows.flags[row]["on_utc"] = "y"
    text = (
        f"For {{count}} TOAs {'PINT' if program == 'pint' else program} would correct the site's "
        "clock otherwise, so their -to flags make up the difference."
    )
    count = int(np.count_nonzero(np.abs(lacking_s) > _NEGLIGIBLE_S))
    return remarks + ([note("clock-matched", text, count=count)] if count else [])


def _match_phases(
    rows: Rows, model: TimingModel, toas: TOAs, residual_us: np.ndarray, program: Program
) -> list[Remark]:
    """Put in -padd what the program's model will lack, and number any ambiguous turns."""
    table, spin_hz = toas.table, float(model.F0.value)
    added = np.array(table["delta_pulse_number"], dtype=float)
    added -= (whole := added.round())
    turns = 1e-6 * residual_us * spin_hz
    numbers: Any = np.asarray(table["pulse_number"]) if "pulse_number" in table.colnames else np.nan
    if np.isfinite(numbers).all() and model.TRACK.value != "0":
        numbers = numbers - whole
    elif np.ptp(turns) > 0.25:
        phase = _phase(copy.deepcopy(model), toas, "AbsPhase" in model.components) + added - turns
        numbers = np.round(phase - (phase[0] - np.round(phase[0])))
    else:
        numbers = None
    if numbers is not None:
        model.TRACK.value = "-2"
        for flags, number in zip(rows.flags, numbers, strict=True):
            flags["pn"] = str(int(number))

    lacking, remarks = (_pint_lacks if program == "pint" else _tempo2_lacks)(model, toas)
    rows.set("padd", added + lacking, 1e-12 * spin_hz)
    return remarks


def _pint_lacks(model: TimingModel, toas: TOAs) -> tuple[np.ndarray, list[Remark]]:
    """Our phases less those that PINT gets from the text as it is written."""
    lines = _lines(model, "pint")
    lacking = _excess(copy.deepcopy(model), _built(lines, set()), toas)
    if not lacking.any():
        return lacking, []
    what = "differs in its model"
    if ["NHARMS", str(PINT_HARMONICS)] in lines:
        what = "sums more harmonics of the Shapiro delay"
    return lacking, [note("delay-fixed", f"PINT {what}, so {_held(lacking, model)}.")]


def _tempo2_lacks(model: TimingModel, toas: TOAs) -> tuple[np.ndarray, list[Remark]]:
    """Our phases less tempo2's. It knows the parts that we add to PINT's models."""
    lines, remarks = _lines(model, "pint"), []
    lacking, known = np.zeros(len(toas)), model
    if lost := lost_terms(lines):
        known = _built(lines, unknown_delays(lines))
        lacking = _excess(_built(lines, set()), copy.deepcopy(known), toas)
        outcome = _held(lacking, model) if lacking.any() else "its fits will lack that"
        remarks.append(warning("delay-fixed", f"tempo2 has no {', '.join(lost)}, so {outcome}."))
    by_profile = turns_by_order(known, toas, [PROFILE])
    if rms_ns := 1e9 * by_profile.std() / model.F0.value:
        text = (
            f"The files are for a tempo2 before {FD_MOVED_IN}, which takes FD off before the "
            f"orbit. A later one will differ by {rms_ns:.1f} ns rms."
        )
        remarks.append(warning("unlike-tempo2", text))
    lacking -= by_profile + turns_by_order(known, toas, DISPERSIVE)
    return lacking - turns_below_horizon(model, toas), remarks


def _excess(model: TimingModel, other: TimingModel, toas: TOAs) -> np.ndarray:
    """The difference in turns of two models that are not wanted afterwards, if it matters."""
    turns = _phase(model, toas) - _phase(other, toas)
    turns = (turns - np.median(turns)).astype(float)
    return turns if np.ptp(turns) > 1.5 * _NEGLIGIBLE_S * model.F0.value else np.zeros(len(toas))


def _held(turns: np.ndarray, model: TimingModel) -> str:
    return f"the -padd flags hold a fixed delay of {1e9 * turns.std() / model.F0.value:.3g} ns rms"


def _position_warnings(sites: Iterable[str]) -> list[Remark]:
    """For each site that tempo2 lacks, places elsewhere, or has not been checked at."""
    remarks = []
    for site in sorted({*sites} - SAME_SITES):
        if (place := place_m(site)) is not None:
            theirs = "tempo2 may lack it, or place it elsewhere"
            if site in MOVED_SITES_M:
                theirs = f"tempo2 2025.02.1 places it {MOVED_SITES_M[site]} m away"
            text = (
                f"Our residuals have PINT's position of {site}, and {theirs}. In "
                "$TEMPO2/observatory/observatories.dat it needs the coordinates "
                f"{' '.join(f'{x:.3f}' for x in place)}."
            )
            remarks.append(warning("unlike-tempo2", text))
    return remarks


def _built(lines: Lines, without: set[str]) -> TimingModel:
    text = "\n".join(" ".join(line) for line in lines if line[0] not in without)
    if any(key.startswith("XR1_") for key in without):  # With no pieces, PINT's has no delay.
        text = text.replace("BT_piecewise", "BT")
    return build_model(text, allow_name_mixing=True)


def _phase(model: TimingModel, toas: TOAs, absolute: bool = False) -> np.ndarray:
    """In turns, by a model that is not wanted afterwards."""
    phase = model.phase(freeze(model, toas), abs_phase=absolute)
    return phase.int.value.astype(np.longdouble) + phase.frac.value


def _plain_selections(
    rows: Rows, model: TimingModel, toas: TOAs, program: Program
) -> dict[str, str]:
    """Give a new flag to the TOAs of any selection that the program would make differently.

    Returns the one spelling of each flag that selects. tempo2 scales errors flag by flag, so
    those of EQUADs come first.
    """
    view, taken = view_of(toas), set().union(*rows.flags)
    unused = (f"select{n}" for n in itertools.count(1) if f"select{n}" not in taken)
    made: dict[tuple[bool, tuple[int, ...]], str] = {}
    spelling: dict[str, str] = {}
    masks: list[Any] = [model[name] for name in model.params]
    masks = [mask for mask in masks if isinstance(mask, maskParameter) and mask.value is not None]
    equads = [flag_of(mask) for mask in masks if mask.prefix == "EQUAD"]
    several = len({*equads} - {None}) + equads.count(None) > 1
    for mask in masks:
        flag = flag_of(mask)
        # An EFAC must come after every EQUAD, and so may share a flag only if that is their one.
        apart = program == "tempo2" and mask.prefix == "EFAC" and several and flag in equads
        long = flag and max(len(flag), len(str(mask.key_value[0]))) > _TEMPO2_FLAG_LENGTH
        if flag in _SPENT or (program == "tempo2" and (not flag or long)) or apart:
            chosen = tuple(mask.select_toa_mask(view).tolist())
            if (apart, chosen) not in made:
                made[apart, chosen] = next(unused)
            flag = made[apart, chosen]
            for row in chosen:
                rows.flags[row][flag] = "y"
            mask.key, mask.key_value = f"-{flag}", ["y"]
        if flag:
            mask.key = "-" + spelling.setdefault(flag, mask.key.lstrip("-"))
    first = {flag_of(mask) for mask in masks if mask.prefix == "EQUAD"}
    return dict(sorted(spelling.items(), key=lambda item: item[0] not in first))


def _respell_groups(lines: Lines, model: TimingModel, spelling: dict[str, str]) -> None:
    """Make group noise select by the flags as they are written, since tempo2 heeds their case."""
    noises = getattr(model.components.get("PLSelectedNoise"), "selected_noises", ())
    selectors = [noise.flag for noise in noises if noise.flag]
    groups = [line for line in lines if line[0] == "TNGroupNoise"]
    for line, (flag, value) in zip(groups, selectors, strict=True):
        line[1:3] = f"-{spelling.get(flag[1:], flag[1:])}", value


def _lines(model: TimingModel, program: Program) -> Lines:
    """Under PINT's own names, but for CLK, which both programs know."""
    for name in model.params:
        parameter = model[name]
        getattr(parameter, "param_comp", parameter).use_alias = parameter.use_alias = None
    text = model.as_parfile(include_info=False)
    if program == "pint" and "H4" in model.params and model.H4.value is not None:
        text = re.sub(r"(?m)^NHARMS\s+[0-6]\b.*", f"NHARMS {PINT_HARMONICS}", text)
    lines = [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]
    for line in lines:
        if len(line) == 2 and FREE_BY_DEFAULT.fullmatch(line[0]):
            line.append("0")
    nodes = program == "tempo2" and "DispersionNodes" in model.components
    return [
        ["CLK" if key == "CLOCK" else key, *words]
        for key, *words in lines
        if not (nodes and key.startswith("DMX"))
    ]


def _chain_lines(chain: tuple[str, ...], clock: str, folders: tuple[str, ...]) -> Lines:
    """Those that were obeyed, now ending in this clock. tempo2 would pass over any other."""
    lines: Lines = [[]]
    for table in chain:
        last = table.startswith("tai2tt_")
        lines[-1].append(realization_file(clock) if last else table)
        lines += [[]] * last
    return [
        ["CLK_CORR_CHAIN", *line]
        for line in lines
        if line and all("tai" in table or local_table(table, folders) for table in line)
    ]


def _for_tempo2(rows: Rows) -> Rows:
    flags = [
        {
            f"{key}_unused" if key in _OBEYED_BY_TEMPO2 else key: value
            for key, value in toa_flags.items()
        }
        for toa_flags in rows.flags
    ]
    return replace(rows, flags=flags, site=[_TEMPO2_SITES.get(site, site) for site in rows.site])
