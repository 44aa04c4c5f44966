"""A time scale as a folder of files, and back."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..errors import FileFormatError
from ..values.estimate import Estimate
from ..values.result import Result
from .archive import pack, unpack
from .atomic import require_finished
from .clockfile import format_realization
from .first_scale import refuse_first_scale
from .text import read_lines

#: Format 4 adds only compact archives. Others are written in format 3, which more releases read.
FORMAT_VERSION, _PLAIN_FORMAT = 4, 3
_TABLE, _ARRAYS = "timescale.ecsv", "timescale.npz"


def result_files(
    result: Result, header: Mapping[str, Any] | None = None, *, compact: bool = False
) -> dict[str, str | bytes]:
    """The clock files, the table, the summary and the arrays, by file name.

    ``header`` adds to the provenance, with a line for each entry of a mapping.
    """
    files: dict[str, str | bytes] = {}
    comments = [f"{key}: {_in_words(value)}" for key, value in provenance(result).items()]
    for key, value in (header or {}).items():
        entries = value.items() if isinstance(value, Mapping) else [("", value)]
        comments += [f"{key} {name}".strip() + f": {text}" for name, text in entries]
    comments += [
        "Columns: MJD, and TT(name) - TAI in seconds. Outside the span, and any stated",
        "prediction, this is the reference, shifted by the nearest end offset.",
    ]
    for name in (result.name, f"BIPM_{result.name}"):
        table = replace(result.table, name=f"TT({name})")
        files[f"tai2tt_{name.lower()}.clk"] = format_realization(table, comments)
    files["summary.json"] = json.dumps(result.summary, indent=1) + "\n"
    files[_ARRAYS] = pack(result, compact=compact)
    meta = {"format_version": FORMAT_VERSION if compact else _PLAIN_FORMAT, **provenance(result)}
    files[_TABLE] = _table(result, {**meta, **(header or {})})
    return files


def provenance(result: Result) -> dict[str, Any]:
    """How a time scale was made, in brief."""
    keys = (
        "derived",
        "reference",
        "anchor",
        "method",
        "terms",
        "noise",
        "ephemerides",
        "span_mjd",
        "predicted_to_mjd",
        "versions",
    )
    stated = {**result.summary, "terms": fitted_terms(result.summary)}
    return {
        "name": f"TT({result.name})",
        **{key: stated[key] for key in keys if stated.get(key) is not None},
        "pulsars": [pulsar["name"] for pulsar in result.summary["pulsars"]],
    }


def fitted_terms(summary: Mapping[str, Any]) -> list[str] | None:
    """What was fitted with the clock, or None if the method has no terms or none are on record."""
    terms = summary["estimate"].get("chosen_terms")
    if terms is None:  # A derived scale keeps only the choices.
        terms = summary.get("choices", {}).get("options", {}).get("terms")
    return None if terms is None else list(terms) or ["none"]


def read_result(directory: str | Path) -> Result:
    """Read what `result_files` wrote, from its folder or its timescale.ecsv."""
    directory = Path(directory)
    if directory.name == _TABLE:
        directory = directory.parent
    require_finished(directory)
    refuse_first_scale(directory)
    for name in (_TABLE, _ARRAYS):
        if not (directory / name).is_file():
            raise FileFormatError(
                f"{directory / name} is missing. Give the folder that 'pint-ensemble build' or "
                "Timescale.write made."
            )
    lines = read_lines(path := directory / _TABLE)
    try:
        table = Table.read([line for line in lines if line.strip()], format="ascii.ecsv")
        if (version := table.meta["format_version"]) > FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade pint-ensemble."
            )
        shown = [np.array(table[name], float) for name in ("mjd", "offset", "uncertainty")]
        with np.load(path := directory / _ARRAYS, allow_pickle=False) as archive:
            result = unpack(archive)
    except FileFormatError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise FileFormatError(f"{path} is damaged ({error}). Build it again.") from error
    stored = _columns(result.estimate).values()
    if not all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=1e-15)
        for a, b in zip(shown, stored, strict=True)
    ):
        raise FileFormatError(
            f"{directory / _TABLE} does not match {_ARRAYS}: one was edited, or they come from "
            "different runs. Restore the pair, or build again."
        )
    return result


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {item}" for key, item in value.items())
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def _columns(estimate: Estimate) -> dict[str, np.ndarray]:
    return {
        "mjd": estimate.mjd,
        "offset": 1e-6 * estimate.offset_us,
        "uncertainty": 1e-6 * estimate.uncertainty_us,
    }


def _table(result: Result, meta: dict[str, Any]) -> str:
    table = Table(
        _columns(result.estimate),
        units={"offset": "s", "uncertainty": "s"},
        descriptions={"offset": f"TT({result.name}) - {result.reference.name}"},
        meta=meta,
    )
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue()
