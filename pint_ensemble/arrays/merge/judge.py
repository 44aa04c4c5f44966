"""Whether a release's TOAs fit a joined model about as well as they fit their own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...noise.parameters import PowerLaw
from ...noise.precision import Precision
from ...values.pulsar import Pulsar

_FREQUENCIES, _INDEX = 30, 4.0
#: The slow noise is allowed this many times the residuals' own rms.
_ALLOWANCE = 30.0
#: No TOA counts as more than this many sigma, so that a few bad ones cannot decide.
_MOST_SIGMA = 3.0
_WORSE_BY, _BY_CHANCE = 1.25, 30.0


class Judge:
    """Holds each copy's misses under its own model.

    The noise is not known yet, so every fit allows generous red and DM noise, and misses are
    measured against each copy's own scatter.
    """

    def __init__(self, copies: Sequence[Pulsar], kept: Sequence[np.ndarray]) -> None:
        self._period_days = 1.5 * float(np.ptp(np.concatenate([copy.mjd for copy in copies])))
        rms_us = max(np.hypot(c.residual_us.std(), np.median(c.noise.white_us)) for c in copies)
        self._lowest_us2 = (_ALLOWANCE * rms_us) ** 2
        self._own = [self._misses(copy)[rows] for copy, rows in zip(copies, kept, strict=True)]

    def accepts(self, joined: Pulsar) -> bool:
        """``joined`` holds the kept TOAs of the copies, in order."""
        ends = np.cumsum([len(own) for own in self._own])[:-1]
        for own, new in zip(self._own, np.split(self._misses(joined), ends), strict=True):
            scatter = max(1.0, 1.48 * float(np.median(np.abs(own))))
            before, after = (
                np.sum(np.abs(z / scatter).clip(max=_MOST_SIGMA) ** 2) for z in (own, new)
            )
            if after > _WORSE_BY * max(before, len(own)) + _BY_CHANCE:
                return False
        return True

    def _misses(self, pulsar: Pulsar) -> np.ndarray:
        slow = []
        for kind, chromatic_index in (("red", 0.0), ("dm", 2.0)):
            law = PowerLaw(0.0, _INDEX, _FREQUENCIES, self._period_days or 1.0, chromatic_index)
            process = law.process(kind, pulsar)
            variance = process.variance_us2 * self._lowest_us2 / process.variance_us2[0]
            slow.append(replace(process, variance_us2=variance))
        noise = replace(pulsar.noise, processes=tuple(slow))
        return Precision(replace(pulsar, noise=noise)).fit().whitened
