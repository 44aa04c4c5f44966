"""timescale.npz: a result as numbered arrays, and a JSON index that says what each is."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..values.clocktable import ClockTable
from ..values.epochs import Epochs, ReducedPulsar
from ..values.estimate import Estimate, fields_of_format_1
from ..values.event import SiteSeries
from ..values.posterior import STORED_NAMES, StoredPosterior
from ..values.remark import remarks_from_json, remarks_to_json
from ..values.result import Result
from .packed import as_octets, from_cosines, from_octets, to_cosines

_COSINES, _POWERS = "root_cosines_us", "_powers"
_POSTERIOR_VALUES = ("pulsars", "prior", "n_frequencies", "log_amplitude_drop", "terms")
_POSTERIOR_ARRAYS = ("spectrum_us2_day", "red_variance_us2", "combined", "axes", "total", "events")
_REDUCED_VALUES = ("name", "rest_chi2", "dof", "red_start")
_SPARSE = 0.75


def pack(result: Result, *, compact: bool = False) -> bytes:
    """In the present format. An array is kept in single precision where that loses nothing.

    Only the members that are largely zeros or text are worth the time that compression takes.
    A ``compact`` archive has rounded matrices as whole numbers, and the covariance's factor as
    cosines. All of it is compressed.
    """
    arrays: dict[str, Any] = {}

    def put(array: np.ndarray) -> str:
        key, single = f"array{len(arrays)}", array.astype(np.float32)
        if compact and (coded := as_octets(array)):
            arrays[key], arrays[key + _POWERS] = coded
        else:
            arrays[key] = single if np.array_equal(single, array) else array
        return key

    def of_reduced(pulsar: ReducedPulsar) -> dict[str, Any]:
        epochs = pulsar.epochs
        sites, numbers = np.unique(epochs.site, return_inverse=True)
        return {
            **{name: getattr(pulsar, name) for name in _REDUCED_VALUES},
            "whitened": put(pulsar.whitened),
            "epochs": put(np.array([epochs.mjd, numbers, epochs.weight, *epochs.link_us.values()])),
            "sites": sites.tolist(),
            "links": list(epochs.link_us),
            "position": None if epochs.position is None else epochs.position.tolist(),
            "table_steps": epochs.table_steps,
        }

    def of_posterior(posterior: StoredPosterior) -> dict[str, Any]:
        packed = {name: getattr(posterior, name) for name in _POSTERIOR_VALUES}
        for name in _POSTERIOR_ARRAYS:
            if getattr(posterior, name) is not None:
                packed[name] = put(getattr(posterior, name))
        packed["per_pulsar"] = list(map(put, posterior.per_pulsar))
        packed["reduced"] = posterior.reduced and list(map(of_reduced, posterior.reduced))
        return {STORED_NAMES.get(name, name): value for name, value in packed.items()}

    def of_estimate(estimate: Estimate) -> dict[str, Any]:
        root_us = to_cosines(estimate.root_us) if compact else estimate.root_us
        return {
            "mjd": put(estimate.mjd),
            "offset_us": put(estimate.offset_us),
            _COSINES if compact else "root_us": put(root_us),
            "unresolved_us": estimate.unresolved_us,
            "findings": estimate.findings,
            "remarks": remarks_to_json(estimate.remarks),
            "weights": estimate.weights,
            "red_noise": estimate.red_noise,
            "shares": estimate.posterior and of_posterior(estimate.posterior),
            "systematics": estimate.systematics,
            "sites": {
                name: [
                    site.to_json(),
                    put(np.array([site.mjd, site.offset_us, site.uncertainty_us])),
                ]
                for name, site in estimate.sites.items()
            },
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
            sparse = compact or key == "index" or np.count_nonzero(octets) < _SPARSE * len(octets)
            method = zipfile.ZIP_DEFLATED if sparse else zipfile.ZIP_STORED
            level = 9 if compact else 1
            archive.writestr(zipfile.ZipInfo(f"{key}.npy"), member.getvalue(), method, level)
    return file.getvalue()


def unpack(archive: Mapping[str, np.ndarray]) -> Result:
    """From any format up to the present one."""
    members = set(archive)

    def get(key: str) -> np.ndarray:
        if key + _POWERS in members:
            return from_octets(archive[key], archive[key + _POWERS])
        return archive[key].astype(float)

    def as_reduced(packed: dict[str, Any]) -> ReducedPulsar:
        mjd, numbers, weight, *link_us = get(packed["epochs"])
        epochs = Epochs(
            mjd=mjd,
            site=np.array(packed["sites"])[numbers.astype(int)],
            weight=weight,
            link_us=dict(zip(packed["links"], link_us, strict=True)),
            position=packed["position"] and np.array(packed["position"]),
            table_steps=packed["table_steps"],
        )
        values = {name: _as_tuples(packed[name]) for name in _REDUCED_VALUES}
        return ReducedPulsar(epochs=epochs, whitened=get(packed["whitened"]), **values)

    def as_posterior(packed: dict[str, Any]) -> StoredPosterior:
        names = {stored: name for name, stored in STORED_NAMES.items()}
        fields = {names.get(key, key): value for key, value in packed.items()}
        fields |= {name: get(fields[name]) for name in _POSTERIOR_ARRAYS if name in fields}
        fields |= {name: _as_tuples(fields[name]) for name in ("prior", "log_amplitude_drop")}
        fields["per_pulsar"] = list(map(get, fields["per_pulsar"]))
        fields["terms"] = tuple(fields.get("terms", ()))
        fields["reduced"] = fields.get("reduced") and list(map(as_reduced, fields["reduced"]))
        return StoredPosterior(**fields)

    def as_estimate(packed: dict[str, Any]) -> Estimate:
        if "details" in packed:
            arrays = {name: get(key) for name, key in packed["arrays"].items()}
            fields = fields_of_format_1(packed["details"], arrays)
        else:
            fields = {key: packed[key] for key in ("findings", "weights", "red_noise")} | {
                "remarks": remarks_from_json(packed["remarks"]),
                "posterior": packed["shares"] and as_posterior(packed["shares"]),
                "sites": {
                    name: SiteSeries.from_json(values, get(key))
                    for name, (values, key) in packed.get("sites", {}).items()
                },
                "systematics": _as_tuples(packed.get("systematics", [])),
                "residuals": {k: np.vstack([*map(get, v)]) for k, v in packed["residuals"].items()},
            }
        mjd, offset_us = get(packed["mjd"]), get(packed["offset_us"])
        is_compact = _COSINES in packed
        root_us = from_cosines(get(packed[_COSINES])) if is_compact else get(packed["root_us"])
        parts = {name: as_estimate(part) for name, part in packed["parts"].items()}
        return Estimate(mjd, offset_us, root_us, packed["unresolved_us"], parts=parts, **fields)

    index = json.loads(archive["index"].tobytes())
    clock, mjd, offset = index["reference"]
    reference = ClockTable(clock, get(mjd), get(offset))
    estimate = as_estimate(index["estimate"])
    if "attribution" in estimate.findings and "attribution" in index["summary"]["estimate"]:
        # Earlier releases kept here a verdict that the checks had not yet had their say in.
        estimate = replace(estimate, findings=index["summary"]["estimate"])
    return Result(index["name"], estimate, reference, index["summary"], tuple(index["clock_dirs"]))


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
