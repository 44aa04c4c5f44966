"""What is reported of a clock: its events, and an observatory's whole error."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

TT = "TT"
#: An event is given to one clock if that has this much of its probability.
_DECIDED = 0.95


@dataclass(frozen=True, kw_only=True)
class ClockEvent:
    """A sudden or short change in a clock, or the peak of its wander.

    Attributes
    ----------
    kind
        "phase step", "frequency step", "excursion" or "wander".
    mjd, mjd_error, width_days
        Its date, and for an excursion the standard deviation of its Gaussian shape.
    size, size_error, unit
        The change in the offset, in "us", or for a frequency step in "s/s".
    probability
        That it happened, to whichever clock.
    owners
        If it did, the probability that it was each clock's: TT's or a site's, by name.
    alone
        Whether the likeliest site was observing alone at the time.
    """

    kind: str
    mjd: float
    mjd_error: float
    size: float
    size_error: float
    unit: str
    width_days: float | None
    probability: float
    owners: Mapping[str, float] = field(default_factory=lambda: {TT: 1.0})
    alone: bool = False

    @property
    def owner(self) -> str:
        """One clock's name, or "TT or" a site's if the data cannot tell."""
        ranked = sorted(self.owners, key=self.owners.__getitem__, reverse=True)
        if self.owners[ranked[0]] >= _DECIDED:
            return ranked[0]
        return " or ".join(sorted(ranked[:2], key=lambda name: name != TT))

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"owner": self.owner}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "ClockEvent":
        return cls(**{key: value for key, value in values.items() if key != "owner"})

    def __str__(self) -> str:
        whose = "The offset" if self.owner == TT else f"The clock of {self.owner}"
        if self.owner not in self.owners and self.alone:
            whose += ", which observed alone,"
        unit = " µs" if self.unit == "us" else ""
        size = f"{float(f'{self.size:.3g}'):+g} ± {float(f'{self.size_error:.1g}'):g}{unit}"
        what = f"has {'an' if self.kind == 'excursion' else 'a'} {self.kind} of {size}"
        when = f"at MJD {self.mjd:.0f} ± {max(self.mjd_error, 1):.0f}"
        if self.kind == "wander":
            what, when = f"wanders by {size}", f"near MJD {self.mjd:.0f}"
        return f"{whose} {what} {when}, with a probability of {self.probability:.0%}."


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteSeries:
    """What to add to one observatory's TOAs. It is linear between dates, which are uneven.

    ``uncertainty_us`` is that of the series less a quadratic, of which pulsars see little.
    ``links`` names the clocks that were not measured and whose errors it includes.
    """

    mjd: np.ndarray
    offset_us: np.ndarray
    uncertainty_us: np.ndarray
    events: tuple[ClockEvent, ...] = ()
    wander: ClockEvent | None = None
    links: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """All but the arrays."""
        return {
            "events": [event.to_json() for event in self.events],
            "wander": self.wander and self.wander.to_json(),
            "links": list(self.links),
        }

    @classmethod
    def from_json(cls, values: Mapping[str, Any], table: np.ndarray) -> "SiteSeries":
        """``table`` has the three arrays as its rows."""
        return cls(
            mjd=table[0],
            offset_us=table[1],
            uncertainty_us=table[2],
            events=tuple(map(ClockEvent.from_json, values["events"])),
            wander=values["wander"] and ClockEvent.from_json(values["wander"]),
            links=tuple(values["links"]),
        )
