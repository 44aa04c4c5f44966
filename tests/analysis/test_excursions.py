from dataclasses import replace

import numpy as np
import pytest

import pint_ensemble as pe

pytestmark = pytest.mark.usefixtures("short_chains")
PULSARS = pe.simulate_array(8, years=5, cadence_days=14, white_us=0.1, clock=0).pulsars
OPTIONS = {"noise": "model", "jobs": 1}


def with_spike(pulsar):
    spike = 1.5 * np.exp(-0.5 * ((pulsar.mjd - 53900) / 8) ** 2)
    return replace(pulsar, residual_us=pulsar.residual_us + spike)


def test_a_short_clock_error_is_not_lost_in_silence():
    with pytest.warns(pe.EnsembleWarning, match=r"outliers of up to \+1.\d µs at MJD 538"):
        scale = pe.build_timescale(map(with_spike, PULSARS), **OPTIONS)
    offset, sigma = (np.interp(53900, scale.mjd, x) for x in (scale.offset, scale.uncertainty))
    assert abs(offset.to_value("us") + 1.5) < 2 * sigma.to_value("us")
    # The band is widened by about the spike that was set aside, and only there.
    assert 0.5 * 1.5 < sigma.to_value("us") < 1.5 * 1.5
    assert scale.uncertainty[np.abs(scale.mjd - 53900) > 60].max() < sigma / 5
    assert np.median(scale.uncertainty.to_value("us")) < 0.1


def test_one_pulsars_outliers_widen_nothing():
    scale = pe.build_timescale([with_spike(PULSARS[0]), *PULSARS[1:]], **OPTIONS)
    assert sum(len(row["outliers"]) for row in scale.summary["pulsars"]) > 0
    assert not [warning for warning in scale.summary["warnings"] if "outliers" in warning]
    assert scale.uncertainty.to_value("us").max() < 0.1
