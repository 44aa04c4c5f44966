"""timescale.npz: a result as numbered arrays, and a JSON index that says what each is."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..values.clocktable import ClockTable
from ..values.estimate import Estimate, fields_of_format_1
from ..values.remark import remarks_from_json, remarks_to_json
from ..values.result import Result
from ..values.shares import Shares

_SERIES = ("mjd", "offset_us", "root_us")
_SHARED_ARRAYS = ("spectrum_us2_day", "red_variance_us2", "whole", "axes")
_SPARSE = 0.75


def pack(result: Result) -> bytes:
    """In the present format. An array is kept in single precision where that loses nothing.

    Only the members that are largely zeros or text are worth the time that compression takes.
    """
    arrays: dict[str, Any] = {}

    def put(array: np.ndarray) -> str:
        single = array.astype(np.float32)
        arrays[key := f"array{len(arrays)}"] = single if np.array_equal(single, array) else array
        return key

    def of_shares(shares: Shares) -> dict[str, Any]:
        kept = {name: getattr(shares, name) for name in _SHARED_ARRAYS}
        return {
            **{key: getattr(shares, key) for key in ("pulsars", "prior", "n_frequencies", "trend")},
            **{name: put(array) for name, array in kept.items() if array is not None},
            "each": list(map(put, shares.each)),
        }

    def of_estimate(estimate: Estimate) -> dict[str, Any]:
        return {
            **{name: put(getattr(estimate, name)) for name in _SERIES},
            "unresolved_us": estimate.unresolved_us,
            "findings": estimate.findings,
            "remarks": remarks_to_json(estimate.remarks),
            "weights": estimate.weights,
            "red_noise": estimate.red_noise,
            "shares": estimate.shares and of_shares(estimate.shares),
            "residuals": {k: [put(t[:1]), put(t[1:])] for k, t in estimate.residuals.items()},
            "parts": {name: of_estimate(part) for name, part in estimate.parts.items()},
        }

    reference = result.reference
    index = {
        "name": result.name,
        "estimate": of_estimate(result.estimate),
        "reference": [reference.name, put(reference.mjd), put(reference.offset_us)],
        "summary": result.summary,
        "clock_dirs": result.clock_dirs,
    }
    file = io.BytesIO()
    arrays["index"] = np.frombuffer(json.dumps(index).encode(), np.uint8)
    with zipfile.ZipFile(file, "w") as archive:
        for key, array in arrays.items():
            np.save(member := io.BytesIO(), array, allow_pickle=False)
            octets = np.frombuffer(member.getbuffer(), np.uint8)
            sparse = key == "index" or np.count_nonzero(octets) < _SPARSE * len(octets)
            method = zipfile.ZIP_DEFLATED if sparse else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(f"{key}.npy"), member.getvalue(), method, 1)
    return file.getvalue()


def unpack(archive: Mapping[str, np.ndarray]) -> Result:
    """From any format up to the present one."""

    def get(key: str) -> np.ndarray:
        return archive[key].astype(float)

    def as_shares(packed: dict[str, Any]) -> Shares:
        fields: dict[str, Any] = dict(packed)
        fields |= {name: get(packed[name]) for name in _SHARED_ARRAYS if name in packed}
        fields |= {"each": list(map(get, packed["each"]))}
        return Shares(**fields | {key: _as_tuples(packed[key]) for key in ("prior", "trend")})

    def as_estimate(packed: dict[str, Any]) -> Estimate:
        if "details" in packed:
            arrays = {name: get(key) for name, key in packed["arrays"].items()}
            fields = fields_of_format_1(packed["details"], arrays)
        else:
            fields = {key: packed[key] for key in ("findings", "weights", "red_noise")} | {
                "remarks": remarks_from_json(packed["remarks"]),
                "shares": packed["shares"] and as_shares(packed["shares"]),
                "residuals": {k: np.vstack([*map(get, v)]) for k, v in packed["residuals"].items()},
            }
        mjd, offset_us, root_us = (get(packed[name]) for name in _SERIES)
        parts = {name: as_estimate(part) for name, part in packed["parts"].items()}
        return Estimate(mjd, offset_us, root_us, packed["unresolved_us"], parts=parts, **fields)

    index = json.loads(archive["index"].tobytes())
    clock, mjd, offset = index["reference"]
    reference = ClockTable(clock, get(mjd), get(offset))
    estimate = as_estimate(index["estimate"])
    return Result(index["name"], estimate, reference, index["summary"], tuple(index["clock_dirs"]))


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
