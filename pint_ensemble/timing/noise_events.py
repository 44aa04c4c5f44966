"""Writing dips, Gaussians, annual terms and the solar wind's density into a PINT model."""

import math
from typing import Any

import astropy.units as u
from pint import dmu
from pint.models import TimingModel
from pint.models.dmwavex import DMWaveX
from pint.models.solar_wind_dispersion import SolarWindDispersion
from pint.models.transient_events import ChromaticGaussianEvent, SimpleExponentialDip

from ..noise.components import DM_PER_US, ChromaticEvent, SolarWind

_SAME_DAYS = 1e-3


def add_event(model: TimingModel, event: ChromaticEvent) -> bool:
    """Give a model an event as a fixed delay, unless it has it. False if PINT cannot hold it."""
    size_s = 1e-6 * event.amplitude_us
    if event.shape == "annual":
        return _add_annual(model, event)
    if event.days < 0:  # The rise of a cusp.
        return False
    if event.shape == "dip":
        if not _has(model, "EXPDIPEP_", event):
            dips, number = _place(model, SimpleExponentialDip, "EXPDIPEP_", "remove_exp_dip")
            dips.add_exp_dip(event.mjd, -size_s, -event.chromatic_index, event.days, number)
    elif not _has(model, "CHROMGAUSS_EPOCH_", event):
        bumps, number = _place(
            model, ChromaticGaussianEvent, "CHROMGAUSS_EPOCH_", "remove_chromatic_gaussian_event"
        )
        shape = math.log10(abs(size_s)), event.chromatic_index, math.log10(event.days)
        bumps.add_chromatic_gaussian_event(event.mjd, *shape, math.copysign(1, size_s), number)
    return True


def add_wind(model: TimingModel, wind: SolarWind) -> bool:
    """Set NE_SW. False if the model has another density already, or the wind varies."""
    if not wind.density or wind.spread:
        return False
    allow_wind(model)
    if model.NE_SW.value and not math.isclose(model.NE_SW.value, wind.density):
        return False
    model.NE_SW.value = wind.density
    return True


def allow_wind(model: TimingModel) -> None:
    """PINT keeps the wind's geometry with its density, so a model needs one, even of 0."""
    if "SolarWindDispersion" not in model.components:
        model.add_component(SolarWindDispersion(), validate=False)


def _has(model: TimingModel, prefix: str, event: ChromaticEvent) -> bool:
    dates = (model[name].value for name in model.params if name.startswith(prefix))
    return any(date is not None and abs(date - event.mjd) < _SAME_DAYS for date in dates)


def _place(model: TimingModel, kind: Any, prefix: str, remove: str) -> tuple[Any, int]:
    """The component, and the next free number in it. A new one comes with an empty first event."""
    if kind.__name__ not in model.components:
        model.add_component(kind(), setup=False, validate=False)
        getattr(model.components[kind.__name__], remove)(1)
    component = model.components[kind.__name__]
    numbers = [int(name.removeprefix(prefix)) for name in component.params if prefix in name]
    return component, max(numbers, default=0) + 1


def _add_annual(model: TimingModel, event: ChromaticEvent) -> bool:
    if "DMWaveX" in model.components:
        return _has(model, "DMWXEPOCH", event)
    waves = DMWaveX()
    waves.DMWXEPOCH.value = event.mjd
    waves.DMWXFREQ_0001.quantity = 1 / (event.days * u.day)
    waves.DMWXCOS_0001.quantity = event.amplitude_us * DM_PER_US * dmu
    waves.DMWXSIN_0001.quantity = 0 * dmu
    waves.DMWXCOS_0001.frozen = waves.DMWXSIN_0001.frozen = True
    model.add_component(waves, validate=False)
    return True
