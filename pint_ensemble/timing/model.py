"""PINT's model for a par file that `formats.par` has put into PINT's dialect."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pint.models import TimingModel
from pint.models.tcb_conversion import convert_tcb_tdb
from pint.toa import TOAs

from ..errors import EnsembleError, FileFormatError
from ..formats.par.file import ParFile
from ..formats.par.lines import Line
from ..values.remark import Remark, note
from .extract import extract
from .private.builder import build_model
from .refit import refit
from .sites import find_site

# tempo2 compares the ends of these windows with the dates of TOAs, which are in UTC.
_WINDOW_ENDS = ("DMXR", "SWXR")
_COUNTS = ("NTOA", "NHARMS", "SWM", "SIFUNC", "TNREDC", "TNDMC", "TNCHROMC", "TNSWC")
# Five sigma, when all the TOAs of a day count as one.
_DECISIVE_CHI2 = 25.0


def make_model(par: ParFile) -> TimingModel:
    """The model, in TDB."""
    for line in par.masks:
        if line.selector[0] == "TEL":
            find_site(line.selector[1], f"{par.path}:{line.number}")
    if site := par.single.get("TZRSITE"):
        find_site(site.value, f"{par.path}:{site.number}")
    text = "\n".join(str(_for_pint(line)) for line in par.lines)
    try:
        model = build_model(text, allow_tcb="raw", allow_name_mixing=True)
        if model.UNITS.value == "TCB":
            ends = {n: model[n].quantity for n in model.params if n.startswith(_WINDOW_ENDS)}
            convert_tcb_tdb(model)
            for name, date in ends.items():
                model[name].quantity = date
    except Exception as error:  # PINT refuses models with errors of many kinds, even assertions.
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        words = reason.replace("'", " ").split()
        number = next((line.number for line in par.lines if line.key in words), 0)
        raise FileFormatError(
            f"{par.path}:{number or 1}: PINT cannot make a model of this file: {reason}. "
            "Correct or add the parameter."
        ) from error
    return model


def _for_pint(line: Line) -> Line:
    if line.key in ("START", "FINISH"):
        return replace(line, free=False)
    if line.key in _COUNTS:
        return Line(line.key, str(round(float(line.value))))
    return line


def settle(model: TimingModel, toas: TOAs, par: ParFile) -> tuple[TimingModel, list[Remark]]:
    """Freeze what cannot be fitted, and refit after an approximate conversion."""
    notes = []
    if unfittable := _unfittable(model, toas):
        for parameter in unfittable:
            parameter.frozen = True
        names = ", ".join(parameter.name for parameter in unfittable)
        notes.append(
            note("ignored", f"PINT cannot fit {names} to these TOAs, so the fit flag is ignored.")
        )
    if par.doubtful_angles and (converted := _from_iau_angles(model, toas)) is not None:
        model = converted
        notes.append(
            note(
                "decided-by-toas",
                "The TOAs show that KIN and KOM follow the IAU's convention, as TEMPO's do, so "
                "they are converted to that of PINT's DDK.",
            )
        )
    if par.approximate:
        model = refit(model, toas)
        notes.append(
            note("refitted", "The model is refitted, because its conversion is only approximate.")
        )
    return model, notes


def _from_iau_angles(model: TimingModel, toas: TOAs) -> TimingModel | None:
    """The model with KIN and KOM taken as the IAU's, if the TOAs plainly prefer that.

    BINARY DDK means one convention to PINT and the other to TEMPO, and nothing in a par file
    says which. The orbit is held, as the file's values were fitted with the right one.
    """
    other = copy.deepcopy(model)
    other.KIN.value, other.KOM.value = 180 - model.KIN.value, 90 - model.KOM.value
    try:
        pulsar, other_us = extract(model, toas), extract(other, toas).residual_us
    except EnsembleError:  # Such TOAs cannot decide, but may still be wanted.
        return None
    orbit, weight = model.components["BinaryDDK"].params, 1 / pulsar.noise.white_us
    kept = [name not in orbit for name in pulsar.info.parameters]
    design = pulsar.design[:, kept] * weight[:, None]
    design /= np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    both = np.column_stack([pulsar.residual_us, other_us]) * weight[:, None]
    left = both - design @ np.linalg.lstsq(design, both, rcond=1e-10)[0]
    as_written, converted = (left**2).sum(axis=0)
    days = len(np.unique(np.floor(pulsar.mjd)))
    return other if as_written - converted > _DECISIVE_CHI2 * max(converted / days, 1) else None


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
