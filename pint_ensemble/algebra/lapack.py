"""Triangular algebra that threads can do at the same time.

scipy's Python wrappers of BLAS and LAPACK hold the interpreter's lock, and copy any block of a
larger matrix. So these call the same routines through the pointers that scipy exports for Cython.

A symmetric matrix is read from its upper triangle alone, and a factor R, with RᵀR the matrix, is
upper triangular too. Whatever lies below the diagonal is ignored. Fortran sees our rows as its
columns, which is why every call below says "L".
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import cython_blas, cython_lapack

#: Where the low bytes come first, a wide integer serves a library that expects either width.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int
JITTER = 1e-12
_jitters: ContextVar[list[float]] = ContextVar("jitters")


@contextmanager
def recorded_jitter() -> Iterator[list[float]]:
    """A list of each amount that `cholesky` has to add to a diagonal meanwhile, in this thread."""
    jitters: list[float] = []
    token = _jitters.set(jitters)
    try:
        yield jitters
    finally:
        _jitters.reset(token)


def cholesky(FPF: np.ndarray, phi_inv: np.ndarray) -> np.ndarray:
    """The factor R of FᵀPF + Φ⁻¹. A diagonal Φ⁻¹ may be given as a vector."""
    factor = _sum(FPF, phi_inv)
    if _fails("dpotrf", factor):
        # Under a huge prior, rounding in FᵀPF can outweigh what the prior adds.
        jitter = JITTER * float(np.abs(FPF.diagonal()).max())
        _jitters.get([]).append(jitter)
        factor = _sum(FPF, phi_inv) + jitter * np.eye(len(FPF))
        if _fails("dpotrf", factor):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def _sum(FPF: np.ndarray, phi_inv: np.ndarray) -> np.ndarray:
    if phi_inv.ndim == 2:
        return np.add(FPF, phi_inv, order="C", dtype=float)
    total = np.array(FPF, float, order="C")
    total.ravel()[:: len(total) + 1] += phi_inv
    return total


def solve_lower(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """R⁻ᵀ values."""
    return _solved(factor, values, transposed=True)


def solve_upper(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """R⁻¹ values."""
    return _solved(factor, values, transposed=False)


def cholesky_inverse(factor: np.ndarray) -> np.ndarray:
    """The upper triangle of (RᵀR)⁻¹."""
    inverse = np.array(factor, float, order="C")
    if _fails("dpotri", inverse):
        raise np.linalg.LinAlgError("The factor is singular.")
    return inverse


def symmetrise(upper: np.ndarray) -> np.ndarray:
    """The whole of a symmetric matrix."""
    return np.where(_below(len(upper)), upper.T, upper)


def syrk(upper: np.ndarray, rows: np.ndarray, weight: float = 1.0) -> None:
    """Add weight × rowsᵀ rows to an upper triangle, in place."""
    if upper.shape != (rows.shape[1],) * 2:
        raise ValueError(f"Rows of shape {rows.shape} do not fit a matrix of shape {upper.shape}.")
    if rows.size:
        if rows.dtype != float or rows.strides[1] != 8 or rows.strides[0] < 8 * rows.shape[1]:
            rows = np.ascontiguousarray(rows, float)
        _call("dsyrk", b"L", b"N", len(upper), len(rows), float(weight), rows, 1.0, upper)


def qr_r(rows: np.ndarray) -> np.ndarray:
    """R of the QR factorisation, by LAPACK's recursive routine, which is the fastest."""
    (m, n), columns = rows.shape, np.array(rows.T, float, order="C")
    if block := min(32, m, n):
        reflectors, work = np.empty((2, n, block))
        _call("dgeqrt", m, n, block, columns, reflectors, work.ravel(), _Integer())
    return np.triu(columns[:, :n].T)


@lru_cache(maxsize=8)
def _below(size: int) -> np.ndarray:
    return np.tri(size, k=-1, dtype=bool)


def _solved(factor: np.ndarray, values: np.ndarray, transposed: bool) -> np.ndarray:
    if factor.shape != (len(values),) * 2:
        raise ValueError(f"A factor of shape {factor.shape} cannot solve for {len(values)} rows.")
    if not values.size:
        return values.astype(float)
    if values.ndim == 1:  # Too brief to be worth giving up the lock.
        return np.asarray(linalg.blas.dtrsv(factor.T, values, lower=True, trans=not transposed))
    solved, trans = np.array(values, float, order="C"), b"T" if transposed else b"N"
    factor = np.ascontiguousarray(factor, float)
    _call("dtrsm", b"R", b"L", trans, b"N", *solved.shape[::-1], 1.0, factor, solved)
    return solved


def _fails(name: str, matrix: np.ndarray) -> bool:
    """Overwrite a square matrix with what a LAPACK routine makes of it."""
    if matrix.shape != (len(matrix),) * 2:
        raise ValueError(f"A matrix of shape {matrix.shape} is not square.")
    info = _Integer()
    if matrix.size:
        _call(name, b"L", len(matrix), matrix, info)
    return bool(info.value)


def _call(name: str, *values: Any) -> None:
    """Pass everything by reference, and after each matrix the distance between its rows."""
    arguments: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            if value.dtype != float or (value.shape[-1] > 1 and value.strides[-1] != 8):
                raise ValueError("LAPACK needs rows of adjacent double-precision numbers.")
            arguments.append(value.ctypes.data)
            if value.ndim == 2:
                step = value.strides[0] // 8 if len(value) > 1 else value.shape[1]
                arguments.append(_reference(step))
        elif isinstance(value, _Integer):
            arguments.append(ctypes.byref(value))
        else:
            arguments.append(value if isinstance(value, bytes) else _reference(value))
    _routine(name, len(arguments))(*arguments)


@lru_cache(maxsize=1024, typed=True)
def _reference(value: float) -> Any:
    """To a number that is only read."""
    return ctypes.byref(ctypes.c_double(value) if isinstance(value, float) else _Integer(value))


@cache
def _routine(name: str, count: int) -> Any:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    api, capsules, text = ctypes.pythonapi, ctypes.py_object, ctypes.c_char_p
    name_of = ctypes.PYFUNCTYPE(text, capsules)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, capsules, text)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address_of(capsule, name_of(capsule)))
