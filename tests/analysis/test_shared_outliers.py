"""Which outliers the search for a clock's events sees at their full weight."""

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.analysis.shared_outliers import shared_outliers

PULSARS = pe.simulate_array(6, years=5, cadence_days=7).pulsars


def outliers(number, *pairs):
    mjd = PULSARS[number].mjd
    rows = [(int(np.abs(mjd - date).argmin()), miss_us) for date, miss_us in pairs]
    return [{"row": row, "mjd": mjd[row], "miss_us": miss_us} for row, miss_us in rows]


@pytest.mark.parametrize(
    ("second_us", "others", "count"),
    [(9.0, 0, 2), (-2.0, 0, 0), (2.0, 5, 0)],
    ids=["a rare pair", "opposite signs", "a pair among many"],
)
def test_two_pulsars_are_enough_only_where_outliers_are_rare(second_us, others, count):
    common = [(53100 + 100 * k, 2.0) for k in range(others)]
    listed = [outliers(0, (54200, 2.0)), outliers(1, (54200, second_us)), outliers(2, *common)]
    assert sum(map(len, shared_outliers(PULSARS, [*listed, [], [], []]))) == count
