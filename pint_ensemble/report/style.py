"""The user's own style for a curve, and labels that tell several scales on one axes apart."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import same_color
from matplotlib.lines import Line2D

from ..errors import EnsembleError
from ..values.namesakes import told_apart
from ..values.result import Result
from .axes import COLOURS, plain

_NAMED = "ensemble_scale"


def line_style(kind: str, options: dict[str, Any], specific: list[str]) -> dict[str, Any]:
    """The options under matplotlib's full names. Any but the plot's own must be a line's."""
    known = specific + [key for key in options if hasattr(Line2D, f"set_{key}")]
    if unknown := sorted(set(options) - set(known)):
        raise EnsembleError(
            f"The plot {kind!r} has no option {', '.join(unknown)}. It takes "
            f"{', '.join([*specific, 'label', 'color'])} and the other properties of a matplotlib "
            "line."
        )
    style = normalize_kwargs(options, Line2D)
    # As in matplotlib, None asks for the default.
    return {key: value for key, value in style.items() if value is not None or key in specific}


def unused_colour(ax: Axes) -> str:
    """The first of our colours that has been used least on these axes."""
    used = [line.get_color() for line in ax.lines]
    return min(COLOURS, key=lambda colour: sum(same_color(colour, other) for other in used))


def name_curve(ax: Axes, line: Artist, result: Result, endings: list[tuple[Any, str]]) -> None:
    """Label a scale's entries in the legend, and again those of any other scale of its name.

    Each entry is an artist and what follows the name. ``line`` remembers them for next time.
    """
    setattr(line, _NAMED, (result, endings))
    named = [getattr(line, _NAMED) for line in ax.lines if hasattr(line, _NAMED)]
    for (_, entries), (name, more) in zip(named, told_apart([n[0] for n in named]), strict=True):
        for artist, ending in entries:
            artist.set_label(f"{plain(name)} {more}".rstrip() + ending)
