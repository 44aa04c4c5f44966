"""The commands that act on the rest of one tim file."""

import math
from dataclasses import dataclass, field

from .lines import Toa


@dataclass
class Scope:
    """What tempo2 keeps for one file alone: an INCLUDEd file neither sees it nor changes it."""

    settings: dict[str, float] = field(default_factory=dict)
    time_s: float = 0.0
    skipping: bool = False

    @property
    def in_force(self) -> bool:
        changed = (value != (name == "EFAC") for name, value in self.settings.items())
        return bool(self.time_s) or any(changed)


def set_error(error_us: float, settings: dict[str, float]) -> float:
    """In tempo2's order. PINT applies EFAC before EQUAD instead."""
    error_us = math.copysign(math.hypot(error_us, settings.get("EQUAD", 0.0)), error_us)
    error_us = (settings.get("SIGMA") or error_us) * settings.get("EFAC", 1.0)
    if settings.get("ESET", -1.0) > -1:
        error_us = settings["ESET"]
    return max(error_us, settings.get("EFLOOR", -math.inf))


def broken_limit(toa: Toa, settings: dict[str, float]) -> str | None:
    for initial, value in (("E", toa.error_us), ("F", toa.frequency_mhz)):
        if value < settings.get(f"{initial}MIN", -math.inf):
            return f"{initial}MIN"
        if value > settings.get(f"{initial}MAX", -1.0) > 0:
            return f"{initial}MAX"
    return None
