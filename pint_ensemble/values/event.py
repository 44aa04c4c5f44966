"""A sudden or short change in a clock, as it is reported."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ClockEvent:
    """Its size is that of the offset, which is minus the signal in the residuals."""

    kind: str
    mjd: float
    mjd_error: float
    size: float
    size_error: float
    unit: str
    width_days: float | None
    probability: float

    @property
    def is_secure(self) -> bool:
        return self.probability > 0.99 and abs(self.size) > 4 * self.size_error

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
