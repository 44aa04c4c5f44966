"""A piecewise-linear common signal by generalised least squares, as in Hobbs et al. (2012)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ..algebra.interpolation import interpolation
from ..noise.precision import InverseCovariance, with_free_quadratic
from ..signals.bases import fourier_columns
from ..signals.spectra import YEAR_DAYS
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from ..values.quadratic import quadratic_columns
from .linear.grid import MIN_POINTS, array_span, covered
from .linear.propagation import SignalModel

_FINE_STEP_DAYS = 25.0
_DETUNED = 1.37
_ABSORBED = 0.01
_UNSEEN = 1e-3
_STEP_DAYS = 150.0


def check(pulsars: Sequence[Pulsar], *, step_days: float = _STEP_DAYS) -> None:
    """Refuse a step that does not suit these pulsars."""
    array_span(pulsars, step_days)


def estimate(pulsars: Sequence[Pulsar], *, step_days: float = _STEP_DAYS) -> Estimate:
    """Fit the values at nodes at most ``step_days`` apart, with every timing model.

    The signal is constrained to have no quadratic, and the yearly terms that the fits of position
    and proper motion absorb are set by smoothness. Each pulsar's fit alone is a part.
    """
    first, last = array_span(pulsars, step_days)
    nodes = np.linspace(first, last, int(np.ceil((last - first) / step_days)) + 1)
    # The products are taken on a finer grid, for the error that the corners of the fit make.
    fine = np.linspace(
        first, last, (len(nodes) - 1) * int(np.ceil(step_days / _FINE_STEP_DAYS)) + 1
    )
    per_pulsar = [_products(pulsar, fine) for pulsar in pulsars]
    FPF, FPr, yearly = (np.sum(terms, axis=0) for terms in zip(*per_pulsar, strict=True))
    model = SignalModel.from_products(fine, FPF, FPr)
    parts = {}
    for pulsar, products in zip(pulsars, per_pulsar, strict=True):
        its_nodes = nodes[covered(nodes, *pulsar.span)]
        if len(its_nodes) >= MIN_POINTS:
            parts[pulsar.name] = _fit(its_nodes, model, *products)
    findings = {"step_days": float(nodes[1] - nodes[0])}
    return _fit(nodes, model, FPF, FPr, yearly, findings=findings, parts=parts)


def _products(pulsar: Pulsar, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """FᵀPF and FᵀPr on the grid, and FᵀPF of the yearly terms and of their detuned twins."""
    seen = np.unique(interpolation(fine, pulsar.mjd).indices)
    columns = [interpolation(fine, pulsar.mjd)[:, seen].toarray()]
    columns += [_yearly(pulsar.mjd, fine, cycles) for cycles in (1.0, _DETUNED)]
    squares, products = InverseCovariance(with_free_quadratic(pulsar)).products(np.hstack(columns))
    FPF, FPr, n = np.zeros((len(fine), len(fine))), np.zeros(len(fine)), len(seen)
    FPF[np.ix_(seen, seen)], FPr[seen] = squares[:n, :n], products[:n]
    return FPF, FPr, squares[n:, n:]


def _yearly(mjd: np.ndarray, grid: np.ndarray, cycles_per_year: float) -> np.ndarray:
    """A sine and a cosine, steady and growing: the shapes of position and proper motion."""
    days = mjd - grid.mean()
    sinusoids = fourier_columns(days, np.array([cycles_per_year / YEAR_DAYS]))
    return np.hstack([sinusoids, sinusoids * days[:, None] / np.ptp(grid)])


def _fit(
    nodes: np.ndarray,
    model: SignalModel,
    FPF: np.ndarray,
    FPr: np.ndarray,
    yearly: np.ndarray,
    **others: Any,
) -> Estimate:
    hats = interpolation(nodes, model.mjd).toarray()
    normal = hats.T @ FPF @ hats
    constraints = [quadratic_columns(nodes)]
    # Nodes half a year or more apart cannot draw a yearly wave, and would alias it instead.
    if nodes[1] - nodes[0] < YEAR_DAYS / 2:
        # Of the curves that the data cannot tell apart, take the least bent. Asking for no
        # overlap with the yearly terms would cut them out of a slow signal too.
        bends = np.diff(np.eye(len(nodes)), 2, axis=0)
        constraints.append(bends.T @ bends @ _yearly(nodes, model.mjd, 1.0) @ _absorbed(yearly))
    free = linalg.null_space(np.hstack(constraints).T)
    inverse = linalg.pinvh(free.T @ (normal + _bridges(np.diag(normal))) @ free, rtol=1e-13)
    gain = free @ inverse @ free.T @ hats.T
    response = gain @ FPF
    return model.estimate(nodes, gain @ FPr, response, response @ gain.T, **others)


def _absorbed(yearly: np.ndarray) -> np.ndarray:
    """The mixtures of yearly terms that are far less visible than at a nearby frequency."""
    tuned, detuned = yearly[:4, :4], yearly[4:, 4:]
    floor = 1e-12 * np.trace(yearly) + np.finfo(float).tiny
    visibility, mixtures = linalg.eigh(tuned, detuned + floor * np.eye(4))
    return (mixtures / np.abs(mixtures).max(axis=0))[:, visibility < _ABSORBED]


def _bridges(weight: np.ndarray) -> np.ndarray:
    """A penalty that holds each node with next to no data in line with its neighbours."""
    typical = np.quantile(weight, 0.75)
    bends = np.diff(np.eye(len(weight)), 2, axis=0)
    middle = np.clip(np.flatnonzero(weight < _UNSEEN * typical) - 1, 0, len(bends) - 1)
    return typical * bends[middle].T @ bends[middle]
