"""Writing noise parameters into a PINT model."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from pint.models import ChromaticCM, TimingModel
from pint.models.noise_model import (
    EcorrNoise,
    PLChromNoise,
    PLDMNoise,
    PLRedNoise,
    PLSWNoise,
    ScaleDmError,
    ScaleToaError,
)
from pint.toa import TOAs

from ..errors import EnsembleError, warn_of
from ..noise.parameters import NoiseParameters, PowerLaw
from ..signals.spectra import YEAR_DAYS
from ..values.remark import warning
from .noise_events import add_event, add_wind, allow_wind
from .noise_model import find_backends
from .private.internals import pint_session, plain_flags
from .private.older import mend_spans
from .private.shortcuts import flag_reader

_PROCESSES = {
    "red": (PLRedNoise, "TNRED"),
    "dm": (PLDMNoise, "TNDM"),
    "chromatic": (PLChromNoise, "TNCHROM"),
    "solar wind": (PLSWNoise, "TNSW"),
}


def with_used_noise(
    model: TimingModel, toas: TOAs, row: Mapping[str, Any], mode: str
) -> TimingModel:
    """A copy of a model with the noise that a time scale used, from its row of the summary."""
    if "given_noise" in row:
        given = NoiseParameters.from_json(row["given_noise"])
        model = with_noise(model, toas, given, flag=row.get("backend_flag"))
        if dm_white := row["given_noise"].get("dm_white"):
            _set_dm_white(model, toas, dm_white, row.get("backend_flag"))
    fitted = NoiseParameters.from_json(row["fitted_noise"])
    return with_noise(model, toas, fitted, flag=row.get("backend_flag"), afresh=mode == "fit")


def with_noise(
    model: TimingModel,
    toas: TOAs,
    parameters: NoiseParameters,
    *,
    flag: str | None = None,
    afresh: bool = False,
) -> TimingModel:
    """A copy of a model, in which these parameters replace any that say the same thing.

    ``flag`` is the one that names the back ends, if the model does not show it. With ``afresh``,
    none of the model's own TOA noise is kept. What PINT cannot hold is left out, with a warning.
    """
    with pint_session():
        backend, flag = find_backends(model, toas) if flag is None else (_labels(toas, flag), flag)
        model = copy.deepcopy(model)
        for component in list(model.NoiseComponent_list) if afresh else []:
            if component.category != "scale_dm_error":
                model.remove_component(type(component).__name__)
        white = parameters.white.items()
        scaled = {label: w for label, w in white if (w.efac, w.equad_us) != (None, None)}
        values = {
            "EFAC": {label: w.efac or 1.0 for label, w in scaled.items()},
            "EQUAD": {label: w.equad_us or 0.0 for label, w in scaled.items()},
        }
        _set_masks(model, toas, ScaleToaError, values, backend, flag)
        values = {"ECORR": {label: w.ecorr_us for label, w in white if w.ecorr_us is not None}}
        _set_masks(model, toas, EcorrNoise, values, backend, flag)
        left_out = ["ECORR across back ends"] * bool(parameters.jitter)
        if parameters.wind and not add_wind(model, parameters.wind):
            left_out.append("solar wind")
        for event in parameters.events:
            if not add_event(model, event):
                left_out.append("the rise of a cusp" if event.days < 0 else event.shape)
        for name, law in parameters.processes.items():
            if name in _PROCESSES:
                _set_process(model, name, law)
            else:
                left_out.append(name)
        mend_spans(model)
    if left_out:
        text = (
            f"PINT's model cannot hold this part of its noise: {', '.join(left_out)}. Fits with "
            "that model will have error bars that are too small."
        )
        warn_of([warning("not-honoured", text).about(str(model.PSR.value))])
    return model


def _set_dm_white(
    model: TimingModel, toas: TOAs, dm_white: Mapping[str, Mapping[str, float]], flag: str | None
) -> None:
    values = {
        f"DM{name.upper()}": {label: white[name] for label, white in dm_white.items()}
        for name in ("efac", "equad")
    }
    with pint_session():
        backend, flag = find_backends(model, toas) if flag is None else (_labels(toas, flag), flag)
        _set_masks(model, toas, ScaleDmError, values, backend, flag)


def _labels(toas: TOAs, flag: str) -> np.ndarray:
    values = flag_reader(toas)(flag)
    return np.where(values != "", values, np.asarray(toas.table["obs"]))


def _set_masks(
    model: TimingModel,
    toas: TOAs,
    kind: Any,
    values: Mapping[str, Mapping[str, float]],
    backend: np.ndarray,
    flag: str | None,
) -> None:
    """Rebuild one component from the old parameters that still hold, and the new."""
    labels = [label for label in next(iter(values.values())) if label in backend]
    if not labels:
        return
    replaced, entries = np.isin(backend, labels), []
    if (old := model.components.get(kind.__name__)) is not None:
        # PINT has already copied each TNEQ to an EQUAD.
        for parameter in (getattr(old, name) for name in old.params if not name.startswith("TNEQ")):
            if parameter.value is not None:
                rows = np.zeros(len(toas), bool)
                rows[parameter.select_toa_mask(toas)] = True
                kept = [(parameter.key, parameter.key_value)]
                if (rows & replaced).any():
                    kept = _selections(toas, rows & ~replaced, flag)
                entries += [(parameter.prefix, *where, parameter.value) for where in kept]
        model.remove_component(kind.__name__)
    for label in labels:
        for where in _selections(toas, backend == label, flag):
            entries += [(prefix, *where, by_label[label]) for prefix, by_label in values.items()]
    component = kind()
    for prefix in values:
        first = getattr(component, f"{prefix}1")
        of_prefix = [entry[1:] for entry in entries if entry[0] == prefix]
        for index, (key, key_value, value) in enumerate(of_prefix, 1):
            parameter = first if index == 1 else first.new_param(index)
            parameter.key, parameter.key_value, parameter.value = key, key_value, value
            if index > 1:
                component.add_param(parameter)
    component.setup()
    model.add_component(component, setup=False, validate=False)


def _selections(toas: TOAs, rows: np.ndarray, flag: str | None) -> list[tuple[str, list]]:
    """Keys and values of a par file that together select exactly these TOAs."""
    values = flag_reader(toas)
    for name in [*([flag] if flag else []), None, *sorted(plain_flags(toas)[rows.argmax()])]:
        column = np.asarray(toas.table["obs"]) if name is None else values(name)
        wanted = np.unique(column[rows])
        if len(wanted) < 50 and "" not in wanted and (np.isin(column, wanted) == rows).all():
            return [(f"-{name}" if name else "tel", [str(value)]) for value in wanted]
    mjd = np.asarray(toas.table["mjd_float"])
    first, last = float(mjd[rows].min()) - 1e-3, float(mjd[rows].max()) + 1e-3
    if not (((mjd >= first) & (mjd <= last)) == rows).all():
        raise EnsembleError(
            f"No line of a par file can select the {np.count_nonzero(rows)} TOAs that share noise "
            f"parameters from MJD {first:.2f} on. Give every TOA a -{flag or 'f'} flag."
        )
    return [("mjd", [first, last])]


def _set_process(model: TimingModel, kind: str, law: PowerLaw) -> None:
    make, prefix = _PROCESSES[kind]
    if make.__name__ in model.components:
        model.remove_component(make.__name__)
    if law.of_wind:
        allow_wind(model)
    if kind == "chromatic":
        if "ChromaticCM" not in model.components:
            model.add_component(ChromaticCM(), validate=False)
            model.CM.value, model.TNCHROMIDX.value = 0.0, law.chromatic_index
        elif model.TNCHROMIDX.value != law.chromatic_index:
            raise EnsembleError(
                f"The model has TNCHROMIDX {model.TNCHROMIDX.value:g}, but the noise has the "
                f"chromatic index {law.chromatic_index:g}. Make the two agree."
            )
    component = make()
    years = None if law.period_days is None else law.period_days / YEAR_DAYS
    values = {"AMP": law.log10_amplitude, "GAM": law.index, "C": law.n_frequencies, "TSPAN": years}
    for ending, value in {**values, "FLOG": law.n_lower or None}.items():
        if value is not None:
            getattr(component, prefix + ending).value = value
    model.add_component(component, setup=False, validate=False)
