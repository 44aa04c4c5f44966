"""What each pulsar contributes to the clock, once everything else is held at a typical value."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...noise.lapack import add_products, forward
from ...values.shares import square_root
from .background import BackgroundSums
from .joint import Joint
from .model import Model


@dataclass(frozen=True, eq=False)
class Typical:
    """The array with its red noise at the posterior mean, and other spectra at their medians.

    Attributes
    ----------
    each
        Each pulsar's ``[rows, data]`` for the clock and then the terms, whose coefficients have
        unit prior variance. The part of the background that is its own counts as noise, and the
        most probable signal of the rest of it is taken out.
    whole
        The array's ``[rows, data]`` for the clock alone, with all else integrated out.
    terms, background
        Those most probable signals: the terms' coefficients, and for each pulsar the coefficients
        of its whole background in the clock's basis.
    chi2
        Of each pulsar, at the posterior mean.
    """

    each: list[np.ndarray]
    whole: np.ndarray
    terms: np.ndarray
    background: np.ndarray
    chi2: np.ndarray


def typical(
    model: Model, joint: Joint, red_variance_us2: np.ndarray, map_each: Callable[..., Iterable]
) -> Typical:
    basis, background, clock = model.clock.basis, model.background, joint.means.mean(axis=0)
    n, width, numbers = basis.size, model.width, range(len(model.sums))

    def with_red(i: int) -> np.ndarray:
        own, variance = model.sums[i], red_variance_us2[i]
        rows, data = own.whitened(variance) if variance.any() else (own.rows, own.data)
        shapes = rows[:, :n] @ background.shapes if background else rows[:, :0]
        return np.column_stack([rows, data, shapes])

    columns = list(map_each(with_red, numbers))
    sums, each = model.products(columns)
    if background:
        assert joint.background_states is not None
        state, waves = int(np.median(joint.background_states)), BackgroundSums(background, each)
        add_products(sums, waves.explained(state), -1)
    states = [np.median(own, axis=0).astype(int) for own in joint.term_states]
    whole, given = model.for_clock(sums, states)
    terms = given.draw(clock, None)
    earth = own = np.empty((len(columns), 0))
    if background:
        earth, own = waves.draw(state, np.append(clock, terms), None)
    factor = np.linalg.cholesky(model.terms_precision(states, range(len(states)))).T
    cleaned, chi2 = [], np.zeros(len(columns))
    for i, block in enumerate(columns):
        data = block[:, width - 1 :] @ np.append(1, -earth[i])
        rows = np.column_stack([block[:, : width - 1], data])
        if background:
            noise = background.scales[state] * np.sqrt(background.own[i]) * block[:, width:]
            axes, sizes, _ = np.linalg.svd(noise, full_matrices=False)
            rows -= axes * (1 - (1 + sizes**2) ** -0.5) @ (axes.T @ rows)
        chi2[i] = model.sums[i].rest_chi2 + np.sum((rows @ np.r_[-clock, -terms, 1]) ** 2)
        rows[:, n:-1] = forward(factor, rows[:, n:-1].T).T
        cleaned.append(rows)
    shapes = background.shapes if background else np.empty((n, 0))
    whole = np.column_stack(square_root(whole[:, :-1], whole[:, -1]))
    return Typical(cleaned, whole, terms, (earth + own) @ shapes.T, chi2)
