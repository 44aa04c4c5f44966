"""Delays of single TOAs that PINT's model cannot hold, as the phase offsets that it can."""

import copy
from collections.abc import Collection

import astropy.units as u
import numpy as np
from pint.models import TimingModel
from pint.observatory import get_observatory
from pint.observatory.topo_obs import TopoObs
from pint.toa import TOAs

from ..formats.par.flags import OWN_DM
from ..values.remark import Remark, note, warning
from .ambiguities import are_wanted, phase_inplace
from .private.internals import plain_flags

#: PINT's categories of the delays that it takes off after the orbit, and tempo2 before.
DISPERSIVE, PROFILE = ("chromatic_constant", "chromatic_cmx", "dmwavex"), "frequency_dependent"
#: The release of tempo2 that took up PINT's order for FD.
FD_MOVED_IN = "2026.09.1"
_NEGLIGIBLE_S, _WARN_S = 1e-9, 1e-8


def add_own_dms(model: TimingModel, toas: TOAs) -> None:
    """Turn each TOA's own offset of DM into the phase that the model gives so much more DM."""
    extra = np.array([float(entry.get(OWN_DM, 0)) for entry in plain_flags(toas)])
    if not (most := np.abs(extra).max()):
        return
    more = copy.deepcopy(model)
    more.DM.value += most
    change = phase_inplace(more, toas) - phase_inplace(copy.deepcopy(model), toas)
    _add(toas, extra / most * np.asarray(change.int + change.frac, dtype=float))
    for row in np.flatnonzero(extra):
        del toas.table["flags"][row][OWN_DM]


def turns_below_horizon(model: TimingModel, toas: TOAs) -> np.ndarray:
    """tempo2's phases less PINT's, since it has a troposphere even where the pulsar has set."""
    part, table = model.components.get("TroposphereDelay"), toas.table
    if not (part and part.CORRECT_TROPOSPHERE.value and "tropo_delay" in table.colnames):
        return np.zeros(len(toas))
    delay_s, unset = np.zeros(len(toas)), np.asarray(table["tropo_delay"]) == 0
    for name in set(table["obs"][unset]):
        if isinstance(site := get_observatory(name), TopoObs):
            rows, place = unset & (table["obs"] == name), site.earth_location_itrf()
            altitude, tdb = table["alt"].quantity[rows], table["tdbld"][rows]
            slant = part.mapping_function(altitude, place.lat, place.height, tdb)
            zenith_s = part.zenith_delay(place.lat, place.height.to(u.km))  # PINT gives no unit.
            delay_s[rows] = (zenith_s * slant).to_value(u.one)
    return -delay_s * float(model.F0.value)


def add_delays_below_horizon(model: TimingModel, toas: TOAs) -> list[Remark]:
    """TOAs that tempo2 simulated hold those delays."""
    turns = turns_below_horizon(model, toas)
    if not (turns.any() and are_wanted(turns, model, toas)):
        return []
    _add(toas, turns)
    text = (
        "{count} TOAs are from below the horizon, and show the troposphere's delay that tempo2 "
        "gives there, so it is taken off. If they are not simulated, check their site."
    )
    return [warning("decided-by-toas", text, count=int(np.count_nonzero(turns)))]


def turns_by_order(model: TimingModel, toas: TOAs, categories: Collection[str]) -> np.ndarray:
    """What the phases gain if these delays are taken off before the orbit, and not after it.

    That is the delay times the orbit's v/c. It is given as zero if it is under a nanosecond.
    """
    order = [part.category for part in model.DelayComponent_list]
    orbits = [n for n, category in enumerate(order) if category.startswith("pulsar_system")]
    if not orbits or not set(order[orbits[0] :]) & set(categories):
        return np.zeros(len(toas))
    moved = copy.deepcopy(model)
    later = moved.DelayComponent_list[orbits[0] :]
    later.sort(key=lambda part: part.category not in categories)
    moved.DelayComponent_list[orbits[0] :] = later
    change = phase_inplace(moved, toas) - phase_inplace(copy.deepcopy(model), toas)
    turns = np.asarray(change.int + change.frac, dtype=float)
    return turns if turns.std() > _NEGLIGIBLE_S * model.F0.value else np.zeros(len(toas))


def add_delays_before_orbit(model: TimingModel, toas: TOAs) -> list[Remark]:
    """Follow tempo2's order of delays. For FD, which it has changed, the TOAs may object."""
    remarks = []
    if (turns := turns_by_order(model, toas, DISPERSIVE)).any():
        _add(toas, turns)
        text = "As in tempo2, the CM and annual DM delays are taken off before the orbit."
        remarks.append(note("unlike-pint", text))
    if not (turns := turns_by_order(model, toas, [PROFILE])).any():
        return remarks
    _add(toas, turns)
    text = f"FD is taken off before the orbit, as in tempo2 before {FD_MOVED_IN}"
    if are_wanted(-turns, model, toas):
        _add(toas, -turns)
        text = f"The TOAs show that FD comes after the orbit, as in PINT and tempo2 {FD_MOVED_IN}."
        return [*remarks, note("decided-by-toas", text)]
    if turns.std() < _WARN_S * model.F0.value:
        return [*remarks, note("unlike-pint", f"{text}. The other order is under 10 ns away.")]
    rms_ns = 1e9 * turns.std() / model.F0.value
    text += f". PINT's order would move the residuals by {rms_ns:.0f} ns rms."
    return [*remarks, warning("unlike-pint", text)]


def _add(toas: TOAs, turns: np.ndarray) -> None:
    toas.table["delta_pulse_number"] += turns
    for row in np.flatnonzero(turns):
        flags = toas.table["flags"][row]
        flags["padd"] = repr(float(flags.get("padd", 0)) + float(turns[row]))
