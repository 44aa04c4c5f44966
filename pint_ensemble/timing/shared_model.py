"""The spin, position and orbit of a timing model, kept apart from what belongs to its release."""

from collections.abc import Sequence

import numpy as np
from erfa import DJM0
from pint import dmu
from pint.models import TimingModel
from pint.models.parameter import maskParameter
from pint.toa import TOAs

from ..values.merging import SharedModel

_SHARED = ("spindown", "astrometry", "pulsar_system", "dispersion_constant", "pl_red", "pl_DM")
_TABULATED_DM = ("DMX_", "DMOFF", "DMWXSIN")


def shared_model_of(
    model: TimingModel, toas: TOAs, parameters: Sequence[str], mean_turns: float | None
) -> SharedModel:
    """What `merge` needs to put these TOAs on another release's model."""
    tdb = np.asarray(toas.table["tdbld"], dtype=np.longdouble)
    day = np.floor(tdb)
    observatory_km = toas.table["ssb_obs_pos"].quantity.to_value("km")
    geometry = np.column_stack([day, tdb - day, observatory_km]).astype(float)
    tabulated = any(name.startswith(_TABULATED_DM) for name in model.params)
    dm = np.zeros(len(toas)) + model.total_dm(toas).to_value(dmu)
    settings = {name: _setting(model, name) for name in parameters}
    return SharedModel(_lines(model), geometry, dm.astype(float), tabulated, settings, mean_turns)


def _setting(model: TimingModel, name: str) -> tuple[str, float]:
    """JUMPs and DMX windows are numbered by their place in a par file, which says nothing."""
    if name in ("Offset", "PHOFF"):
        return name, 0.0
    parameter = getattr(model, name)
    if isinstance(parameter, maskParameter):
        name = " ".join(map(str, [parameter.prefix, parameter.key, *parameter.key_value]))
    elif name.startswith("DMX_"):
        # A parameter's own value goes through a slow conversion to extended precision.
        ends = (getattr(model, f"DMXR{n}{name[3:]}").quantity for n in (1, 2))
        name = "DMX " + " ".join(f"{end.jd1 - DJM0 + end.jd2:.6f}" for end in ends)
    return name, float(parameter.value or 0)


def _lines(model: TimingModel) -> str:
    """The par file of the shared components alone."""
    parameters = [model[name] for name in ("BINARY", "BINARY2") if name in model]
    for component in model.components.values():
        if component.category.startswith(_SHARED):
            parameters += [getattr(component, name) for name in component.params]
    lines = (p.as_parfile_line() for p in parameters if p.quantity is not None)
    return "PSR shared\nUNITS TDB\n" + "".join(lines)
