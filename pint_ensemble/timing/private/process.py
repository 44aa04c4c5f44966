"""What bears on a loaded pulsar in this process: its precision, and changes to PINT or astropy."""

import hashlib
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import EnsembleError

#: Those of x87's extended precision, which holds an MJD to 0.3 ns. A double holds it to 600 ns.
_MIN_MANTISSA_BITS = 63


def require_extended_precision() -> None:
    """Refuse to time through PINT where its dates would be rounded to doubles."""
    if np.finfo(np.longdouble).nmant < _MIN_MANTISSA_BITS:
        raise EnsembleError(
            "NumPy's longdouble has only 64 bits here, as on Apple Silicon and Windows, so timing "
            "through PINT would be wrong by about 100 ns. Use Linux (a container or WSL will do), "
            "or on a Mac an x86-64 Python under Rosetta. Stored time scales and residuals that "
            "were computed elsewhere can be used here."
        )


def process_changes() -> list[str]:
    """How this process differs from a new one with the same environment. Usually it does not."""
    require_extended_precision()
    # Nothing has been changed in a library that was never imported, and importing it is slow.
    sites = _changed_sites() if "pint.observatory" in sys.modules else []
    return sites + (_own_earth_orientation() if "astropy.utils.iers" in sys.modules else [])


def _changed_sites() -> list[str]:
    """Sites that were registered or edited here, or read before $PINT_OBS_OVERRIDE changed."""
    from pint.observatory import Observatory
    from pint.observatory.topo_obs import observatories_json

    described: dict[str, dict] = {}
    for file in filter(None, (observatories_json, os.environ.get("PINT_OBS_OVERRIDE"))):
        try:
            entries = json.loads(Path(file).read_text())
            described |= {name.lower(): dict(entry) for name, entry in entries.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            return [f"unreadable {file}", os.urandom(16).hex()]
    Observatory.names()  # PINT fills its registry on first use.
    changed = [f"no {name}" for name in described if name not in Observatory._registry]
    for name, site in Observatory._registry.items():
        if name not in described and not _place_m(site):
            continue
        codes = sorted(code for code, to in Observatory._alias_map.items() if to == name)
        if name not in described or not _is_as_described(site, described[name]):
            changed.append(repr((name, codes, _place_m(site), _clock(site))))
    return changed


def _is_as_described(site: Any, entry: dict) -> bool:
    files = entry.get("clock_file", "")
    clock = (
        [file for file in ([files] if isinstance(files, str) else files) if file],
        entry.get("clock_fmt", "tempo"),
        entry.get("clock_dir"),
        entry.get("apply_gps2utc") is not False,
    )
    codes = [*(entry.get("aliases") or []), entry.get("tempo_code"), entry.get("itoa_code")]
    return (
        bool(place := _place_m(site))
        and _clock(site) == clock
        and {str(code).lower() for code in codes if code} == {a.lower() for a in site.aliases}
        and "itrf_xyz" in entry
        and math.dist(place, entry["itrf_xyz"]) < 1e-6
    )


def _clock(site: Any) -> tuple:
    files = [file for file in getattr(site, "clock_files", []) if file]
    where = getattr(site, "clock_dir", None)
    return files, getattr(site, "clock_fmt", None), where, bool(site.apply_gps2utc)


def _place_m(site: Any) -> list[float]:
    if (place := getattr(site, "location", None)) is None:
        return []
    return (np.array(place.view(np.ndarray).item()) * place.unit.to("m")).tolist()


def _own_earth_orientation() -> list[str]:
    from astropy.utils import iers

    table = iers.earth_orientation_table._value
    if table is None or table is iers.IERS_Auto.iers_table:
        return []
    columns = [np.array(table[name], dtype=float) for name in ("MJD", "UT1_UTC", "PM_x", "PM_y")]
    return [hashlib.sha256(np.array(columns).tobytes()).hexdigest()]
