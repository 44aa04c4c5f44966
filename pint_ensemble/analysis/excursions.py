"""Outliers that several pulsars share, which may be a short excursion of the clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..noise.outliers import THRESHOLD
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning

_TOGETHER_DAYS = 10.0
_ALIKE_FACTOR = 5.0


@dataclass(frozen=True)
class _Miss:
    name: str
    mjd: float
    size_us: float


def allow_for_excursions(
    estimate: Estimate, pulsars: Sequence[Pulsar], outliers: Sequence[Sequence[Mapping[str, Any]]]
) -> tuple[Estimate, list[Remark]]:
    """Widen the band by any common signal that was down-weighted, and warn of it.

    Each pulsar's outliers are judged alone, so a clock error that lasts for one epoch looks like
    one in every pulsar.
    """
    misses = [m for p, own in zip(pulsars, outliers, strict=True) for m in _whole_days(p, own)]
    step, warnings, columns = estimate.mjd[1] - estimate.mjd[0], [], []
    for group in _coinciding(misses):
        names = {miss.name for miss in group}
        first, last = group[0].mjd, group[-1].mjd
        size_us = max((miss.size_us for miss in group), key=abs)
        if len(names) <= max(1, _doubters(pulsars, names, first, last, size_us)):
            continue
        reach = max(step, (last - first) / 2)
        columns.append(size_us * ((estimate.mjd > first - reach) & (estimate.mjd < last + reach)))
        warnings.append(
            warning(
                "shared-outliers",
                f"{len(names)} pulsars have outliers of up to {size_us:+.2g} µs at MJD "
                f"{first:.0f}-{last:.0f}, which may be a short clock error. It is not in the time "
                "scale, and the uncertainty there is widened by its size. To keep it, use "
                "--keep-outliers.",
            )
        )
    if columns:
        estimate = estimate.with_systematic("common outliers", np.column_stack(columns))
    return estimate, warnings


def _whole_days(pulsar: Pulsar, outliers: Sequence[Mapping[str, Any]]) -> list[_Miss]:
    """A clock moves all of a day's TOAs one way. Interference spoils only some."""
    miss_us = np.zeros(len(pulsar.mjd))
    miss_us[[outlier["row"] for outlier in outliers]] = [o["miss_us"] for o in outliers]
    return [
        _Miss(pulsar.name, outlier["mjd"], outlier["miss_us"])
        for outlier in outliers
        if np.mean(miss_us[np.abs(pulsar.mjd - outlier["mjd"]) < 0.5] * outlier["miss_us"] > 0)
        > 0.5
    ]


def _coinciding(misses: Sequence[_Miss]) -> list[list[_Miss]]:
    groups: list[list[_Miss]] = []
    for miss in sorted(misses, key=lambda miss: miss.mjd):
        for group in groups:
            alike = 1 / _ALIKE_FACTOR < miss.size_us / group[-1].size_us < _ALIKE_FACTOR
            if alike and miss.mjd - group[-1].mjd < _TOGETHER_DAYS:
                group.append(miss)
                break
        else:
            groups.append([miss])
    return groups


def _doubters(
    pulsars: Sequence[Pulsar], names: set[str], first: float, last: float, size_us: float
) -> int:
    """How many other pulsars were timed in between, well enough to show it, and did not."""
    return sum(
        bool(
            np.any(
                (p.mjd >= first)
                & (p.mjd <= last)
                & (2 * THRESHOLD * p.noise.white_us < abs(size_us))
            )
        )
        for p in pulsars
        if p.name not in names
    )
