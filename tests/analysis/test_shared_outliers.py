"""A clock error of an epoch or two looks like an outlier in every pulsar."""

from dataclasses import replace

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.analysis.shared_outliers import shared_outliers

pytestmark = pytest.mark.usefixtures("short_chains")
PULSARS = pe.simulate_array(8, years=5, cadence_days=14, white_us=0.1, clock=0).pulsars
WEEKLY = pe.simulate_array(6, years=5, cadence_days=7).pulsars
OPTIONS = {"noise": "model", "terms": [], "n_frequencies": 20, "jobs": 1}


def with_spike(pulsar):
    spike = 1.5 * np.exp(-0.5 * ((pulsar.mjd - 53900) / 8) ** 2)
    return replace(pulsar, residual_us=pulsar.residual_us + spike)


def test_a_short_clock_error_becomes_an_event_and_its_toas_keep_their_weight():
    scale = pe.build_timescale(map(with_spike, PULSARS), **OPTIONS)
    assert scale.at(53900)[0].to_value("us") == pytest.approx(-1.5, abs=0.2)
    assert scale.uncertainty.to_value("us").max() < 0.15
    assert not any(row["outliers"] for row in scale.summary["pulsars"])


def test_one_pulsars_outliers_stay_outliers():
    scale = pe.build_timescale([with_spike(PULSARS[0]), *PULSARS[1:]], **OPTIONS)
    assert sum(len(row["outliers"]) for row in scale.summary["pulsars"]) > 0
    assert abs(scale.at(53900)[0].to_value("us")) < 0.05
    assert scale.uncertainty.to_value("us").max() < 0.1


def outliers(number, *pairs):
    mjd = WEEKLY[number].mjd
    rows = [(int(np.abs(mjd - date).argmin()), miss_us) for date, miss_us in pairs]
    return [{"row": row, "mjd": mjd[row], "miss_us": miss_us} for row, miss_us in rows]


@pytest.mark.parametrize(
    ("second_us", "others", "sites", "count"),
    [
        (3, 0, "aabbbb", 2),
        (-2, 0, "aabbbb", 0),
        (9, 0, "aabbbb", 0),
        (2, 5, "aaabbb", 0),
        (2, 0, "abbbbb", 0),
        (2, 0, "aaaaaa", 0),
    ],
    ids=["a rare pair", "opposite", "unlike", "among many", "at two sites", "at the only site"],
)
def test_two_pulsars_are_enough_only_where_outliers_are_rare(second_us, others, sites, count):
    pairs = zip(WEEKLY, sites, strict=True)
    pulsars = [replace(p, site=np.full(len(p.mjd), site)) for p, site in pairs]
    common = [(53100 + 100 * k, 2.0) for k in range(others)]
    listed = [outliers(0, (54230, 2.0)), outliers(1, (54230, second_us)), outliers(2, *common)]
    assert sum(map(len, shared_outliers(pulsars, [*listed, [], [], []]))) == count


def test_two_unrelated_bad_toas_are_no_clock_error(rough_sampler):
    pulsars = pe.simulate_array(6, seed=2, years=4, white_us=0.1, clock=0).pulsars
    for number, size_us in enumerate([20, 4]):
        days = np.abs(pulsars[number].mjd - 53700)
        residual_us = pulsars[number].residual_us + size_us * (days == days.min())
        pulsars[number] = replace(pulsars[number], residual_us=residual_us)
    scale = pe.build_timescale(pulsars, terms=[], n_frequencies=10, noise="model")
    assert np.abs(scale.offset.to_value("us")).max() < 0.1
