"""`read_residuals`: pulsars from tables of residuals, and from enterprise's files and objects."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path
from typing import Any

from ..arguments import date_range
from ..clocks.given import is_name
from ..clocks.tables import Folders, existing_folders, realization_name
from ..errors import EnsembleError, FileFormatError, warn_of
from ..formats.noisefile import Entry, NoiseDictionary
from ..formats.residuals.enterprise import is_enterprise_pulsar, read_feather, record_of
from ..formats.residuals.record import Record
from ..formats.residuals.text import Layout, read_table
from ..values.pulsar import Pulsar
from .given_noise import with_given_noise

_NOT_TABLES = re.compile(
    r"(?i)\..*|~\$.*|(readme|licen[sc]e)\b.*|.*(~|\.(par|tim|clk|json|md|py|sh|log|png|pdf|html))"
)


def read_residuals(
    inputs: Any,
    *,
    clock: Any = None,
    columns: Any = None,
    units: Any = None,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    mjd_range: tuple[float, float] | None = None,
    clock_dirs: Folders = (),
) -> list[Pulsar]:
    """Read post-fit residuals as pulsars for `build_timescale`, in order of name.

    Parameters
    ----------
    inputs
        Files or folders of them: CSV, ECSV, other text tables, the output of tempo2's general2,
        or feather files. Each holds one pulsar, or has a column of names. Pulsars of enterprise
        and discovery are taken too.
    clock
        The realization of TT against which the residuals were formed, such as "TT(BIPM2023)", or
        a `Clock`. Without one, the scale has an offset but cannot be written as a clock file.
    columns
        For a table with no heading, every column's title, such as "mjd residual_us error_us" or
        general2's format "{sat} {post} {err}". For one with unusual titles, a dictionary such as
        ``{"residual": "dt"}``.
    units
        The unit of the residuals and of their uncertainties, if the titles do not say: "us" for
        both, or a pair such as ``("s", "us")``.
    include, exclude
        Pulsars' names, or patterns such as "J19*".
    mjd_range
        The first and last MJD to keep.
    clock_dirs
        Folders in which to look for the table of ``clock``.
    """
    layout, folders = Layout.of(columns, units), existing_folders(clock_dirs)
    records: dict[str, Record] = {}
    for source in _sources(inputs):
        for record in _records(source, layout):
            if (earlier := records.setdefault(record.name, record)) is not record:
                raise EnsembleError(
                    f"{earlier.origin} and {record.origin} both hold {record.name}. Leave one "
                    "out, or give the files a column of names."
                )
    include, exclude = ([p] if isinstance(p, str) else list(p) for p in (include, exclude))
    names = (_matching(records, include) or set(records)) - _matching(records, exclude)
    chosen = [_within(records[name], date_range(mjd_range)) for name in sorted(names)]
    pulsars = [replace(pulsar_of(record, clock), clock_dirs=folders) for record in chosen]
    # An update reads as this did. A Clock cannot be recorded, and must be given again.
    loading = {
        "residuals": True,
        "clock": clock if isinstance(clock, str) else None,
        "columns": _plain(columns),
        "residual_units": _plain(units),
        "include": include,
        "exclude": exclude,
        "mjd_range": list(date_range(mjd_range) or ()),
    }
    pulsars = [replace(p, info=replace(p.info, extra={"loading": loading})) for p in pulsars]
    if not pulsars:
        raise EnsembleError("No pulsars are left to read. Give some files, or exclude fewer.")
    warn_of(remark for pulsar in pulsars for remark in pulsar.remarks)
    return pulsars


def pulsar_of(record: Record, clock: Any = None) -> Pulsar:
    """With the noise of its dictionary, if it has one."""
    if clock is not None and record.clock and not _same_clock(clock, record.clock):
        raise EnsembleError(
            f"{record.origin} says that its clock is {record.clock}, not {clock}. To move the "
            "residuals to another, name that as the build's reference."
        )
    stated = record.clock if clock is None else clock
    try:
        pulsar = Pulsar.from_residuals(
            record.name, **record.columns, position=record.position, clock=stated
        )
    except EnsembleError as error:
        raise EnsembleError(f"{record.origin}: {error}") from None
    remarks = list(record.remarks)
    if entries := _noise_entries(record):
        (pulsar,), said = with_given_noise([pulsar], NoiseDictionary(entries, {}))
        remarks += [replace(remark, pulsars=()) for remark in said]
    return replace(pulsar, info=pulsar.info.with_remarks(*remarks))


def _plain(value: Any) -> Any:
    """As JSON, with any unit as its name."""
    return json.loads(json.dumps(value, default=str))


def _same_clock(given: Any, stated: str) -> bool:
    if is_name(given) and is_name(stated):
        return realization_name(given) == realization_name(stated)
    return getattr(given, "name", given) == stated


def _noise_entries(record: Record) -> dict[str, Entry]:
    """An array's whole dictionary may have been given to each pulsar."""
    place = f"the noise dictionary of {record.origin}"
    own = {key: v for key, v in record.noise.items() if key.startswith(f"{record.name}_")}
    for key, value in own.items():
        if not isinstance(value, Real) and getattr(value, "shape", None) != ():
            raise EnsembleError(f"In {place}, {key} must be one number, not {value!r}.")
    return {key: Entry(float(value), place) for key, value in own.items()}


def _sources(inputs: Any) -> list[Any]:
    """Files and objects, with each folder replaced by its tables."""
    if isinstance(inputs, Mapping):
        inputs = inputs.values()
    if isinstance(inputs, str | os.PathLike) or not isinstance(inputs, Iterable):
        inputs = [inputs]
    sources: list[Any] = []
    for item in inputs:
        if not isinstance(item, str | os.PathLike):
            sources.append(item)
        elif (path := Path(item).expanduser()).is_dir():
            files = [file for file in sorted(path.iterdir()) if file.is_file()]
            tables = [file for file in files if not _NOT_TABLES.fullmatch(file.name)]
            if not tables:
                raise FileFormatError(f"{path} holds no tables of residuals. Check the path.")
            sources += tables
        else:
            sources.append(path)
    return sources


def _records(source: Any, layout: Layout) -> list[Record]:
    if is_enterprise_pulsar(source):
        return [record_of(source)]
    if not isinstance(source, Path):
        raise EnsembleError(
            f"Expected files, folders or enterprise pulsars, but got {type(source).__name__}. "
            "For arrays, use Pulsar.from_residuals."
        )
    if source.suffix.lower() == ".feather":
        return [read_feather(source)]
    return read_table(source, layout)


def _matching(names: Iterable[str], patterns: str | Iterable[str]) -> set[str]:
    matched = set()
    text = patterns if isinstance(patterns, str) else " ".join(patterns)
    for pattern in re.findall(r"[^\s,]+", text.upper()):
        hits = {
            name
            for name in names
            if any(fnmatchcase(form, pattern) for form in (name.upper(), name.lstrip("BJ")))
        }
        if not hits:
            raise EnsembleError(f"No pulsar matches {pattern}. There are: {', '.join(names)}.")
        matched |= hits
    return matched


def _within(record: Record, span: tuple[float, float] | None) -> Record:
    if span is None:
        return record
    rows = (record.columns["mjd"] >= span[0]) & (record.columns["mjd"] <= span[1])
    if not rows.any():
        raise EnsembleError(f"{record.name} has no TOAs in that MJD range. Leave it out.")
    return replace(record, columns={key: values[rows] for key, values in record.columns.items()})
