"""The pulsars of enterprise and discovery, and their feather files. Neither is imported."""

import json
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...errors import EnsembleError, FileFormatError
from ...values.remark import warning
from .record import Record

_ATTRIBUTES = ("name", "toas", "residuals", "toaerrs", "Mmat")
_OPTIONAL_COLUMNS = {"frequency": "freqs", "backend": "backend_flags", "site": "telescope"}
_DAY_S = 86400.0


def is_enterprise_pulsar(item: Any) -> bool:
    return all(hasattr(item, name) for name in _ATTRIBUTES)


def record_of(pulsar: Any, origin: str | None = None) -> Record:
    """Its ``toas`` are at the barycentre, so ``stoas`` are the better dates for a clock."""
    seconds = getattr(pulsar, "stoas", None)
    columns = {
        "mjd": np.asarray(pulsar.toas if seconds is None else seconds, dtype=float) / _DAY_S,
        "residual": np.asarray(pulsar.residuals, dtype=float),
        "error": np.asarray(pulsar.toaerrs, dtype=float),
        "design": np.asarray(pulsar.Mmat, dtype=float),
    }
    for argument, attribute in _OPTIONAL_COLUMNS.items():
        try:
            values = getattr(pulsar, attribute, None)
        except ValueError:  # enterprise cannot name the back ends of TOAs that have no flags.
            values = None
        if values is not None:
            columns[argument] = np.asarray(values)
    flags = getattr(pulsar, "flags", None) or {}
    text = (
        "Its TOAs are wideband, but the design matrix does not cover their measured DMs, which "
        "are not used. Pass PINT's objects to use them."
    )
    return Record(
        name=str(pulsar.name),
        origin=origin or f"the {type(pulsar).__name__} {pulsar.name}",
        columns=columns,
        position=getattr(pulsar, "pos", None),
        clock=_clock_of(pulsar),
        noise=getattr(pulsar, "noisedict", None) or {},
        remarks=(warning("not-honoured", text),) if "pp_dm" in flags else (),
    )


def _clock_of(pulsar: Any) -> str | None:
    """Only a pulsar that has kept PINT's TOAs knows its clock."""
    applied = getattr(getattr(pulsar, "pint_toas", None), "clock_corr_info", {})
    if "include_bipm" not in applied:
        return None
    return f"TT({applied['bipm_version'].upper()})" if applied["include_bipm"] else "TT(TAI)"


def read_feather(path: Path) -> Record:
    """What enterprise's ``to_feather`` or discovery's ``save_feather`` wrote."""
    try:
        from pyarrow import ArrowException, feather
    except ImportError:
        raise EnsembleError(f"To read {path}, run: pip install pyarrow") from None
    cure = "Give a file that enterprise's to_feather or discovery's save_feather wrote."
    try:
        table = feather.read_table(path)
        attributes = json.loads((table.schema.metadata or {}).get(b"json", b"{}"))
    except (OSError, ValueError, ArrowException) as error:
        raise FileFormatError(f"{path}: {error}. {cure}") from None
    arrays = {name: table[name].to_numpy() for name in table.column_names}
    design = [values for name, values in arrays.items() if re.fullmatch(r"Mmat_\d+", name)]
    if design:
        arrays["Mmat"] = np.column_stack(design)
    flags = {name.removeprefix("flags_") for name in arrays if name.startswith("flags_")}
    attributes |= arrays | {"flags": flags}
    if missing := [name for name in _ATTRIBUTES if name not in attributes]:
        raise FileFormatError(f"{path}: it has no {', '.join(missing)}. {cure}")
    return record_of(SimpleNamespace(**attributes), str(path))
