"""A PINT model's noise as plain arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pint import DMconst
from pint.models.noise_model import get_ecorr_epochs
from pint.toa import TOAs

from ..errors import EnsembleError
from ..formats.par.noise import LONE_FLAG
from ..noise.epochs import lay_out
from ..values.pulsar import Noise, Process
from .private.shortcuts import flag_of, flag_reader
from .selected_noise import PLSelectedNoise

_KINDS = {
    "pl_red_noise": "red",
    "pl_DM_noise": "dm",
    "pl_chrom_noise": "chromatic",
    "pl_SW_noise": "solar wind",
    "SW_noise": "solar wind",
}
_BACKEND_FLAGS = ("group", "f", "sys", "g", "be")


def describe_noise(model: Any, toas: TOAs, *, wideband: bool) -> Noise:
    """Everything that PINT would put in the covariance of these TOAs."""
    described = np.zeros(len(toas), bool)
    for parameter in _masks(model, "EFAC", "EQUAD"):
        described[parameter.select_toa_mask(toas)] = True
    epoch, ecorr_us, processes = _ecorr(model, toas)
    for component in model.NoiseComponent_list:
        if isinstance(component, PLSelectedNoise):
            processes += component.selected_processes(toas)
        elif component.introduces_correlated_errors and component.category != "ecorr_noise":
            processes.append(_process(component, model, toas, wideband))
    white_us = model.scaled_toa_uncertainty(toas).to_value("us")
    return Noise(np.array(white_us, dtype=float), described, epoch, ecorr_us, tuple(processes))


def find_backends(model: Any, toas: TOAs) -> tuple[np.ndarray, str | None]:
    """Each TOA's back end, and the flag that names it. A TOA without that flag gets its site."""
    values = flag_reader(toas)
    used = [flag_of(parameter) for parameter in _masks(model, "EFAC", "EQUAD", "ECORR")]
    candidates = [flag for flag in used if flag and (values(flag) != "").any()] or _BACKEND_FLAGS
    # The flag that most TOAs carry; of equals, the one used most often, and then the first.
    flag = max(candidates, key=lambda name: (np.count_nonzero(values(name)), used.count(name)))
    backend = np.where(values(flag) != "", values(flag), np.asarray(toas.table["obs"]))
    return backend, flag if (values(flag) != "").any() else None


def _masks(model: Any, *prefixes: str) -> Iterator[Any]:
    for component in model.NoiseComponent_list:
        for name in component.params:
            parameter = getattr(component, name)
            if not name.startswith(prefixes) or parameter.value is None:
                continue
            # The EQUAD that stands for ECORR says nothing of a back end's white noise.
            if not (flag_of(parameter) or "").startswith(LONE_FLAG):
                yield parameter


def _ecorr(model: Any, toas: TOAs) -> tuple[np.ndarray, np.ndarray, list[Process]]:
    """PINT's epochs as labels. Those that share a TOA with an earlier one need a basis."""
    seconds = np.asarray(toas.table["tdbld"] * 86400, dtype=float)
    epochs = []
    for parameter in _masks(model, "ECORR"):
        selected, size_us = parameter.select_toa_mask(toas), parameter.quantity.to_value("us")
        if size_us:
            epochs += [
                (selected[members], size_us) for members in get_ecorr_epochs(seconds[selected])
            ]
    return lay_out(len(toas), epochs)


def _process(component: Any, model: Any, toas: TOAs, wideband: bool) -> Process:
    try:
        basis = np.asarray(component.get_noise_basis(toas), dtype=float)
        variance = 1e12 * np.asarray(component.get_noise_weights(toas), dtype=float)
    except (TypeError, UnboundLocalError) as error:
        raise EnsembleError(
            f"The model's {type(component).__name__} lacks a value. Give both an amplitude and a "
            "spectral index, or remove its lines from the par file."
        ) from error
    if not (np.isfinite(basis).all() and np.isfinite(variance).all()):
        raise EnsembleError(f"The model's {type(component).__name__} is not finite. Correct it.")
    if variance.ndim == 2:
        variance, modes = np.linalg.eigh(variance)
        basis = basis @ modes
    basis, variance = basis[:, variance > 0], variance[variance > 0]
    dm_basis = None
    if wideband and component.introduces_dm_errors:
        dm_per_us = (model.barycentric_radio_freq(toas) ** 2 / DMconst).to_value("pc/(cm3 us)")
        dm_basis = basis * np.asarray(dm_per_us, dtype=float)[:, None]
    default = "chromatic" if component.introduces_dm_errors else "red"
    return Process(_KINDS.get(component.category, default), basis, variance, dm_basis)
