"""The default method: a Wiener filter for a whole array, averaged over every unknown spectrum."""

from .method import estimate, fits_poorly, with_red_noise

__all__ = ["estimate", "fits_poorly", "with_red_noise"]
