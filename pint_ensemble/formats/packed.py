"""Matrices whose columns were rounded to powers of two, as whole numbers that compress well."""

import numpy as np
from scipy import fft

_MANTISSA_BITS, _MAX_BYTES = 53, 4
#: Far coarser than the error of a cosine transform, and far finer than any step that is chosen.
_SNAP = 2.0**-36


def rounded(matrix: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """Each column to the greatest power of two that does not exceed its step."""
    steps = np.exp2(np.floor(np.log2(steps)))
    return np.round(matrix / steps) * steps + 0.0


def to_cosines(series: np.ndarray) -> np.ndarray:
    """Smooth columns have few large coefficients. Ones that were `rounded` come back exactly."""
    return rounded(fft.dct(series, axis=0, norm="ortho"), _SNAP)


def from_cosines(coefficients: np.ndarray) -> np.ndarray:
    return fft.idct(coefficients, axis=0, norm="ortho")


def as_octets(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Octets by significance, column and row, and each column's power of two. Nothing is lost.

    It is None for a matrix that was not `rounded`, and would gain nothing.
    """
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        return None
    fraction, exponent = np.frexp(matrix.astype(float))
    mantissa = np.ldexp(fraction, _MANTISSA_BITS).astype(np.int64)
    last_bit = exponent - _MANTISSA_BITS + np.frexp(mantissa & -mantissa)[1] - 1
    powers = np.where(mantissa != 0, last_bit, exponent.max()).min(axis=0)
    whole = np.ldexp(matrix.astype(float), -powers).T
    # With the sign in the last bit, the upper octets of a small number are zero.
    folded = 2 * np.abs(whole) - (whole < 0)
    if folded.max() >= 256**_MAX_BYTES:
        return None
    count = max(1, (int(folded.max()).bit_length() + 7) // 8)
    octets = [(folded.astype(np.int64) >> 8 * place) & 255 for place in range(count)]
    return np.ascontiguousarray(octets, np.uint8), powers.astype(np.int16)


def from_octets(octets: np.ndarray, powers: np.ndarray) -> np.ndarray:
    folded = np.tensordot(256 ** np.arange(len(octets), dtype=np.int64), octets, 1)
    whole = np.where(folded % 2, -(folded + 1) // 2, folded // 2)
    return np.ldexp(np.ascontiguousarray(whole.T, float), powers)
