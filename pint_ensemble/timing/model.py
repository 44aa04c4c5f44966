"""PINT's model for a par file that `formats.par` has put into PINT's dialect."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pint.models import TimingModel
from pint.pulsar_ecliptic import OBL
from pint.toa import TOAs

from ..errors import FileFormatError
from ..formats.par.binary import PINT_HARMONICS
from ..formats.par.file import ParFile
from ..formats.par.lines import Line
from ..formats.tim.file import TimFile, repeat_warnings, repeated_rows
from ..values.remark import Remark, note
from .ambiguities import decide
from .failures import pints_reason
from .phase_offsets import add_delays_before_orbit, add_delays_below_horizon, add_own_dms
from .private.builder import build_model, convert_to_tdb
from .refit import refit
from .selected_noise import PLSelectedNoise
from .sites import find_site
from .tempo2_parts import DispersionNodes, keep_harmonics

# tempo2 compares the ends of these windows with the dates of TOAs, which are in UTC.
_WINDOW_ENDS = ("DMXR", "SWXR")
_COUNTS = ("NTOA", "NHARMS", "SWM", "SIFUNC", "TNREDC", "TNDMC", "TNCHROMC", "TNSWC")


def make_model(par: ParFile) -> TimingModel:
    """The model, in TDB."""
    for line in par.masks:
        if line.selector[0] == "TEL":
            find_site(line.selector[1], f"{par.path}:{line.number}")
    if site := par.single.get("TZRSITE"):
        find_site(site.value, f"{par.path}:{site.number}")
    if (ecliptic := par.single.get("ECL")) and ecliptic.value not in OBL:
        raise FileFormatError(
            f"{par.path}:{ecliptic.number}: ECL must be one of {', '.join(OBL)}. Correct it."
        )
    try:
        model = _build(par.lines)
    except Exception as error:  # PINT refuses models with errors of many kinds, even assertions.
        raise _refusal(par, error) from error
    if par.selected_noise:
        model.add_component(PLSelectedNoise(par.selected_noise))
    if par.dm_nodes:
        model.add_component(DispersionNodes(par.dm_nodes))
    if "H4" in par.single and (count := float(par.single["NHARMS"].value)) < PINT_HARMONICS:
        keep_harmonics(model, round(count))
    return model


def _build(lines: list[Line]) -> TimingModel:
    text = "\n".join(str(_for_pint(line)) for line in lines)
    model = build_model(text, allow_tcb="raw", allow_name_mixing=True)
    if model.UNITS.value == "TCB":
        ends = {n: model[n].quantity for n in model.params if n.startswith(_WINDOW_ENDS)}
        convert_to_tdb(model)
        for name, date in ends.items():
            model[name].quantity = date
    return model


def _refusal(par: ParFile, error: Exception) -> FileFormatError:
    """Name the line at fault: by PINT's words, or by finding what the model can be made without."""
    reason = pints_reason(error)
    words = (reason or "").replace("'", " ").split()
    line = next((line for line in par.lines if line.key in words), None) or _culprit(par.lines)
    if reason is None:
        what = line.key if line else "a parameter"
        reason = f"{what} lacks a parameter that goes with it, or has a value that PINT cannot use"
    return FileFormatError(
        f"{par.path}:{(line and line.number) or 1}: PINT cannot make a model of this file: "
        f"{reason}. Correct or add the parameter."
    )


def _culprit(lines: list[Line]) -> Line | None:
    """The first line of the kind, going by its first letters, that keeps PINT from a model."""
    for letters in (4, 2):
        for start in dict.fromkeys(line.key[:letters] for line in reversed(lines)):
            with suppress(Exception):
                _build([line for line in lines if not line.key.startswith(start)])
                return next(line for line in lines if line.key.startswith(start))
    return None


def _for_pint(line: Line) -> Line:
    if line.key in ("START", "FINISH"):
        return replace(line, free=False)
    if line.key in _COUNTS:
        return Line(line.key, str(round(float(line.value))))
    if line.selector and line.spelt.lower() == line.selector[0]:
        return replace(line, selector=(line.spelt, *line.selector[1:]))
    return line


def settle(model: TimingModel, toas: TOAs, par: ParFile) -> tuple[TimingModel, list[Remark]]:
    """Freeze what cannot be fitted, settle ambiguities, and refit after an inexact conversion."""
    notes = []
    if unfittable := _unfittable(model, toas):
        for parameter in unfittable:
            parameter.frozen = True
        names = ", ".join(parameter.name for parameter in unfittable)
        notes.append(
            note("ignored", f"PINT cannot fit {names} to these TOAs, so the fit flag is ignored.")
        )
    add_own_dms(model, toas)
    notes += [decide(model, toas, ambiguity) for ambiguity in par.ambiguities]
    if par.tempo2:
        notes += add_delays_before_orbit(model, toas)
        notes += add_delays_below_horizon(model, toas)
    if par.approximate:
        model = refit(model, toas)
        notes.append(
            note("refitted", "The model is refitted, because its conversion is only approximate.")
        )
    return model, notes


def repeats_under_aliases(tim: TimFile, toas: TOAs) -> list[Remark]:
    """The repeated TOAs that the reader missed, as it does not know a site's other names."""
    rows = repeated_rows(tim, np.asarray(toas.table["obs"]))
    return repeat_warnings(tim, rows - repeated_rows(tim, np.char.lower(tim.site)))


def _unfittable(model: TimingModel, toas: TOAs) -> list[Any]:
    """Free parameters that have no derivative, or are for a site that has no TOAs."""
    derivatives = {*model.phase_deriv_funcs, *model.delay_deriv_funcs}
    sites = set(toas.table["obs"])
    parameters = [getattr(model, name) for name in model.top_level_params]
    for component in [*model.PhaseComponent_list, *model.DelayComponent_list]:
        parameters += [getattr(component, name) for name in component.params]

    def fittable(parameter: Any) -> bool:
        if getattr(parameter, "key", None) == "TEL" and parameter.key_value[0] not in sites:
            return False
        return parameter.name in derivatives or parameter.name.startswith("DMJUMP")

    return [p for p in parameters if not (p.frozen or p.quantity is None or fittable(p))]
