"""Notes and warnings as values, which programs can tell apart by a stable code."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, Literal

Level = Literal["note", "warning"]

#: The code of a sentence that a user supplied, or that an earlier release stored.
UNCODED = "uncoded"
_PLACES_SHOWN, _PLACES_KEPT = 3, 100


@dataclass(frozen=True)
class Remark:
    """A note or a warning. ``str(remark)`` is the whole sentence.

    Attributes
    ----------
    code
        What kind of remark this is, such as ``"clock-gap"``. A code keeps its meaning in later
        releases, while the wording may change.
    level
        A ``"warning"`` may affect the result. A ``"note"`` records what was done.
    text
        The sentence without its pulsars and places. ``{count}`` in it stands for ``count``.
    pulsars
        The pulsars that it is about, if it is not about the whole array.
    places
        Where its cause is, as ``file:line`` without folders.
    unlisted
        How many places there are beyond the first hundred, which are not listed.
    count
        How many TOAs it concerns, in all of its pulsars together, if the text says so.
    """

    code: str
    level: Level
    text: str
    pulsars: tuple[str, ...] = ()
    places: tuple[str, ...] = ()
    unlisted: int = 0
    count: int | None = None

    def __str__(self) -> str:
        more = len(self.places[_PLACES_SHOWN:]) + self.unlisted
        places = ", ".join(self.places[:_PLACES_SHOWN]) + (f" and {more} more" if more else "")
        text = self.text if self.count is None else self.text.replace("{count}", str(self.count))
        return ": ".join(filter(None, (", ".join(self.pulsars), places, text)))

    def about(self, pulsar: str) -> "Remark":
        """The same remark, made of this pulsar.

        Parameters
        ----------
        pulsar
            Its name.
        """
        return replace(self, pulsars=(pulsar,))

    def to_json(self) -> dict[str, Any]:
        """As in the list ``remarks`` of summary.json."""
        return {**vars(self), "pulsars": list(self.pulsars), "places": list(self.places)}


def note(code: str, text: str, *places: str, count: int | None = None) -> Remark:
    return _at(Remark(code, "note", text, count=count), _without_folders(places))


def warning(code: str, text: str, *places: str, count: int | None = None) -> Remark:
    return _at(Remark(code, "warning", text, count=count), _without_folders(places))


def gathered(remarks: Iterable[Remark]) -> list[Remark]:
    """Say each thing once, with all of its pulsars and places, in order of first mention."""
    groups: dict[tuple, list[Remark]] = {}
    for remark in dict.fromkeys(remarks):
        groups.setdefault((remark.code, remark.level, remark.text), []).append(remark)
    return [
        _at(
            replace(
                group[0],
                pulsars=tuple(dict.fromkeys(name for one in group for name in one.pulsars)),
                unlisted=sum(one.unlisted for one in group),
                count=group[0].count and sum(one.count or 0 for one in group),
            ),
            tuple(place for one in group for place in one.places),
        )
        for group in groups.values()
    ]


def sentences(remarks: Iterable[Remark], level: Level) -> list[str]:
    return [str(remark) for remark in remarks if remark.level == level]


def remarks_to_json(remarks: Iterable[Remark]) -> dict[str, Any]:
    """The three lists of a summary: two of sentences, and one that adds their codes."""
    remarks = list(remarks)
    return {
        "warnings": sentences(remarks, "warning"),
        "notes": sentences(remarks, "note"),
        "remarks": [remark.to_json() for remark in remarks],
    }


def remarks_from_json(lists: Mapping[str, Any], prefix: str = "") -> tuple[Remark, ...]:
    """The inverse. A sentence that has no entry in ``remarks`` is `UNCODED`."""
    coded = {}
    for entry in lists.get(f"{prefix}remarks", []):
        remark = Remark(**entry | {key: tuple(entry[key]) for key in ("pulsars", "places")})
        coded[remark.level, str(remark)] = remark
    levels: tuple[Level, ...] = ("warning", "note")
    return tuple(
        coded.get((level, text)) or Remark(UNCODED, level, text)
        for level in levels
        for text in lists.get(f"{prefix}{level}s", [])
    )


def _without_folders(places: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(PurePath(place).name or place for place in places)


def _at(remark: Remark, places: tuple[str, ...]) -> Remark:
    unlisted = remark.unlisted + len(places[_PLACES_KEPT:])
    return replace(remark, places=places[:_PLACES_KEPT], unlisted=unlisted)
