"""The default method: a Wiener filter for a whole array, averaged over every unknown spectrum."""

from .method import OptimalFit, estimate, fit
from .options import OptimalOptions, check

__all__ = ["OptimalFit", "OptimalOptions", "check", "estimate", "fit"]
