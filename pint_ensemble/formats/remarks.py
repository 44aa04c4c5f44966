"""What a reader has to say about a file, with repeats gathered into one remark."""

from collections import defaultdict
from collections.abc import Iterator

from ..values.remark import Remark, note, warning


class Remarks:
    """Notes and warnings, each with all the places (``file:line``) that it is about."""

    def __init__(self) -> None:
        self._places: defaultdict[tuple, list[str]] = defaultdict(list)

    def note(self, code: str, place: str, sentence: str) -> None:
        self._places[note, code, sentence].append(place)

    def warn(self, code: str, place: str, sentence: str) -> None:
        self._places[warning, code, sentence].append(place)

    def __iter__(self) -> Iterator[Remark]:
        return (make(code, text, *places) for (make, code, text), places in self._places.items())
