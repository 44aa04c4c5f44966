"""A wrong reading of a user's clock is named, and honest noise is not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.arrays.reference import jump_warnings
from pint_ensemble.clocks.given import find_clock
from pint_ensemble.values.clocktable import ClockTable

MJD = 54000.0 + np.arange(1000)


def maser_us(seed=0, sums=2):
    series = np.random.default_rng(seed).normal(0, 2e-5, len(MJD))
    for _ in range(sums):
        series = np.cumsum(series)
    return series + 0.5 * np.arange(len(MJD))


def said(offset_us, mjd=MJD, within=MJD):
    return [str(remark) for remark in jump_warnings(ClockTable("LAB", mjd, offset_us), within)]


@given(st.integers(0, 999), st.sampled_from([-50, 0.05]), st.sampled_from([1, 2, 1000]))
def test_a_wrong_reading_or_a_step_is_named(row, size_us, length):
    if row < 2:
        length = 1  # A step after the first reading is the same as a wrong first reading.
    offset_us = maser_us()
    offset_us[row : row + length] += size_us
    (text,) = said(offset_us)
    assert f"{MJD[row]:.0f}," in text


@pytest.mark.parametrize("sums", [0, 1, 2])
def test_noise_and_gaps_are_no_jumps(sums):
    kept = (MJD % 7 < 5) & (MJD % 300 < 200)
    for seed in range(20):
        assert not said(1e3 * maser_us(seed, sums)[kept], MJD[kept])


def test_a_reading_beyond_the_toas_does_not_matter():
    assert not said(maser_us() + (MJD == 54900), within=MJD[:800])


def test_a_build_keeps_the_warning():
    lab = pe.Clock(MJD - 1001, 1e-6 * (maser_us() + 50 * (MJD == 54444)), name="LAB", against="TAI")
    pulsars = pe.simulate_array(2, years=2).pulsars
    with pytest.warns(pe.EnsembleWarning.of("reference-jump"), match="MJD 53443,"):
        scale = pe.build_timescale(pulsars, "average", reference=lab, noise="model", jobs=1)
    assert "reference-jump" in [remark.code for remark in scale.remarks]


def test_real_free_running_scales_have_no_jumps(data):
    for name in ("nist2tai.clk", "ptb2tai.clk", "TTBIPM.2018"):
        table = find_clock(data / "atomic" / name)
        assert not jump_warnings(table, table.mjd)
