"""Rounded matrices are stored as whole numbers, and come back exactly."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.formats.packed import as_octets, from_cosines, from_octets, rounded, to_cosines


@given(st.integers(0, 28), st.integers(0, 1000))
def test_a_rounded_matrix_comes_back_from_as_few_octets_as_it_needs(bits, seed):
    rng = np.random.default_rng(seed)
    steps = np.exp2(rng.integers(-30, 10, 5))
    matrix = rounded(rng.uniform(-1, 1, (7, 5)) * steps * 2**bits, steps) * [1, 1, 0, 1, 1]
    octets, powers = as_octets(matrix)
    assert len(octets) <= (bits + 9) // 8
    np.testing.assert_array_equal(from_octets(octets, powers), matrix)


def test_rounded_cosines_survive_the_way_there_and_back():
    cosines = rounded(np.random.default_rng(0).normal(0, 100, (1001, 3)), 1e-4)
    np.testing.assert_array_equal(to_cosines(from_cosines(cosines)), cosines)


def test_other_arrays_are_left_alone():
    for array in (np.random.default_rng(0).normal(size=(3, 3)), np.ones(3), np.empty((5, 0))):
        assert as_octets(array) is None
