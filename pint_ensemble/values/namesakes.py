"""Telling apart time scales that have one name, as most have by default."""

from collections.abc import Callable, Sequence

from .result import Result

_TRAITS: tuple[Callable[[Result], str], ...] = (
    lambda result: f"by {result.summary['method']}",
    lambda result: f"of {result.pulsar_count} pulsars",
    lambda result: "of MJD {:.0f}-{:.0f}".format(*result.estimate.mjd[[0, -1]]),
    lambda result: f"on {result.reference.name}",
    lambda result: f"with {'+'.join(result.summary.get('ephemerides', ()))}",
)


def told_apart(results: Sequence[Result]) -> list[tuple[str, str]]:
    """Each scale's name, and the first trait in which its namesakes all differ, or its number."""
    names = []
    for place, result in enumerate(results):
        alike = [other for other in results if other.name == result.name]
        telling = (t for t in _TRAITS if len(set(map(t, alike))) == len(alike))
        number = sum(other.name == result.name for other in results[: place + 1])
        more = trait(result) if (trait := next(telling, None)) else f"no. {number}"
        names.append((f"TT({result.name})", more if len(alike) > 1 else ""))
    return names
