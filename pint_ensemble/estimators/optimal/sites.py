"""Telling an observatory's clock from TT, where that can be done."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...signals.signal import observatory
from ...values.estimate import SITE_PREFIX, Estimate
from ...values.pulsar import Pulsar
from ...values.quadratic import quadratic_columns, remove_quadratic
from ...values.remark import Remark, note

#: A series has some tens of independent points, so noise alone seldom reaches this.
_FEATURE_SIGMAS = 4.0
_NEAR_DAYS = 90.0
_LONE_SHARE = 0.8


def lone_site(pulsars: Sequence[Pulsar], weights: np.ndarray) -> list[Remark]:
    """A note if one observatory has nearly all the weight, given each pulsar's share of that."""
    shares: defaultdict[str, float] = defaultdict(float)
    for pulsar, weight in zip(pulsars, weights, strict=True):
        names, own = observatory(pulsar), pulsar.noise.white_us**-2.0
        for name in np.unique(names).tolist():
            shares[name] += weight * own[names == name].sum() / own.sum()
    site = max(shares, key=lambda name: shares[name])
    if shares[site] < _LONE_SHARE:
        return []
    source = "All TOAs come" if len(shares) == 1 else f"{shares[site]:.0%} of the weight comes"
    text = (
        f"{source} from {site}, so an error in its clock and an error in TT cannot be told apart."
    )
    return [note("one-site", text)]


def site_grid(dates: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """The part of the grid over which a site observed, of eight points at least."""
    first, last = np.searchsorted(mjd, dates[[0, -1]])
    return mjd[max(min(first - 1, last - 7), 0) : max(last + 1, 8)]


def attribute(
    dates: Mapping[str, np.ndarray], clock: Estimate, parts: Mapping[str, Estimate]
) -> tuple[Estimate, dict[str, Estimate], list[Remark]]:
    """Say whose each significant feature is, and widen the bands wherever that cannot be known.

    While one site observes alone, only the priors share a feature between it and TT. They can be
    sure and wrong, since a clock that was steady in other years need not have been then. So each
    of the two gets the whole of both as a further uncertainty.
    """
    if not parts:
        return clock, {}, []
    active = {SITE_PREFIX + site: _observing(own, clock.mjd) for site, own in dates.items()}
    shared = np.sum(list(active.values()), axis=0) >= 2
    notes, wider, doubts = _features("TT", clock, shared, dates), {}, []
    for name, part in parts.items():
        inside = np.isin(clock.mjd, part.mjd)
        notes += _features(name, part, shared[inside], dates, active[name][inside])
        both = np.column_stack([clock.offset_us, np.interp(clock.mjd, part.mjd, part.offset_us)])
        doubts.append(_while_alone(clock.mjd, both, active[name] & ~shared, shared))
        wider[name] = part.with_systematic("single site", doubts[-1][inside])
    notes = notes or [
        note(
            "site-features",
            f"Neither TT nor any site's clock shows a feature above {_FEATURE_SIGMAS:.0f}σ.",
        )
    ]
    return clock.with_systematic("single site", np.hstack(doubts)), wider, notes


def with_single_pulsar_error(pulsars: Sequence[Pulsar], clock: Estimate) -> Estimate:
    """Widen the band by the signal itself, on the dates that only one pulsar spans.

    A clock that may have been noisier then could explain whatever that pulsar did.
    """
    step = clock.mjd[1] - clock.mjd[0]
    spans = [(clock.mjd > p.span[0] - step) & (clock.mjd < p.span[1] + step) for p in pulsars]
    shared = np.sum(spans, axis=0) >= 2
    if shared.all():
        return clock
    return clock.with_systematic(
        "single pulsar", _while_alone(clock.mjd, clock.offset_us[:, None], ~shared, shared)
    )


def _observing(dates: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    return np.searchsorted(dates, mjd + _NEAR_DAYS) > np.searchsorted(dates, mjd - _NEAR_DAYS)


def _while_alone(
    mjd: np.ndarray, series: np.ndarray, alone: np.ndarray, shared: np.ndarray
) -> np.ndarray:
    """What each column does on the lone dates, beyond the quadratic that the shared ones set."""
    columns = quadratic_columns(mjd)
    trend = columns @ np.linalg.lstsq(columns[shared], series[shared], rcond=None)[0]
    lone = remove_quadratic(mjd, (series - trend) * alone[:, None])
    # A trend carried far from its dates can outgrow the series itself.
    return lone * np.minimum(1, series.std(axis=0) / np.maximum(lone.std(axis=0), 1e-12))


def _features(
    name: str,
    series: Estimate,
    shared: np.ndarray,
    dates: Mapping[str, np.ndarray],
    seen: np.ndarray | bool = True,
) -> list[Remark]:
    """The strongest feature seen while one site observed, and the strongest seen by several.

    A strong feature leaves a quadratic's worth of itself at all other dates. So one that several
    sites saw is named only if it still stands out with the lone dates given no weight.
    """
    site, notes = name.removeprefix(SITE_PREFIX), []
    for together in (True, False):
        chosen = (shared == together) & seen
        if np.count_nonzero(chosen) < 8:
            continue
        mjd, offset_us, root_us = (
            series.mjd[chosen],
            series.offset_us[chosen],
            series.root_us[chosen],
        )
        if together:
            offset_us, root_us = remove_quadratic(mjd, offset_us), remove_quadratic(mjd, root_us)
        sigmas = np.abs(offset_us) / np.hypot(np.linalg.norm(root_us, axis=1), series.unresolved_us)
        if sigmas[peak := int(np.argmax(sigmas))] <= _FEATURE_SIGMAS:
            continue
        if not together:
            alone = min(dates, key=lambda site: np.abs(dates[site] - mjd[peak]).min())
            owner = f"TT or to the site {alone}: they cannot be told apart while it observes alone"
        else:
            owner = "TT: the sites share it" if name == "TT" else f"the site {site}, not to TT"
        notes.append(
            note(
                "site-features",
                f"A feature of {offset_us[peak]:+.2f} µs ({sigmas[peak]:.0f}σ) near "
                f"MJD {mjd[peak]:.0f} belongs to {owner}.",
            )
        )
    return notes
