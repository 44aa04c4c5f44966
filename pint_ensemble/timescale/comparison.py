"""`Comparison` as users meet it, able to draw itself."""

from typing import TYPE_CHECKING, Any

from ..analysis import comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(comparison.Comparison):
    __doc__ = comparison.Comparison.__doc__

    def plot(self, ax: "Axes | None" = None, *, difference: bool = False, **style: Any) -> "Axes":
        """Draw both realizations against the reference, each less its quadratic.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on, by default those of a new figure. They are returned.
        difference
            Draw this scale minus the other instead.
        **style
            ``label``, ``color`` and any other property of this scale's line.
        """
        from ..report.comparison import plot_comparison

        return plot_comparison(self, ax, difference, **style)
