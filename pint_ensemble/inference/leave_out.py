"""What each pulsar tells of the target that the others do not, in a form that can be stored."""

from collections.abc import Callable, Iterable

import numpy as np

from ..algebra.equations import NormalEquations, PhiInverse
from ..algebra.lapack import cholesky, qr_r, solve_lower, syrk

#: From a pulsar's number to the places of the coefficients that it sees, and its rows [F r].
Rows = Callable[[int], tuple[np.ndarray, np.ndarray]]

_COMPACT_ABOVE = 200_000
#: Rows that would hardly show even under a generous prior are dropped from a large array.
_NEGLIGIBLE_SNR2 = 1e-3
#: What rounding may add to a row, in units of its noise.
_ROUNDING = 0.003


def contributions(
    equations: NormalEquations,
    phi_inv: PhiInverse,
    wanted: np.ndarray,
    rows_of: Rows,
    count: int,
    map_each: Callable[..., Iterable] = map,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Whitened rows for the ``wanted`` coefficients, with all the others integrated out.

    The first are the whole array's. Then come each pulsar's, given the other pulsars: leaving it
    out takes exactly their products from the array's.
    """
    others = np.setdiff1d(np.arange(equations.size), wanted)
    order = np.concatenate([wanted, others])
    matrix = (
        phi_inv.matrix[others]
        if phi_inv.matrix.ndim == 1
        else phi_inv.matrix[np.ix_(others, others)]
    )
    block = slice(len(wanted), equations.size)
    total, given = equations.only(order).marginalise(block, PhiInverse(matrix, 0.0))
    column_of = np.argsort(order)

    def contribution(pulsar: int) -> np.ndarray:
        places, seen = rows_of(pulsar)
        seen = qr_r(seen) if len(seen) > seen.shape[1] else seen
        rows = np.zeros((len(seen), equations.size + 1))
        rows[:, np.append(column_of[places], -1)] = seen
        leverage = solve_lower(given.factor, rows[:, block].T)
        residual = np.delete(rows, block, axis=1) - leverage.T @ given.whitened_cross
        hat = np.zeros((len(rows),) * 2)
        syrk(hat, leverage, -1)
        return qr_r(solve_lower(cholesky(hat, np.ones(len(hat))), residual))

    return total.square_root(), list(map_each(contribution, range(count)))


def compacted(
    per_pulsar: list[np.ndarray], generous_root: np.ndarray, map_each: Callable[..., Iterable]
) -> list[np.ndarray]:
    """Without the weakest rows, and without the others' last digits, whose zeros then compress.

    ``generous_root`` is a factor of a prior covariance that surely exceeds the true one.
    """
    if sum(rows.size for rows in per_pulsar) < _COMPACT_ABOVE:
        return per_pulsar
    sizes = np.append(np.linalg.norm(generous_root, axis=1), 1)
    steps = np.exp2(np.floor(np.log2(_ROUNDING * np.sqrt(12 / len(sizes)) / sizes)))

    def cut(rows: np.ndarray) -> np.ndarray:
        standardised = rows[:, :-1] @ generous_root
        snr2, axes = np.linalg.eigh(standardised @ standardised.T)
        kept = axes[:, snr2 > _NEGLIGIBLE_SNR2].T @ rows
        return (np.round(kept / steps) * steps + 0.0).astype(np.float32)

    return list(map_each(cut, per_pulsar))
