"""``pint.models.get_model`` without its fixed cost, which is most of the cost of a small model."""

import io
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import astropy.units as u
from pint import exceptions
from pint.models import TimingModel
from pint.models import parameter as parameters
from pint.models.model_builder import ModelBuilder
from pint.models.tcb_conversion import convert_tcb_tdb
from pint.models.timing_model import DEFAULT_ORDER, Component

from .older import mend_spans, require_known
from .trust import holds

_SAMPLE = "PSR A\nRAJ 1:00\nDECJ 2:00\nF0 100\nPEPOCH 55000\nDM 10\n"


class _Builder(ModelBuilder):
    def choose_binary_model(
        self, param_inpar: dict, force_binary_model: str | None = None, allow_T2: bool = False
    ) -> str:
        """PINT's own makes every component again, to have a suggestion ready in case of error."""
        if force_binary_model is None:
            with suppress(exceptions.UnknownBinaryModel):
                found = self.all_components.search_binary_components(param_inpar["BINARY"][0])
                return type(found).__name__
        return super().choose_binary_model(param_inpar, force_binary_model, allow_T2)


_idle: list[_Builder] = []


def build_model(text: str, **options: Any) -> TimingModel:
    """The model in a par file's text. The options are those of PINT's ``ModelBuilder``."""
    require_known(text)
    quick = holds("building models", _builders_agree)
    model = _reusing(text, **options) if quick else ModelBuilder()(io.StringIO(text), **options)
    _order_components(model)
    mend_spans(model)
    for component in model.NoiseComponent_list:
        for parameter in (getattr(component, name) for name in component.params):
            # PINT respells these for tempo2, which crashes on EQUAD, unless they count as aliases.
            if parameter.use_alias in ("EFAC", "EQUAD"):
                parameter.use_alias = None
    return model


def _order_components(model: TimingModel) -> None:
    """Where PINT states no order it takes a set's, so rounding would differ in every process."""
    ranks = {category: rank for rank, category in enumerate(DEFAULT_ORDER)}
    model.component_types.sort()
    for kind in model.component_types:
        getattr(model, f"{kind}_list").sort(
            key=lambda part: (ranks.get(part.category, len(ranks)), type(part).__name__)
        )


def convert_to_tdb(model: TimingModel) -> None:
    """PINT's conversion from TCB, with its search for a power of time made once for each unit."""
    search = getattr(parameters, "compute_effective_dimensionality", None)
    if search is None or not holds("converting from TCB", _powers_agree):
        convert_tcb_tdb(model)
        return
    parameters.compute_effective_dimensionality = partial(_power, search)
    try:
        convert_tcb_tdb(model)
    finally:
        parameters.compute_effective_dimensionality = search


def _power(search: Callable, quantity: u.Quantity, scaling_factor: u.Quantity) -> int:
    unit = (quantity * scaling_factor).unit.decompose()
    return _power_of_unit(search, u.CompositeUnit(1, unit.bases, unit.powers))


@cache
def _power_of_unit(search: Callable, unit: u.UnitBase) -> int:
    return search(1 * unit, 1 * u.one)


def _powers_agree() -> bool:
    model, search = build_model(_SAMPLE), parameters.compute_effective_dimensionality
    return all(
        _power(search, each.quantity, each.tcb2tdb_scale_factor) == each.effective_dimensionality
        for each in (model.F0, model.DM, model.RAJ)
    )


def _builders_agree() -> bool:
    texts = (f"{_SAMPLE}BINARY BT\nPB 3\nA1 4\nT0 55000\nF1 -1e-15\nJUMP -f A 1\n", _SAMPLE)
    ours = [_reusing(text) for text in texts]
    theirs = [ModelBuilder()(io.StringIO(text)) for text in texts]
    lines = [sorted(model.as_parfile(include_info=False).split("\n")) for model in ours + theirs]
    return lines[:2] == lines[2:] and ours[0].F0 is not ours[1].F0


def _reusing(text: str, **options: Any) -> TimingModel:
    """Build with a builder that has been used before.

    A builder makes one of every component that PINT has, and gives the model those that it needs.
    Here it is kept for the next model, with new ones in their place.
    """
    try:
        builder = _idle.pop()
    except IndexError:
        builder = _Builder()
    if builder.all_components.components.keys() != Component.component_types.keys():
        builder = _Builder()
    # To register each window's derivative, PINT would list the aliases of all the windows.
    windows = builder.all_components.components["DispersionDMX"]
    match = windows.match_param_aliases
    windows.match_param_aliases = lambda name: name if name in windows.params else match(name)
    try:
        model = builder(io.StringIO(text), **options)
    finally:
        del windows.match_param_aliases
    for name, component in model.components.items():
        builder.all_components.components[name] = type(component)()
    _idle.append(builder)
    return model
