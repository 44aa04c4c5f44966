"""Going on from a published curve towards a newer estimate, with no step in phase or rate."""

import numpy as np
from numpy.polynomial import Polynomial

from ..values.estimate import Estimate
from ..values.quadratic import quadratic_columns, remove_quadratic

#: The part of an updated or replayed scale that holds the last ordinary build.
FRESH = "fresh"
#: The time constant with which a published curve is steered to a newer estimate.
STEERING_DAYS = 90.0


def latest(estimate: Estimate) -> Estimate:
    """The best that is known of the past, which for most scales is what they publish."""
    return estimate.parts.get(FRESH, estimate)


def carried_on(
    mjd: np.ndarray, difference_us: np.ndarray, later: np.ndarray, sudden_us: float = 0.0
) -> np.ndarray:
    """Continue the difference of a published curve from an estimate beyond its last date.

    Its quadratic goes on for ever, since pulsars have no say in that. The rest starts with the
    phase and the rate that it had, and dies away as a critically damped loop would steer it out.
    The dates may run either way.

    ``sudden_us`` is how much of the last change of the difference may come from a clock's event.
    Taken for a rate, a step would carry the curve away by several times its own size.
    """
    quadratic = Polynomial.fit(mjd, difference_us, min(2, len(mjd) - 1))
    before, phase = difference_us[-2:] - quadratic(mjd[-2:])
    change = min(phase - before, phase - before - sudden_us, key=abs)
    rate = change / abs(mjd[-1] - mjd[-2])
    days = np.abs(later - mjd[-1])
    steered = (phase + (rate + phase / STEERING_DAYS) * days) * np.exp(-days / STEERING_DAYS)
    return quadratic(later) + steered


def grid_error(fresh: Estimate, mjd: np.ndarray) -> np.ndarray:
    """For each date, the most by which straight lines to its neighbours miss the estimate.

    It matters beside a step, since an edition must keep the grid that was published.
    """
    inside = (fresh.mjd > mjd[0]) & (fresh.mjd < mjd[-1])
    dates, on_grid = fresh.mjd[inside], np.interp(mjd, fresh.mjd, fresh.offset_us)
    missed = np.abs(fresh.offset_us[inside] - np.interp(dates, mjd, on_grid))
    error, following = np.zeros(len(mjd)), np.searchsorted(mjd, dates)
    for rows in (following - 1, following):
        np.maximum.at(error, rows, missed)
    return error


def as_published(
    mjd: np.ndarray,
    offset_us: np.ndarray,
    uncertainty_us: np.ndarray,
    fresh: Estimate,
    grid_error_us: np.ndarray | None = None,
) -> Estimate:
    """An estimate with exactly these values and uncertainties.

    The errors are correlated as are those of the fresh build, joined by its distance from them
    and by any `grid_error`.
    """
    root = np.transpose([np.interp(mjd, fresh.mjd, column) for column in fresh.root_us.T])
    lag = remove_quadratic(mjd, offset_us - np.interp(mjd, fresh.mjd, fresh.offset_us))
    added = {"steering": lag} | ({} if grid_error_us is None else {"grid": grid_error_us})
    root = np.column_stack([root, *added.values()])
    unresolved = min(fresh.unresolved_us, uncertainty_us.min() / 2)
    leverage = np.sum(np.linalg.qr(quadratic_columns(mjd))[0] ** 2, axis=1)
    wanted = np.sqrt(uncertainty_us**2 - (1 - leverage) * unresolved**2)
    root *= (wanted / np.linalg.norm(root, axis=1))[:, None]
    return Estimate(
        mjd,
        offset_us,
        root,
        unresolved,
        findings=fresh.findings,
        parts={FRESH: fresh},
        sites=fresh.sites,
        systematics=(*fresh.systematics, *((name, 1) for name in added)),
    )
