"""Stopping a PINT model from working out the same thing again for every parameter.

The results of PINT's own methods are kept and handed back. That is right only while nothing
changes, so it is done to a private model and private TOAs, which are then thrown away.
"""

import copy
import inspect
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import astropy.units as u
import erfa
import numpy as np
import pint
from pint.models.astrometry import AstrometryEcliptic
from pint.models.parameter import maskParameter
from pint.pulsar_ecliptic import OBL
from pint.toa import TOAs

from ..columns import add_ecliptic_velocity, add_troposphere, view_of
from .internals import plain_flags
from .offline import remember, sources_of
from .older import mend_spans
from .trust import TESTED, holds

_OF_TOAS_ALONE = ("barycentric_radio_freq", "get_d_delay_quantities", "dmx_dm")
#: Sums of some hundred terms in the orbital phase and the eccentricity, which need no units.
_ELL1_SERIES = re.compile(r"ELL1BaseModel\.(d_\w+_da1|d_Drep*_d_par)")
#: Terms that count no whole orbits, so that double precision holds the delay to 0.1 ps.
_WITHIN_ONE_ORBIT = ("E", "ecc", "omega", "a1")
_MONTH = 30.0
_SAMPLE = 12


def reads_times(model: Any) -> bool:
    """Whether a model may read the Time objects of its TOAs, and not just their columns of MJDs."""
    homes = {type(component).__module__.split(".")[0] for component in model.components.values()}
    return (
        pint.__version__ not in TESTED
        or not homes <= {"pint", "pint_ensemble"}
        or "PEPOCH" not in model
        or model.PEPOCH.value is None
        or ("TroposphereDelay" in model.components and not hasattr(TOAs, "compute_altitude"))
    )


def freeze(model: Any, toas: TOAs) -> TOAs:
    """Ready a model for one set of TOAs, and return the view of them to use. Spoils the model."""
    view = _view(toas)
    mend_spans(model)
    add_ecliptic_velocity(view, model)
    add_troposphere(view, model)
    kind = frozenset(model.components)
    if holds("evaluating models", lambda: _changes_nothing(model, view), kind):
        _keep_results(model, view)
    return view


def _view(toas: TOAs, rows: np.ndarray | None = None) -> TOAs:
    view = view_of(toas, rows)
    if sources := sources_of(toas):
        remember(view, sources)  # Or its methods would go on working on the original.
    return view


def _changes_nothing(model: Any, toas: TOAs) -> bool:
    """Compare with the plain model on a few TOAs, for one of each family such as DMX."""
    rows = np.unique(np.linspace(0, len(toas) - 1, _SAMPLE).astype(int))
    plain, quick = copy.deepcopy(model), copy.deepcopy(model)
    few, view = _view(toas, rows), _view(toas, rows)
    _keep_results(quick, view)
    ours, names, _ = quick.designmatrix(view)
    by_use = [names[i] for i in np.argsort(np.count_nonzero(ours, axis=0))]
    chosen = {name.rstrip("0123456789"): name for name in by_use}.values()
    plain.free_params = [name for name in chosen if name != "Offset"]
    theirs, fewer, _ = plain.designmatrix(few)
    miss = np.abs(ours[:, [names.index(name) for name in fewer]] - theirs)
    turns = (quick.phase(view, abs_phase=False) - plain.phase(few, abs_phase=False)).value
    errors = quick.scaled_toa_uncertainty(view), plain.scaled_toa_uncertainty(few)
    return bool(
        (miss <= 1e-7 * np.abs(theirs).max(axis=0)).all()
        and np.abs(turns).max() < 5e-10 * model.F0.value
        and (errors[0] == errors[1]).all()
    )


