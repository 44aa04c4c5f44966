"""Whether each release's TOAs fit a joined model about as well as they fit their own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...noise.parameters import PowerLaw
from ...noise.precision import Fit, InverseCovariance
from ...values.pulsar import Pulsar

_FREQUENCIES, _INDEX = 30, 4.0
#: The slow noise is allowed this many times the residuals' own rms.
_ALLOWANCE = 30.0
#: No TOA counts as more than this many sigma, so that a few bad ones cannot decide.
_MAX_SIGMA = 3.0
_WORSE_BY, _BY_CHANCE = 1.25, 30.0


class Judge:
    """The noise is not known yet, so every fit allows generous red and DM noise.

    ``apart`` makes the kept TOAs into one pulsar with a timing model for each release.
    """

    def __init__(
        self, copies: Sequence[Pulsar], kept: Sequence[np.ndarray], apart: Callable[[], Pulsar]
    ) -> None:
        self._copies, self._kept, self._apart = copies, kept, apart
        self._period_days = 1.5 * float(np.ptp(np.concatenate([copy.mjd for copy in copies])))
        rms_us = max(np.hypot(c.residual_us.std(), np.median(c.noise.white_us)) for c in copies)
        self._lowest_us2 = (_ALLOWANCE * rms_us) ** 2

    def passes_chi2_test(self, joined: Pulsar) -> bool:
        """``joined`` holds the kept TOAs of the copies, in order.

        A release passes if it fits its error bars, or fits as well as it does alone, or as well
        as it does among the others with a model of its own.
        """
        return all(
            _as_good(new, np.zeros(len(new)))
            or _as_good(new, self._whitened_alone[n])
            or _as_good(new, self._whitened_apart[n])
            for n, new in enumerate(self._whitened(joined))
        )

    def fit(self, pulsar: Pulsar) -> Fit:
        slow = []
        for kind, chromatic_index in (("red", 0.0), ("dm", 2.0)):
            law = PowerLaw(0.0, _INDEX, _FREQUENCIES, self._period_days, chromatic_index)
            process = law.process(kind, pulsar)
            variance = process.variance_us2 * self._lowest_us2 / process.variance_us2[0]
            slow.append(replace(process, variance_us2=variance))
        return InverseCovariance(
            replace(pulsar, noise=replace(pulsar.noise, processes=tuple(slow)))
        ).fit()

    @cached_property
    def _whitened_alone(self) -> list[np.ndarray]:
        pairs = zip(self._copies, self._kept, strict=True)
        return [self.fit(copy).whitened[rows] for copy, rows in pairs]

    @cached_property
    def _whitened_apart(self) -> list[np.ndarray]:
        return self._whitened(self._apart())

    def _whitened(self, joined: Pulsar) -> list[np.ndarray]:
        ends = np.cumsum([np.count_nonzero(rows) for rows in self._kept])
        return np.split(self.fit(joined).whitened, ends[:-1])


def scatter_of(whitened: np.ndarray) -> float:
    """A robust rms of values in units of their error bars, and never under 1."""
    return max(1.0, 1.48 * float(np.median(np.abs(whitened))))


def _as_good(new: np.ndarray, old: np.ndarray) -> bool:
    after, before = (
        np.sum(np.abs(z / scatter_of(old)).clip(max=_MAX_SIGMA) ** 2) for z in (new, old)
    )
    return bool(after < _WORSE_BY * max(before, len(old)) + _BY_CHANCE)
