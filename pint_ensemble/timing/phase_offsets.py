"""Delays of single TOAs that PINT's model cannot hold, as the phase offsets that it can."""

import copy

import astropy.units as u
import numpy as np
from pint.models import TimingModel
from pint.observatory import get_observatory
from pint.observatory.topo_obs import TopoObs
from pint.toa import TOAs

from ..formats.par.flags import OWN_DM
from ..values.remark import Remark, warning
from .ambiguities import are_wanted, phase_inplace
from .private.internals import plain_flags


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


def add_delays_below_horizon(model: TimingModel, toas: TOAs) -> list[Remark]:
    """TOAs that tempo2 simulated hold its troposphere's delay even where the pulsar has set."""
    part, table = model.components.get("TroposphereDelay"), toas.table
    if not (part and part.CORRECT_TROPOSPHERE.value and "tropo_delay" in table.colnames):
        return []
    delay_s, unset = np.zeros(len(toas)), np.asarray(table["tropo_delay"]) == 0
    for name in set(table["obs"][unset]):
        if isinstance(site := get_observatory(name), TopoObs):
            rows, place = unset & (table["obs"] == name), site.earth_location_itrf()
            altitude, tdb = table["alt"].quantity[rows], table["tdbld"][rows]
            slant = part.mapping_function(altitude, place.lat, place.height, tdb)
            zenith_s = part.zenith_delay(place.lat, place.height.to(u.km))  # PINT gives no unit.
            delay_s[rows] = (zenith_s * slant).to_value(u.one)
    turns = -delay_s * float(model.F0.value)
    if not (turns.any() and are_wanted(turns, model, toas)):
        return []
    _add(toas, turns)
    text = (
        "{count} TOAs are from below the horizon, and show the troposphere's delay that tempo2 "
        "gives there, so it is taken off. If they are not simulated, check their site."
    )
    return [warning("decided-by-toas", text, count=int(np.count_nonzero(turns)))]


def _add(toas: TOAs, turns: np.ndarray) -> None:
    toas.table["delta_pulse_number"] += turns
    for row in np.flatnonzero(turns):
        flags = toas.table["flags"][row]
        flags["padd"] = repr(float(flags.get("padd", 0)) + float(turns[row]))
