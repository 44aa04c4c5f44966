"""The default method: a Wiener filter for a whole array, averaged over every unknown spectrum."""

from .method import OptimalFit, Problem, estimate, fit, prepare
from .options import OptimalOptions, check

__all__ = ["OptimalFit", "OptimalOptions", "Problem", "check", "estimate", "fit", "prepare"]
