"""A clock step so large that the pulsars' turns are miscounted across it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..values.epochs import Epochs, observatory
from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning

#: A jump is of this part of a turn at least, and this many times the usual change between epochs.
_MIN_TURNS, _MIN_TIMES = 0.01, 20.0
#: Pulsars that agree on a smaller step than this have kept their count.
_SAFE_TURNS = 0.25
_EPOCHS_A_SIDE = 3
#: A clock moves all of a site's pulsars, and at least this fraction of them must show it.
_MIN_FRACTION = 1 / 3


class _Jump(NamedTuple):
    name: str
    site: str
    first_mjd: float
    last_mjd: float
    size_us: float
    turns: float


def lost_turns(pulsars: Sequence[Pulsar]) -> list[Remark]:
    """A warning for each date on which several pulsars jump, by different or large parts of a turn.

    Residuals are known only to within whole turns, so such a step shows in each pulsar as another.
    """
    jumps = sorted((jump for p in pulsars for jump in _jumps(p)), key=lambda jump: jump.last_mjd)
    remarks = []
    while jumps:
        together = [jump for jump in jumps if jump.first_mjd < jumps[0].last_mjd]
        jumps = [jump for jump in jumps if jump not in together]
        sizes_us, names = np.array([j.size_us for j in together]), {j.name for j in together}
        disagree = np.ptp(sizes_us) > 0.3 * np.abs(sizes_us).max()
        is_large = disagree or max(abs(j.turns) for j in together) > _SAFE_TURNS
        if is_large and len(names) > 1 and len(names) >= _MIN_FRACTION * _timed(pulsars, together):
            text = (
                f"{len(names)} pulsars jump by {sizes_us.min():+.0f} to {sizes_us.max():+.0f} µs "
                f"between MJD {max(jump.first_mjd for jump in together):.1f} and "
                f"{together[0].last_mjd:.1f}. A clock may have stepped by so much, as by a leap "
                "second, that turns were lost. Then the result cannot be trusted: correct the TOAs "
                "after that date, or use only those on one side of it."
            )
            remarks.append(warning("turns-lost", text))
    return remarks


def _timed(pulsars: Sequence[Pulsar], jumps: Sequence[_Jump]) -> int:
    """How many pulsars the sites of these jumps timed on both sides of them."""
    sites, count = list({jump.site for jump in jumps}), 0
    for pulsar in pulsars:
        mjd = pulsar.mjd[np.isin(observatory(pulsar), sites)]
        count += bool(
            pulsar.info.spin_hz and len(mjd) and mjd.min() < jumps[0].last_mjd <= mjd.max()
        )
    return count


def _jumps(pulsar: Pulsar) -> Iterator[_Jump]:
    """At each site, changes between neighbouring epochs that last."""
    if not pulsar.info.spin_hz:
        return
    epochs, number = Epochs.of(pulsar)
    weight = pulsar.error_us**-2.0
    mean_us = np.bincount(number, weight * pulsar.residual_us) / np.bincount(number, weight)
    turn_us = 1e6 / pulsar.info.spin_hz
    for site in np.unique(epochs.site):
        mjd, rows = np.unique(epochs.mjd[epochs.site == site], return_index=True)
        residual_us = mean_us[epochs.site == site][rows]
        if len(mjd) < 4 * _EPOCHS_A_SIDE:
            continue
        change, days = np.abs(np.diff(residual_us)), np.diff(mjd)
        usual = np.median(change) * np.maximum(days / np.median(days), 1)
        for row in np.flatnonzero(change > np.maximum(_MIN_TURNS * turn_us, _MIN_TIMES * usual)):
            before = residual_us[: row + 1][-_EPOCHS_A_SIDE:]
            after = residual_us[row + 1 :][:_EPOCHS_A_SIDE]
            size_us = float(np.median(after) - np.median(before))
            if min(len(before), len(after)) == _EPOCHS_A_SIDE and abs(size_us) > change[row] / 2:
                yield _Jump(pulsar.name, site, mjd[row], mjd[row + 1], size_us, size_us / turn_us)
