"""Outliers that several pulsars share, which the search for a clock's events must see whole."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..values.pulsar import Pulsar

_TOGETHER_DAYS, _ALIKE_FACTOR, _MIN_PULSARS = 30.0, 3.0, 3
#: Any two of one sign are enough, if outliers are so rare that a pair has less than this chance.
_RARE = 0.1


def shared_outliers(
    pulsars: Sequence[Pulsar], outliers: Sequence[Sequence[Mapping[str, Any]]]
) -> list[set[int]]:
    """For each pulsar, the rows of its outliers that other pulsars have too, in date and size.

    Each pulsar's outliers are judged alone, so a clock error that lasts for an epoch or two looks
    like one in every pulsar.
    """
    table = [
        (number, outlier["row"], outlier["mjd"], outlier["miss_us"])
        for number, (pulsar, listed) in enumerate(zip(pulsars, outliers, strict=True))
        for outlier in _whole_days(pulsar, listed)
    ]
    numbers, _, mjd, miss_us = np.reshape(table, (-1, 4)).T
    shared: list[set[int]] = [set() for _ in pulsars]
    needed = min(_MIN_PULSARS, max(len(pulsars) - 1, 2))
    span_days = np.ptp([pulsar.span for pulsar in pulsars])
    for number, row, date, size_us in table:
        ratio = miss_us / size_us
        same_way, near = (ratio > 0) & (numbers != number), np.abs(mjd - date) < _TOGETHER_DAYS
        alike = same_way & near & (ratio > 1 / _ALIKE_FACTOR) & (ratio < _ALIKE_FACTOR)
        elsewhen = np.unique(mjd[same_way & ~near] // _TOGETHER_DAYS)
        is_rare = (1 + len(elsewhen)) * 2 * _TOGETHER_DAYS / span_days < _RARE
        if 1 + len(set(numbers[alike])) >= needed or (is_rare and np.any(same_way & near)):
            shared[number].add(row)
    return shared


def lie_on_events(
    pulsar: Pulsar, outliers: Sequence[Mapping[str, Any]], events_us: np.ndarray
) -> bool:
    """Whether events with this delay at the TOAs change enough beside an outlier to cause it."""
    return any(
        np.ptp(events_us[np.abs(pulsar.mjd - toa["mjd"]) < _TOGETHER_DAYS])
        > abs(toa["miss_us"]) / 2
        for toa in outliers
    )


def _whole_days(pulsar: Pulsar, outliers: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """A clock moves all of a day's TOAs one way. Interference spoils only some."""
    miss_us = np.zeros(len(pulsar.mjd))
    miss_us[[outlier["row"] for outlier in outliers]] = [o["miss_us"] for o in outliers]

    def is_typical(outlier: Mapping[str, Any]) -> bool:
        same_day = np.abs(pulsar.mjd - outlier["mjd"]) < 0.5
        same_day &= np.asarray(pulsar.site) == pulsar.site[outlier["row"]]
        return bool(np.mean(miss_us[same_day] * outlier["miss_us"] > 0) > 0.5)

    return list(filter(is_typical, outliers))
