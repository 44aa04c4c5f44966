"""What a reader has to say about a file, with repeats gathered into one sentence."""

from collections import defaultdict

_PLACES_SHOWN = 3


class Remarks:
    """Sentences, each with the places (``file:line``) that it is about."""

    def __init__(self) -> None:
        self._places: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, place: str, sentence: str) -> None:
        self._places[sentence].append(place)

    def sentences(self) -> list[str]:
        return [f"{_listed(places)}: {sentence}" for sentence, places in self._places.items()]


def _listed(places: list[str]) -> str:
    more = len(places) - _PLACES_SHOWN
    return ", ".join(places[:_PLACES_SHOWN]) + (f" and {more} more" if more > 0 else "")
