"""Moving TOAs and models to another realization of TT."""

import copy
from dataclasses import replace

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from ..clocks.tables import realization_name, require_cover
from ..errors import EnsembleError
from ..values.clocktable import TT_TAI, ClockTable
from .private.internals import flag_column, pint_session, plain_flags, scalar_times
from .private.offline import Sources, localize_zero_phase, remember, sources_of
from .toas import clock_description
from .which_clock import applied_clock, require_topocentric


def apply_table(toas: TOAs, table: ClockTable) -> TOAs:
    """New TOAs, as if they had been loaded on this table in place of the one that they are on.

    A fitter copies the TOAs' name for their clock into its model, and unmodified PINT reads any
    CLOCK without BIPM as its default table. So here a table TT(X) goes by its twin, TT(BIPM_X).
    """
    if table.name != TT_TAI.name and not table.name.startswith("TT(BIPM"):
        table = replace(table, name=f"TT(BIPM_{table.name[3:-1]})")
    if not isinstance(toas, TOAs):
        raise EnsembleError(f"Expected PINT TOAs, but got {type(toas).__name__}.")
    with pint_session():
        require_topocentric(toas)
        sources = sources_of(toas) or Sources(table, (), None)
        mjd = np.asarray(toas.table["mjd_float"])
        require_cover(table, mjd)
        shift_s = 1e-6 * (table(mjd) - applied_clock(toas, sources.clock_dirs)(mjd))
        moved = _shifted(toas, shift_s)
    for flags, shift in zip(plain_flags(moved), shift_s.tolist(), strict=True):
        flags["clkcorr"] = repr(float(flags.get("clkcorr", 0)) + shift)
    moved.clock_corr_info = clock_description(table)
    remember(moved, Sources(table, sources.clock_dirs, sources.kernel))
    return moved


def model_on_clock(model: TimingModel, clock_name: str) -> TimingModel:
    """A copy of a model whose CLOCK is this one."""
    if not isinstance(model, TimingModel):
        raise EnsembleError(f"Expected a PINT timing model, but got {type(model).__name__}.")
    with pint_session():
        model = copy.deepcopy(model)
    model.CLOCK.value = realization_name(clock_name)
    localize_zero_phase(model)
    return model


def _shifted(toas: TOAs, shift_s: np.ndarray) -> TOAs:
    """A copy with every arrival later by ``shift_s``, a matter of microseconds.

    Over so short a time the observatory moves in a straight line, so no ephemeris is needed.
    """
    bare = copy.copy(toas)
    bare.table = toas.table[:0]
    # Seeding the memo points the copy's own methods at the copy, and leaves the table to us.
    moved = object.__new__(type(toas))
    vars(moved).update(copy.deepcopy(vars(bare), {id(toas): moved}))
    moved.table = table = toas.table.copy()
    table["flags"][:] = flag_column([dict(flags) for flags in plain_flags(toas)])
    table["mjd_float"] += shift_s / 86400
    for column in ("mjd", "tdb"):
        times = np.asarray(table[column])
        jd1 = np.array([time.jd1 for time in times])
        jd2 = np.array([time.jd2 for time in times]) + shift_s / 86400
        times[:] = scalar_times(times, jd1, jd2)
    # Rounded once from the two-part TDB, as a fresh load would round it.
    table["tdbld"][:] = np.longdouble(jd1 - 2400000.5) + jd2
    step_km = table["ssb_obs_vel"].quantity.to_value("km/s") * shift_s[:, None]
    for name in table.colnames:
        if name == "ssb_obs_pos":
            table[name] += step_km
        elif name.startswith("obs_") and name.endswith("_pos"):
            table[name] -= step_km
    return moved
