"""Outliers that several pulsars share, which the search for a clock's events must see whole."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from ..values.epochs import observatory
from ..values.pulsar import Pulsar

_TOGETHER_DAYS, _ALIKE_FACTOR, _MIN_PULSARS = 30.0, 3.0, 3
#: Two at one of several sites are enough within these days, if chance would give the whole array
#: fewer than so many such pairs.
_PAIR_DAYS, _CHANCE_PAIRS = 15.0, 0.1


def shared_outliers(
    pulsars: Sequence[Pulsar], outliers: Sequence[Sequence[Mapping[str, Any]]]
) -> list[set[int]]:
    """For each pulsar, the rows of its outliers that other pulsars have too, in date and size.

    Each pulsar's outliers are judged alone, so a clock error that lasts for an epoch or two looks
    like one in every pulsar.
    """
    sites = [observatory(pulsar) for pulsar in pulsars]
    table = [
        (number, outlier["row"], outlier["mjd"], outlier["miss_us"])
        for number, (pulsar, listed) in enumerate(zip(pulsars, outliers, strict=True))
        for outlier in _whole_days(pulsar, listed)
    ]
    numbers, _, mjd, miss_us = np.reshape(table, (-1, 4)).T
    site = np.array([sites[number][row] for number, row, *_ in table])
    is_shared, is_paired, pairs = np.zeros(len(table), bool), np.zeros(len(table), bool), 0.0
    for i, (number, _, date, size_us) in enumerate(table):
        ratio, days = miss_us / size_us, np.abs(mjd - date)
        alike = (ratio > 1 / _ALIKE_FACTOR) & (ratio < _ALIKE_FACTOR)
        count = len(set(numbers[alike & (days < _TOGETHER_DAYS)]))
        is_shared[i] = count >= min(_MIN_PULSARS, max(len(pulsars) - 1, 2))
        partners = alike & (numbers != number) & (site == site[i])
        is_paired[i] = np.any(partners & (days < _PAIR_DAYS))
        pairs += partners.sum() / 2
    is_rare = pairs * 2 * _PAIR_DAYS < _CHANCE_PAIRS * np.ptp([pulsar.span for pulsar in pulsars])
    if is_rare and is_paired.any() and len(np.unique(np.concatenate(sites))) > 1:
        is_shared |= is_paired
    shared: list[set[int]] = [set() for _ in pulsars]
    for number, row, *_ in compress(table, is_shared):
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
