"""One release's spin, position and orbit, evaluated by PINT at any release's TOAs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from math import factorial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table
from numpy.polynomial import Polynomial
from pint.models import TimingModel
from pint.toa import TOAs

from ..noise.parameters import PowerLaw
from ..signals.spectra import YEAR_DAYS
from .private.builder import build_model
from .private.internals import flag_column, pint_session
from .private.shortcuts import freeze

_OTHER_FRAME = {"RAJ": "ELONG", "DECJ": "ELAT", "PMRA": "PMELONG", "PMDEC": "PMELAT"}
_OTHER_FRAME |= {value: key for key, value in _OTHER_FRAME.items()}
#: Terms that mean the same in every model that has them, and are linear about zero.
_FROM_ZERO = re.compile(r"F\d+|PX|PM[A-Z]+|(PB|A1|OM|E|EPS1|EPS2)DOT")
_LAWS = {"red": "PLRedNoise", "dm": "PLDMNoise"}


class Part(Enum):
    """What releases can share. The values are PINT's categories of components."""

    SPIN = "spindown"
    POSITION = "astrometry"
    ORBIT = "pulsar_system"


@dataclass(frozen=True, eq=False)
class Prediction:
    """The pulse's phase at each TOA, never wrapped, and the two delays that went into it."""

    turns: np.ndarray
    delay_us: dict[Part, np.ndarray]


class Evaluator:
    """The model in a `SharedModel`'s lines.

    Attributes
    ----------
    free
        The fitted parameters, each with the part that it belongs to.
    dm
        The DM polynomial, of the MJD.
    laws
        The power laws of the red and DM noise.
    """

    def __init__(self, par: str) -> None:
        self._par = par
        model = _built(par)
        self.spin_hz = float(model.F0.value)
        self._parts = {
            name: part
            for component in model.components.values()
            for part in Part
            if component.category.startswith(part.value)
            for name in component.params
        }
        self.free = {name: part for name, part in self._parts.items() if not model[name].frozen}
        self._held = {n for n in self._parts if _FROM_ZERO.fullmatch(n) and model[n].value}
        self.dm = _dm_polynomial(model)
        self.laws = {
            kind: _law(kind, model.components[name])
            for kind, name in _LAWS.items()
            if name in model.components
        }
        self._unused: TimingModel | None = model

    def predict(self, geometry: np.ndarray) -> Prediction:
        with pint_session():
            model = self._model()
            toas = freeze(model, _bare_toas(geometry))
            delay = model.delay(toas)
            geometric = model.solar_system_geometric_delay(toas)
            turns = model.spindown_phase(toas, delay).to_value(u.one)
        parts = {Part.POSITION: geometric, Part.ORBIT: delay - geometric}
        return Prediction(turns, {part: value.to_value("us") for part, value in parts.items()})

    def design(
        self, geometry: np.ndarray, others: Sequence["Evaluator"]
    ) -> tuple[np.ndarray, dict[str, Part]]:
        """The derivatives in µs, by whatever this model or another needs, and their names."""
        with pint_session():
            model = self._model()
            for name in model.free_params:
                model[name].frozen = name not in self.free
            wanted = {name for other in others for name in other.free}
            wanted |= {name for other in others for name in other._held} - self._held
            for name in sorted(wanted, key=lambda name: (len(name), name)):
                _set_free(model, name if name in model else _OTHER_FRAME.get(name, name))
            toas = freeze(model, _bare_toas(geometry))
            design, names, _ = model.designmatrix(toas, incoffset=False)
        return 1e6 * design, {name: self._parts.get(name, Part.SPIN) for name in names}

    def _model(self) -> TimingModel:
        """A fresh one each time, since `freeze` spoils it."""
        model, self._unused = self._unused or _built(self._par), None
        for name, component in list(model.components.items()):
            if not component.category.startswith(tuple(part.value for part in Part)):
                model.remove_component(name)
        return model


def _built(par: str) -> TimingModel:
    with pint_session():
        return build_model(par)


def _set_free(model: TimingModel, name: str) -> None:
    if re.fullmatch(r"F\d+", name) and name not in model:
        spin = model.components["Spindown"]
        spin.add_param(spin.F0.new_param(int(name[1:])))
    # A parameter that is derived from others here, as ECC is in ELL1, cannot be fitted.
    if name not in model or type(model[name]).__name__ == "funcParameter":
        return
    if not model[name].value:
        if not _FROM_ZERO.fullmatch(name) or (name == "PBDOT" and model.FB0.value):
            return
        model[name].value = 0.0
    if name.startswith("PM") and model.POSEPOCH.value is None:
        model.POSEPOCH.value = model.PEPOCH.value
    model[name].frozen = False
    model.components["Spindown"].setup()


def _dm_polynomial(model: TimingModel) -> Polynomial:
    if "DispersionDM" not in model.components:
        return Polynomial([0.0])
    terms = [float(term.value) for term in model.get_DM_terms()]
    epoch = float(model.DMEPOCH.value or 0)
    coefficients = [term / factorial(n) for n, term in enumerate(terms)]
    return Polynomial(coefficients, domain=[epoch, epoch + YEAR_DAYS], window=[0, 1])


def _law(kind: str, component: Any) -> PowerLaw:
    amplitude, index, count, *_ = component.get_plc_vals()
    chromatic_index = 2.0 if kind == "dm" else 0.0
    return PowerLaw(float(np.log10(amplitude)), float(index), count, None, chromatic_index)


def _bare_toas(geometry: np.ndarray) -> TOAs:
    """TOAs with the few columns that the shared components read."""
    n = len(geometry)
    tdb = geometry[:, 0].astype(np.longdouble) + geometry[:, 1]
    table = Table(
        {
            "index": np.arange(n),
            "mjd_float": tdb.astype(float),
            "tdbld": tdb,
            "delta_pulse_number": np.zeros(n),
            "flags": flag_column([{}] * n),
            "ssb_obs_pos": Column(geometry[:, 2:], unit=u.km),
            "ssb_obs_vel": Column(np.zeros((n, 3)), unit=u.km / u.s),
        }
    )
    toas = TOAs(toatable=table[:0])
    toas.table = table
    return toas