def _keep_results(model: Any, view: TOAs) -> None:
    flagged = _flag_index(plain_flags(view))
    for component in model.components.values():
        for name in component.params:
            parameter = getattr(component, name)
            # The model would search all its components at every use of a name.
            vars(model).setdefault(name, parameter)
            if isinstance(parameter, maskParameter):
                parameter.select_toa_mask = _kept(_selector(parameter, flagged), view)
        component.get_prefix_mapping_component = cache(component.get_prefix_mapping_component)
        for name in _OF_TOAS_ALONE:
            if hasattr(type(component), name):
                setattr(component, name, _kept(getattr(component, name), view))
        if hasattr(type(component), "update_binary_object"):
            _Orbit(component)
        if component.category == "astrometry":
            component.ssb_to_psb_xyz_ICRS = _sampled(component)
        if hasattr(component, "phase_derivs_wrt_delay"):
            functions = component.phase_derivs_wrt_delay
            functions[:] = [_kept(function, view) for function in functions]
    model.get_deriv_funcs = cache(model.get_deriv_funcs)
    model.delay = _kept(model.delay, view)
    if {"DispersionDM", "DispersionDMX"} <= model.components.keys():
        model.d_phase_d_param = _dmx_from_dm(model)
    # Before any derivative, so that Kepler's equation is solved in extended precision.
    model.delay(view)


def flag_reader(toas: TOAs) -> Callable[[str], np.ndarray]:
    """A function from a flag's name to its value in each TOA, or "" where it is absent."""
    flags = plain_flags(toas)
    return cache(lambda name: np.array([entry.get(name, "") for entry in flags]))


def flag_of(parameter: maskParameter) -> str | None:
    """The flag by which a parameter selects TOAs, if it selects by one."""
    if len(parameter.key_value) != 1 or parameter.key.lower() in ("mjd", "freq", "tel"):
        return None
    return parameter.key.removeprefix("-").lower()


def _flag_index(flags: list) -> Callable[[str], dict[str, list[int]]]:
    """A function from a flag's name to the rows with each value. Most flags are on few TOAs."""
    layouts = defaultdict(list)
    for row, entry in enumerate(flags):
        layouts[tuple(entry)].append(row)

    @cache
    def rows_by_value(name: str) -> dict[str, list[int]]:
        found = defaultdict(list)
        for row in sorted(row for names, rows in layouts.items() if name in names for row in rows):
            found[flags[row][name]].append(row)
        return found

    return rows_by_value


def _selector(parameter: maskParameter, flagged: Callable) -> Callable:
    select, flag = parameter.select_toa_mask, flag_of(parameter)

    def rows(toas: TOAs) -> np.ndarray:
        if flag is None or toas.tzr:
            return select(toas)
        return np.array(flagged(flag)[parameter.key_value[0]], dtype=int)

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


def _dmx_from_dm(model: Any) -> Callable:
    """The derivative by one DMX is that by DM within its window, and there are often hundreds."""
    derivative, window = model.d_phase_d_param, model.components["DispersionDMX"].d_dm_d_DMX
    by_dm: list = []

    def d_phase_d_param(toas: TOAs, delay: Any, param: str, **options: Any) -> Any:
        if not param.startswith("DMX_"):
            return derivative(toas, delay, param, **options)
        if not by_dm:
            by_dm.append(derivative(toas, delay, "DM", **options).astype(float))
        return by_dm[0] * window(toas, param).value

    return d_phase_d_param


def _sampled(astrometry: Any) -> Callable:
    """Proper motion is slow and smooth: from a point a month, the error is under a picosecond."""
    direction = quick = astrometry.ssb_to_psb_xyz_ICRS
    if type(astrometry) is AstrometryEcliptic and astrometry.PMELONG.value:
        quick = partial(_from_ecliptic, astrometry)
    at_nodes = cache(lambda first, last: quick(_MONTH * np.arange(first, last + 1.0)))

    def interpolated(epoch: Any = None) -> Any:
        if not isinstance(epoch, np.ndarray) or epoch.size < 10:
            return direction(epoch)
        months = np.asarray(epoch, dtype=float) / _MONTH
        first, last = int(months.min()), int(months.max()) + 1
        vectors = at_nodes(first, last)
        if vectors.ndim == 1:  # There is no proper motion.
            return vectors.copy()
        nodes = np.arange(first, last + 1)
        columns = [np.interp(months, nodes, column) for column in vectors.value.T]
        return np.column_stack(columns) * vectors.unit

    return interpolated


