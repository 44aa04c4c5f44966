"""Assigning each TOA to a turn of the pulsar, and noticing when that cannot be done."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lstsq
from scipy.ndimage import median_filter

from ..errors import EnsembleError

# Phases that span less than this cannot have wrapped.
_SAFE_SPAN = 0.4
_SIGNIFICANCE = 4.0
_MAX_CUTS = 6


def nearest_turns(
    phase: np.ndarray, error: np.ndarray, mjd: np.ndarray, design: np.ndarray
) -> np.ndarray:
    """Residuals in turns, from fractional phases: cut the circle where that leaves no break."""
    ordered = np.sort(phase % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    mean = np.angle(np.exp(2j * np.pi * phase).sum()) / (2 * np.pi)
    # The mean suits scatter with outliers, and the widest gap a drift that is unevenly sampled.
    centres = [mean, *(ordered + gaps / 2 + 0.5)[np.argsort(-gaps)[:_MAX_CUTS]]]
    cuts = []
    for centre in centres:
        turns = phase - np.round(phase - centre)
        turns -= np.round(np.median(turns))
        if np.ptp(turns) < _SAFE_SPAN:
            return turns
        fitted = _after_fit(turns, error, mjd, design)
        cuts.append((_fault(*fitted), fitted[0].std(), turns))
        fault, scatter, turns = min(cuts, key=lambda cut: (bool(cut[0]), cut[1]))
        # A long break in the observations can leave a wider gap than the true one.
        if not fault and len(cuts) > 1:
            break
    # Wraps about a year apart are largely taken up by the fit, and leave no step to find.
    if not fault:
        for followed in _followed(turns, mjd):
            if _after_fit(followed, error, mjd, design)[0].std() < scatter / 3:
                fault = f"the residuals drift through {np.ptp(followed):.1f} turns"
    if fault is None:
        return turns
    raise EnsembleError(
        f"Phase connection is lost: {fault}. Check that the par and tim files belong together, "
        "and refit the model, or add pulse numbers (-pn flags)."
    )


def with_added_turns(
    phase: np.ndarray, added: np.ndarray, error: np.ndarray, mjd: np.ndarray, design: np.ndarray
) -> np.ndarray:
    """The same, but if the connection is lost the whole turns of PHASE lines may restore it."""
    try:
        return nearest_turns(phase, error, mjd, design)
    except EnsembleError:
        if not np.ptp(added):
            raise
    # tempo2 counts from the first TOA.
    turns = phase - np.round(phase - phase[0]) + added
    check_numbered_turns(turns, error, mjd, design, "the PHASE lines")
    return turns


def check_numbered_turns(
    turns: np.ndarray,
    error: np.ndarray,
    mjd: np.ndarray,
    design: np.ndarray,
    source: str = "the pulse numbers (-pn flags)",
) -> None:
    """With pulse numbers, residuals may wander over many turns, but not jump by a whole one."""
    if np.ptp(turns) < _SAFE_SPAN:
        return
    order = np.argsort(mjd, kind="stable")
    # A fit takes up part of a true jump, and roughens the rest, so less is asked of what it leaves.
    for series, share in ((turns[order], 1.0), (_after_fit(turns, error, mjd, design)[0], 0.5)):
        steps = np.abs(np.diff(series))
        apart = np.diff(mjd[order]) > 0.1
        usual = max(np.median(steps[apart] if apart.any() else steps), np.median(error))
        jumps = steps > share * max(0.7, 25 * usual)
        # A drift or an offset that a fit removes, or one that goes on across a gap, is no miscount.
        jumps &= steps > _usual_drift(steps, mjd[order])
        if not jumps.any():
            return
    raise EnsembleError(
        f"Phase connection is lost: the residuals jump by {steps[jumps][0]:.1f} turns at MJD "
        f"{mjd[order][1:][jumps][0]:.2f}. Correct or remove {source}."
    )


def _followed(turns: np.ndarray, mjd: np.ndarray) -> Iterator[np.ndarray]:
    """Other counts of the turns: from each TOA to the next, and along the likeliest drift."""
    order = np.argsort(mjd, kind="stable")
    days = np.rint(mjd - mjd.min()).astype(int)
    daily = np.zeros(8 * (days.max() + 1), complex)
    np.add.at(daily, days, np.exp(2j * np.pi * turns))
    rate = np.fft.fftfreq(len(daily))[np.abs(np.fft.fft(daily)).argmax()]
    for drift in (0 * turns, rate * (mjd - mjd.min())):
        rest = turns - drift
        centre = np.angle(np.exp(2j * np.pi * rest).sum()) / (2 * np.pi)
        yield turns - np.round(rest - centre)
        rest[order] = np.unwrap(rest[order], period=1)
        yield rest + drift


def _after_fit(
    turns: np.ndarray, error: np.ndarray, mjd: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a fit of the timing model cannot mend, in order of time, with errors and dates."""
    # Nearly equal weights, or a few precise outliers would bend the fit.
    weight = 1 / np.maximum(error, 0.02)
    columns = design * weight[:, None]
    columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    step = lstsq(columns, turns * weight, cond=1e-10, lapack_driver="gelsy")[0]
    order = np.argsort(mjd, kind="stable")
    return (turns - columns @ step / weight)[order], error[order], mjd[order]


def _usual_drift(steps: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """How far the residuals could move between TOAs, at the pace that they keep elsewhere."""
    days = np.diff(mjd)
    if not (apart := days > 0.1).any():
        return np.zeros(len(days))
    # Between close TOAs a step is noise, and no measure of a pace.
    paces = steps[apart] / np.maximum(days[apart], np.median(days[apart]))
    return 3 * np.percentile(paces, 75) * days * (days > 3 * np.median(days[apart]))


def _fault(turns: np.ndarray, error: np.ndarray, mjd: np.ndarray) -> str | None:
    """A wrap leaves a step of about a turn, and many leave scatter that errors do not explain."""
    steps = np.abs(np.diff(turns))
    if np.median(steps) > max(0.15, _SIGNIFICANCE * np.median(error)):
        return "after a fit, the residuals still scatter over the whole turn"
    # The running median ignores lone outliers.
    smooth = np.abs(np.diff(median_filter(turns, 3, mode="mirror")))
    breaks = smooth > np.maximum(0.5, _SIGNIFICANCE * np.hypot(error[1:], error[:-1]))
    breaks &= smooth > _usual_drift(steps, mjd)
    if breaks.any():
        return (
            f"the residuals jump by {smooth[breaks][0]:.1f} turns at MJD {mjd[1:][breaks][0]:.2f}"
        )
    return None
