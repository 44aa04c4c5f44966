"""What a pulsar keeps so that it can be merged, and what a merged pulsar keeps of its sources."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .info import Info


@dataclass(frozen=True, eq=False)
class SharedModel:
    """The part of a timing model that is true of the pulsar whoever observes it.

    Attributes
    ----------
    par
        The lines of the par file for the spin, position, orbit, DM polynomial, and the power
        laws of the red and DM noise.
    geometry
        One row a TOA: its whole MJD and fraction of a day in TDB, and then the observatory's
        position from the barycentre in km. Any such model can be evaluated from these alone.
    dm
        The whole model's DM at each TOA, in pc/cm³.
    tabulates_dm
        Whether the rest of the model follows the DM from date to date, as DMX does.
    settings
        For each fitted parameter, a name that says what it selects, and its value.
    mean_turns
        The phase that was taken off the residuals to centre them, if they have no other zero.
    """

    par: str
    geometry: np.ndarray
    dm: np.ndarray
    tabulates_dm: bool
    settings: Mapping[str, tuple[str, float]] | None = None
    mean_turns: float | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """One release's copy of a merged pulsar: enough to load it again.

    ``pair`` holds the PINT objects that it came from, if any. They are neither cached nor pickled.
    """

    name: str
    info: Info
    clock_dirs: tuple[str, ...]
    pair: list[Any] = field(default_factory=list, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"pair": []}


@dataclass(frozen=True)
class Rule:
    """Which copy of an observation is kept. `merge` describes the two choices."""

    prefer: tuple[str, ...] = ()
    window_minutes: float = 60.0


@dataclass(frozen=True, eq=False)
class Merger:
    """How a merged pulsar was made."""

    sources: tuple[Source, ...]
    rule: Rule


def of_release(label: str, release: str) -> str:
    """The name of one release's back end or parameter in a merged pulsar."""
    return f"{label}@{release}"


def row_for_release(row: Mapping[str, Any], release: str | None) -> dict[str, Any]:
    """A merged pulsar's row of the summary, with one release's back ends under their own names."""
    (source,) = (source for source in row["sources"] if source["release"] == release)
    mark, changed = of_release("", source["piece_of"] or source["release"]), dict(row)
    marks = tuple(of_release("", source["release"]) for source in row["sources"])

    def own(labels: Iterable[str]) -> dict[str, str]:
        kept = (label for label in labels if label.endswith(mark) or not label.endswith(marks))
        return {label: label.removesuffix(mark) for label in kept}

    def narrowed(term: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """None for a term that acts only on other releases' back ends."""
        if not term.get("backends"):
            return term
        backends = list(own(term["backends"]).values())
        return {**term, "backends": backends} if backends else None

    for key in {"given_noise", "fitted_noise"} & set(row):
        noise = row[key]
        laws = {name: narrowed(law) for name, law in noise["processes"].items()}
        changed[key] = {
            **noise,
            "white": {new: noise["white"][old] for old, new in own(noise["white"]).items()},
            "processes": {name: law for name, law in laws.items() if law},
            "jitter": list(filter(None, map(narrowed, noise.get("jitter", ())))),
        }
        if dm_white := noise.get("dm_white"):
            changed[key]["dm_white"] = {new: dm_white[old] for old, new in own(dm_white).items()}
    return changed | {"backend_flag": source["backend_flag"]}


def row_for_toas(row: Mapping[str, Any], mjd: np.ndarray) -> Mapping[str, Any]:
    """The same for the source whose dates and number of TOAs are most like these."""

    def distance(source: Mapping[str, Any]) -> tuple[float, ...]:
        days = abs(source["start_mjd"] - mjd.min()) + abs(source["end_mjd"] - mjd.max())
        return round(days), abs(source["ntoa"] + source["duplicates"] - len(mjd)), -source["ntoa"]

    if len(row.get("sources", ())) < 2:
        return row
    return row_for_release(row, min(row["sources"], key=distance)["release"])