def _from_ecliptic(astrometry: Any, mjd: np.ndarray) -> u.Quantity:
    """The direction in the ICRS, which PINT finds through astropy's slow coordinate objects."""
    longitude, latitude = (astrometry.ELONG.quantity.rad, astrometry.ELAT.quantity.rad)
    east, north = (p.quantity.to_value("rad/yr") for p in (astrometry.PMELONG, astrometry.PMELAT))
    # PINT moves it as if it were 1 kpc away, whatever its parallax.
    motion, epoch = (east / np.cos(latitude), north, 1e-3, 0.0), astrometry.POSEPOCH.quantity.tdb
    moved = erfa.pmsafe(longitude, latitude, *motion, epoch.jd1, epoch.jd2, erfa.DJM0, mjd)
    tilt = erfa.rx(OBL[astrometry.ECL.value].to_value(u.rad), np.eye(3))
    return erfa.s2c(*moved[:2]) @ tilt * u.one


class _WithoutUnits:
    """An ELL1 orbit whose phase and eccentricity are bare numbers, in double precision.

    The phase has lost its whole turns by then, so a delay of 100 s is still good to 0.1 ps.
    """

    def __init__(self, binary: Any) -> None:
        self.binary = binary

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.binary, name)
        unit = {"Phi": u.rad, "eps1": u.one, "eps2": u.one}.get(name)

        def bare() -> Any:
            values = found().to_value(unit).astype(float)
            return values[0] if name != "Phi" and not np.ptp(values) else values

        return found if unit is None else bare


def _in_double(term: Callable) -> u.Quantity:
    return term().astype(float)


class _Orbit:
    """Keeps the terms of a binary model while it finds its delay or a derivative.

    PINT would work out each term hundreds of times, in the extended precision that only the
    delay itself needs. Derivatives are given them in double precision.
    """

    def __init__(self, component: Any) -> None:
        binary = component.binary_instance
        self.update, self.derivative = component.update_binary_object, binary.d_binarydelay_d_par
        self.inputs: tuple = (None, None)
        #: each term, and whether it was worked out in extended precision throughout
        self.terms: dict[tuple, tuple[np.ndarray, bool]] = {}
        self.derivatives: dict[str, Any] = {}
        self.working = self.differentiating = False
        for owner in (binary, binary.orbits_cls):
            for name, function in inspect.getmembers(type(owner), inspect.isfunction):
                if _ELL1_SERIES.fullmatch(function.__qualname__):
                    setattr(owner, name, partial(function, _WithoutUnits(owner)))
                if name in _WITHIN_ONE_ORBIT:
                    setattr(owner, name, partial(_in_double, getattr(owner, name)))
                if not name.startswith("_"):
                    setattr(owner, name, partial(self.term, getattr(owner, name)))
        component.update_binary_object = self.update_if_needed
        binary.d_binarydelay_d_par = self.differentiate
        binary.binary_delay = partial(self.keeping_terms, binary.binary_delay)

    def update_if_needed(self, toas: TOAs | None, acc_delay: Any = None) -> None:
        unknown = acc_delay is None or self.inputs[1] is None
        if unknown or toas is not self.inputs[0] or not np.array_equal(acc_delay, self.inputs[1]):
            self.update(toas, acc_delay)
            self.inputs, self.terms, self.derivatives = (toas, copy.copy(acc_delay)), {}, {}

    def keeping_terms(self, method: Callable, *args: Any) -> Any:
        before, self.working = self.working, True
        try:
            return method(*args)
        finally:
            self.working = before

    def differentiate(self, parameter: str) -> Any:
        self.differentiating = True
        try:
            if parameter not in self.derivatives:
                self.derivatives[parameter] = self.keeping_terms(self.derivative, parameter)
            return self.derivatives[parameter].copy()
        finally:
            self.differentiating = False
            self.terms = {key: term for key, term in self.terms.items() if len(key) == 1}

    def term(self, method: Callable, *args: Any, **kwargs: Any) -> Any:
        if not self.working or kwargs or not all(isinstance(arg, str) for arg in args):
            return method(*args, **kwargs)
        key = (method, *args)
        if key not in self.terms:
            value = method(*args)
            if not isinstance(value, np.ndarray):
                return value
            self.terms[key] = value.copy(), not self.differentiating
        value, extended = self.terms[key]
        if self.differentiating:
            return value.astype(float)
        return value.copy() if extended else method(*args)
