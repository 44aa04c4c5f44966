"""The calls into BLAS and LAPACK, against numpy, for every layout of array that can reach them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pint_ensemble.algebra import lapack

LAYOUTS = (
    np.ascontiguousarray,
    np.asfortranarray,
    lambda a: np.pad(a, 2)[(slice(2, -2),) * a.ndim],
    lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    lambda a: a[::-1].copy()[::-1],
)
sizes, layouts = st.integers(0, 40), st.sampled_from(LAYOUTS)


def spoilt_below(matrix):
    return np.where(np.tri(len(matrix), k=-1, dtype=bool), np.nan, matrix)


@given(sizes, sizes, layouts, layouts)
def test_a_factor_solves_and_inverts_from_the_upper_triangle_alone(n, columns, one, two):
    rng = np.random.default_rng([n, columns])
    rows, values = rng.normal(size=(n + 3, n)), rng.normal(size=(n, columns))
    information, whole = one(spoilt_below(rows.T @ rows)), rows.T @ rows + np.eye(n)
    factor, expected = two(lapack.cholesky(information, np.eye(n))), np.linalg.cholesky(whole).T
    assert_allclose(np.triu(factor), expected, atol=1e-12)
    assert_allclose(
        lapack.symmetrise(lapack.cholesky_inverse(factor)), np.linalg.inv(whole), atol=1e-12
    )
    for right in (one(values), one(values.sum(axis=1))):
        before = right.copy()
        assert_allclose(expected.T @ lapack.solve_lower(factor, right), right, atol=1e-11)
        assert_allclose(expected @ lapack.solve_upper(factor, right), right, atol=1e-11)
        assert_array_equal(right, before)
    assert_array_equal(information, spoilt_below(rows.T @ rows))


@given(sizes, sizes, layouts)
def test_products_are_added_to_a_block_and_nowhere_else(m, n, layout):
    rows, large = np.random.default_rng([m, n]).normal(size=(m, n)), np.ones((n + 3, n + 3))
    expected = large.copy()
    expected[1:-2, 1:-2] -= np.triu(2 * rows.T @ rows)
    lapack.syrk(large[1:-2, 1:-2], layout(rows), -2)
    assert_allclose(large, expected, atol=1e-12)


@given(sizes, sizes, layouts)
def test_the_triangle_is_that_of_a_qr_factorisation(m, n, layout):
    rows = np.random.default_rng([m, n]).normal(size=(m, n))
    assert_allclose(lapack.qr_r(layout(rows)), np.linalg.qr(rows, mode="r"), atol=1e-9)


def test_rounding_that_outweighs_the_prior_does_not_stop_a_factorisation():
    information = np.array([[1.0, 1.0], [1.0, 1.0 - 1e-15]])
    factor = np.triu(lapack.cholesky(information, 1e-30 * np.eye(2)))
    assert_allclose(factor.T @ factor, information, atol=1e-11)
    with pytest.raises(np.linalg.LinAlgError):
        lapack.cholesky(-np.eye(2), np.zeros((2, 2)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: lapack.cholesky_inverse(np.ones((3, 2))),
        lambda: lapack.solve_lower(np.eye(3), np.ones((2, 2))),
        lambda: lapack.syrk(np.eye(3), np.ones((2, 2))),
        lambda: lapack.syrk(np.eye(2, dtype=np.float32), np.ones((2, 2))),
        lambda: lapack.syrk(np.eye(2, order="F"), np.ones((2, 2))),
    ],
)
def test_arrays_that_lapack_would_overrun_are_refused(call):
    with pytest.raises(ValueError, match=r"shape|adjacent"):
        call()
