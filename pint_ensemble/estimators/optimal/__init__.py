"""The default method: a Wiener filter for a whole array, averaged over every unknown spectrum."""

from .method import estimate, with_red_noise

__all__ = ["estimate", "with_red_noise"]
