"""The normal equations' shortcuts, against dense formulae."""

import dense
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pint_ensemble.algebra.equations import NormalEquations


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12))
def test_the_ratios_of_all_variances_are_those_of_the_dense_likelihood(seed, count, size):
    rng, one, variances = np.random.default_rng(seed), np.eye(count), np.logspace(-6, 6, 5)
    columns, data = rng.normal(size=(count, size)) / np.arange(1, size + 1), rng.normal(size=count)
    logs = [dense.log_likelihood(data, one, one + v * columns @ columns.T) for v in [0, *variances]]
    found = NormalEquations.of(np.column_stack([columns, data])).log_likelihood_ratios(variances)
    np.testing.assert_allclose(found, np.subtract(logs[1:], logs[0]), atol=1e-5)


@given(st.lists(st.sets(st.integers(0, 8)), max_size=4))
def test_summed_equations_are_those_of_the_stacked_rows(chosen):
    rng, parts, stacked = np.random.default_rng(0), [], [np.zeros((1, 10))]
    for places in (np.array(sorted(each), int) for each in chosen):
        rows = rng.normal(size=(3, len(places) + 1))
        parts.append((places, NormalEquations.of(rows)))
        stacked.append(rows @ np.eye(10)[np.append(places, 9)])
    expected = np.vstack(stacked).T @ np.vstack(stacked)
    found = NormalEquations.summed(9, parts).matrix
    np.testing.assert_allclose(np.triu(found), np.triu(expected), atol=1e-12)
