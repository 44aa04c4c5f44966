"""A clock error of an epoch or two looks like an outlier in every pulsar."""

from dataclasses import replace

import numpy as np
import pytest

import pint_ensemble as pe

pytestmark = pytest.mark.usefixtures("short_chains")
PULSARS = pe.simulate_array(8, years=5, cadence_days=14, white_us=0.1, clock=0).pulsars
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
