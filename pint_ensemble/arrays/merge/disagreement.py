"""Where two releases' copies of one telescope's TOAs disagree, as when their clocks differ."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...noise.precision import orthonormalise
from ...values.dates import mjd_span
from ...values.pulsar import Pulsar
from ...values.remark import Remark, warning
from .duplicates import Match, Recordings
from .judge import scatter_of
from .models import DISPERSION_US
from .stack import column_names

_BIN_DAYS = 100.0
_ECLIPTIC_POLE = np.array([0.0, -0.39778, 0.91748])
_MIN_COUNT, _SIGMA, _MIN_US = 4, 5.0, 0.05


@dataclass(frozen=True, eq=False)
class Differences:
    """One pulsar's observations as the first release has them, less as the second has them."""

    pulsar: str
    observatory: str
    releases: tuple[str, str]
    mjd: np.ndarray
    value_us: np.ndarray
    error_us: np.ndarray


def differences(
    name: str,
    copies: Sequence[Pulsar],
    recordings: Sequence[Recordings],
    shifts_us: Sequence[np.ndarray],
    matches: Sequence[Match],
) -> list[Differences]:
    """The copies on one model and one DM, less what their JUMPs, FD and DM offsets can fit.

    One release may add a back end's offset to its TOAs where another has a JUMP. These differ by
    the offset times the Earth's speed towards the pulsar, up to 100 ns a ms, so that is fitted too.
    """
    means = [_Means(*row) for row in zip(copies, recordings, shifts_us, strict=True)]
    found = []
    for match in matches:
        winner, loser = means[match.winner], means[match.loser]
        kept, dropped = match.kept, match.dropped
        value = winner.value_us[kept] - loser.value_us[dropped]
        dm = winner.dm[kept] - loser.dm[dropped]
        pair = winner.system[kept] * (loser.system.max() + 1) + loser.system[dropped]
        error = np.hypot(winner.error_us[kept], loser.error_us[dropped])
        value = _centred(value + _centred(dm, pair) * loser.delay_us[dropped], pair)
        chromatic = _centred(np.hstack([winner.chromatic[kept], loser.chromatic[dropped]]), pair)
        yearly = _centred(loser.doppler[dropped], pair)[:, None] * (
            pair[:, None] == np.unique(pair)
        )
        fitted = orthonormalise(np.hstack([chromatic, yearly]) / error[:, None])[0]
        value = _centred(value - error * (fitted @ (fitted.T @ (value / error))), pair)
        names = [str(copies[n].info.release) for n in (match.winner, match.loser)]
        found.append(
            Differences(
                name,
                match.observatory,
                (min(names), max(names)),
                recordings[match.loser].mjd[dropped],
                value if names[0] < names[1] else -value,
                error * scatter_of(value / error),
            )
        )
    return found


def disagreements(found: Sequence[Differences]) -> list[Remark]:
    """A warning for each observatory and pair of releases that differ, with the dates."""
    groups = defaultdict(list)
    for entry in found:
        groups[entry.observatory, entry.releases].append(entry)
    remarks = []
    for (observatory, (first, second)), group in sorted(groups.items()):
        if stretches := _stretches(group):
            text = (
                f"Two releases disagree on the same observations at {observatory}. Beyond a "
                f"constant, {first} less {second} is {'; '.join(stretches)}. One of them may have "
                "a wrong clock correction or an unmodelled jump there."
            )
            remarks.append(warning("copies-disagree", text))
    return remarks


class _Means:
    """Each recording's weighted mean. A system is a back end and band between the same JUMPs."""

    def __init__(self, copy: Pulsar, recordings: Recordings, shift_us: np.ndarray) -> None:
        assert copy.shared_model is not None
        weight = copy.noise.white_us**-2.0
        total = np.bincount(recordings.of, weight)
        self.value_us, self.dm, self.delay_us = (
            np.bincount(recordings.of, weight * values) / total
            for values in (
                copy.residual_us + shift_us,
                copy.shared_model.dm,
                DISPERSION_US / copy.frequency_mhz**2,
            )
        )
        fixed = [name == "DM" or name.startswith("FD") for name in column_names(copy)]
        sums = np.zeros((len(total), sum(fixed)))
        np.add.at(sums, recordings.of, weight[:, None] * copy.design[:, fixed])
        self.chromatic = sums / total[:, None]
        self.error_us, rows = total**-0.5, recordings.first_row
        jumps = copy.design[rows][:, ["JUMP" in name for name in column_names(copy)]] != 0
        along = np.cross(_ECLIPTIC_POLE, copy.shared_model.geometry[rows, 2:])
        self.doppler = np.zeros(len(rows)) if copy.position is None else along @ copy.position
        backend = np.unique(copy.backend[rows], return_inverse=True)[1]
        self.system = np.unique(np.column_stack([backend, jumps]), axis=0, return_inverse=True)[1]


def _centred(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    centred = values.copy()
    for rows in (labels == label for label in np.unique(labels)):
        centred[rows] -= np.median(values[rows], axis=0)
    return centred


def _stretches(group: Sequence[Differences]) -> list[str]:
    mjd, value, error = (
        np.concatenate([getattr(entry, name) for entry in group])
        for name in ("mjd", "value_us", "error_us")
    )
    pulsar = np.concatenate([np.full(len(entry.mjd), entry.pulsar) for entry in group])
    bins = np.floor(mjd / _BIN_DAYS)
    sign = {number: _sign(value[bins == number], error[bins == number]) for number in set(bins)}
    runs: list[list[float]] = []
    for number in sorted(number for number in sign if sign[number]):
        if sign.get(number - 1) == sign[number]:
            runs[-1].append(number)
        else:
            runs.append([number])
    texts = []
    for rows in (np.isin(bins, run) for run in runs):
        weight = error[rows] ** -2.0
        names, of = np.unique(pulsar[rows], return_inverse=True)
        share = np.bincount(of, weight) / weight.sum()
        who = f"mostly {names[share.argmax()]}" if share.max() > 0.5 else f"{len(names)} pulsars"
        texts.append(
            f"{1e3 * np.average(value[rows], weights=weight):+.0f} ns in "
            f"{mjd_span(mjd[rows].min(), mjd[rows].max())} ({who})"
        )
    return texts


def _sign(value_us: np.ndarray, error_us: np.ndarray) -> float:
    """The sign of the mean, if that stands out from both the errors and the scatter; else 0."""
    if len(value_us) < _MIN_COUNT:
        return 0.0
    weight = error_us**-2.0
    mean = np.average(value_us, weights=weight)
    chi2 = np.sum(weight * (value_us - mean) ** 2) / (len(weight) - 1)
    error = np.sqrt(max(chi2, 1) / weight.sum())
    return float(np.sign(mean)) if abs(mean) > max(_SIGMA * error, _MIN_US) else 0.0
