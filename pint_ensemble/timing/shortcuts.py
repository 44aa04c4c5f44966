"""Stopping a PINT model from working out the same thing again for every parameter.

The results of PINT's own methods are kept and handed back. That is right only while nothing
changes, so it is done to a private model and private TOAs, which are then thrown away.
"""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from pint.models.parameter import maskParameter
from pint.toa import TOAs

from .internals import plain_flags
from .toas import add_ecliptic_velocity

_OF_TOAS_ALONE = ("barycentric_radio_freq", "get_d_delay_quantities", "dmx_dm")


def freeze(model: Any, toas: TOAs) -> TOAs:
    """Ready a model for one set of TOAs, and return the view of them to use. Spoils the model."""
    view = copy.copy(toas)
    view.table = toas.table.copy(copy_data=False)
    add_ecliptic_velocity(view, model)
    flag_values = flag_reader(view)
    for component in model.components.values():
        for name in component.params:
            parameter = getattr(component, name)
            # The model would search all its components at every use of a name.
            vars(model).setdefault(name, parameter)
            if isinstance(parameter, maskParameter):
                parameter.select_toa_mask = _kept(_selector(parameter, flag_values), view)
        component.get_prefix_mapping_component = cache(component.get_prefix_mapping_component)
        for name in _OF_TOAS_ALONE:
            if hasattr(type(component), name):
                setattr(component, name, _kept(getattr(component, name), view))
        if hasattr(type(component), "update_binary_object"):
            component.update_binary_object = _unless_current(component.update_binary_object)
        if hasattr(component, "phase_derivs_wrt_delay"):
            functions = component.phase_derivs_wrt_delay
            functions[:] = [_kept(function, view) for function in functions]
    model.delay = _kept(model.delay, view)
    return view


def flag_reader(toas: TOAs) -> Callable[[str], np.ndarray]:
    """A function from a flag's name to its value in each TOA, or "" where it is absent."""
    flags = plain_flags(toas)
    return cache(lambda name: np.array([entry.get(name, "") for entry in flags]))


def flag_of(parameter: maskParameter) -> str | None:
    """The flag by which a parameter selects TOAs, if it selects by one."""
    if len(parameter.key_value) != 1 or parameter.key.lower() in ("mjd", "freq", "tel"):
        return None
    return parameter.key.removeprefix("-").lower()


def _selector(parameter: maskParameter, flag_values: Callable) -> Callable:
    select, flag = parameter.select_toa_mask, flag_of(parameter)

    def rows(toas: TOAs) -> np.ndarray:
        if flag is None or toas.tzr:
            return select(toas)
        return np.flatnonzero(flag_values(flag) == parameter.key_value[0])

    return rows


def _kept(method: Callable, view: TOAs) -> Callable:
    """Keep the results for these TOAs. Other arguments are told apart by their identity."""
    results: dict[tuple, tuple] = {}

    def recall(toas: TOAs, *args: Any, **kwargs: Any) -> Any:
        if toas is not view or kwargs:
            return method(toas, *args, **kwargs)
        key = tuple(map(id, args))
        if key not in results:
            results[key] = method(toas, *args), args  # Holding them keeps their identities taken.
        return results[key][0].copy()

    return recall


def _unless_current(update: Callable) -> Callable:
    """Skip an update of the binary model that would only repeat the last."""
    last: list = [None, None]

    def update_if_needed(toas: TOAs | None, acc_delay: Any = None) -> None:
        if acc_delay is None or toas is not last[0] or not np.array_equal(acc_delay, last[1]):
            update(toas, acc_delay)
            last[:] = toas, copy.copy(acc_delay)

    return update_if_needed
