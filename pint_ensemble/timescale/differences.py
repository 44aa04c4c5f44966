"""How the input of an update differs from that of the last edition, apart from its new TOAs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis.continuation import latest
from ..analysis.residuals import stored_residuals
from ..arrays.merge.stack import select
from ..values.pulsar import Pulsar
from ..values.remark import Remark, warning
from ..values.result import Result
from .fingerprint import distances
from .summary import loading_choices, pulsar_summary

#: TOAs this close, about a second, are of one observation.
_SAME_DATE_DAYS = 1e-5
#: A smaller change of the residuals, in sigma over all the TOAs, moves no result by more.
_RESIDUAL_SIGMA = 1.0
_RELATIVE_CHANGE = 0.01

_MISSING = (
    "The last edition had TOAs that this one lacks, so they do not inform the new dates: {}. Give "
    "every pulsar with all of its TOAs, unless that was meant."
)
_CHANGED = (
    "Earlier TOAs are not as the last edition had them: {}. The new dates follow the new input, "
    "and the published ones stay. If the past was revised, consider building a new scale."
)
_LOADED = (
    "Pulsars were not loaded as for the last edition: {}. Load them alike, unless that was meant."
)

Row = Mapping[str, Any]


def differences(old: Result, pulsars: Sequence[Pulsar]) -> list[Remark]:
    """Warnings. The pulsars are on the scale's reference, and have their given noise."""
    by_name = {alias: pulsar for pulsar in pulsars for alias in pulsar.info.aliases}
    by_name |= {pulsar.name: pulsar for pulsar in pulsars}
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row in old.summary["pulsars"]:
        names = (row["name"], *row.get("aliases", ()))
        pulsar = next((by_name[name] for name in names if name in by_name), None)
        for sentence, what in _of_pulsar(old, row, pulsar):
            found[sentence][what].append(row["name"])
    texts = [
        sentence.format("; ".join(f"{what} of {', '.join(who)}" for what, who in kinds.items()))
        for sentence, kinds in found.items()
    ]
    if (now := sorted({pulsar.ephemeris for pulsar in pulsars})) != old.summary["ephemerides"]:
        texts.append(
            f"The last edition used {', '.join(old.summary['ephemerides'])}, and this one "
            f"{', '.join(now)}. Their difference enters the new dates; choose one with --ephem."
        )
    if "refine" in old.summary:
        texts.append(
            "The last edition refitted the timing models until it converged, and an update does "
            "not. It allows for a linear refit, so give it models that are well fitted."
        )
    if "replay" in old.summary:
        texts.append(
            "The last edition was a replay, but the new dates use all the TOAs and are no "
            "predictions. To go on in real time, replay again."
        )
    return [warning("update-differs", text) for text in texts]


def _of_pulsar(old: Result, row: Row, pulsar: Pulsar | None) -> Iterator[tuple[str, str]]:
    if pulsar is None:
        yield _MISSING, "all"
        return
    for what in _other_choices(row.get("loading"), loading_choices(pulsar)):
        yield _LOADED, what
    if _amplitudes(row.get("given_noise")) != _amplitudes(pulsar.info.given_noise):
        yield _CHANGED, "the noise in the noise files"
    stored = stored_residuals(latest(old.estimate), row["name"])
    if stored is None:
        earlier = pulsar.mjd <= row["end_mjd"] + _SAME_DATE_DAYS
        lacking = row["ntoa"] - np.count_nonzero(earlier)
    else:
        earlier, lacking = _matched(stored["mjd"], pulsar.mjd)
    if lacking > 0:
        yield _MISSING, str(lacking)
    elif np.count_nonzero(earlier) > row["ntoa"]:
        yield _CHANGED, "the number in some observations"
    elif content := _other_content(row, pulsar_summary(select(pulsar, earlier))):
        yield _CHANGED, content


def _matched(old_mjd: np.ndarray, new_mjd: np.ndarray) -> tuple[np.ndarray, int]:
    """Which new TOAs are of the old observations, and how many old TOAs have no counterpart."""
    dates = np.unique(np.r_[old_mjd, new_mjd])
    starts = dates[np.diff(dates, prepend=-np.inf) > _SAME_DATE_DAYS]
    old, new = (np.searchsorted(starts, mjd, "right") - 1 for mjd in (old_mjd, new_mjd))
    had, has = (np.bincount(numbers, minlength=len(starts)) for numbers in (old, new))
    return had[new] > 0, int(np.maximum(had - has, 0).sum())


def _other_content(was: Row, now: Row) -> str | None:
    """The first thing that differs, for each also enters those after it."""
    if "fingerprint" not in was:  # Earlier formats hold only this much.
        same = np.isclose(now["wrms_us"], was["wrms_us"], rtol=_RELATIVE_CHANGE, atol=1e-3)
        return None if same else "the post-fit rms"
    apart = distances(was["fingerprint"], now["fingerprint"])
    if now["sites"] != was["sites"]:
        return "the sites"
    if apart["uncertainties"] > _RELATIVE_CHANGE:
        return "the uncertainties, frequencies or sites"
    if apart["white_noise"] > _RELATIVE_CHANGE:
        return "the white noise"
    if apart["residuals"] > _RESIDUAL_SIGMA:
        return f"the post-fit residuals (by about {apart['residuals']:.2g}σ in all)"
    return None


def _other_choices(was: Row | None, now: Row) -> Iterator[str]:
    """Those that bear on the new TOAs too. Any other shows in the earlier ones."""
    if was is None:
        return
    keys = ["unknown_clocks", "dialect", "dm_series", "dm_convention"]
    if was.get("merge") and now.get("merge"):
        keys += ["prefer", "window_minutes"]
    for key in keys:
        if was.get(key) != now.get(key):
            yield f"{key} ({was.get(key, 'the default')}, now {now.get(key, 'the default')})"


def _amplitudes(given_noise: Row | None) -> dict[str, tuple[Any, Any]]:
    """Of each process. Its frequencies follow the span."""
    laws = given_noise["processes"] if given_noise else {}
    return {name: (law.get("log10_amplitude"), law.get("index")) for name, law in laws.items()}
