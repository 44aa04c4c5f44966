import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.arrays.given_noise import with_given_noise
from pint_ensemble.formats.noisefile import read_noise_files
from pint_ensemble.values.remark import sentences

YEAR_S = 365.25 * 86400
(PULSAR,) = pe.simulate_array(1, years=6, cadence_days=10, white_us=0.3, clock=0).pulsars


def give(folder, values, pulsar=PULSAR):
    path = folder / "noise.json"
    path.write_text(json.dumps({f"{pulsar.name}_{k}": v for k, v in values.items()}, indent=1))
    (found,), remarks = with_given_noise([pulsar], read_noise_files(path))
    return found, sentences(remarks, "note"), sentences(remarks, "warning")


def variance_s2(frequency_hz, log10_amplitude, index, span_s):
    """A²/(12π²) (f yr)^-γ yr³ Δf, as enterprise defines it."""
    level = 10 ** (2 * log10_amplitude) / (12 * np.pi**2) * YEAR_S**3 / span_s
    return level * (frequency_hz * YEAR_S) ** -index


@pytest.mark.parametrize(
    ("key", "variance"),
    [
        ("log10_t2equad", lambda sigma: 4 * (sigma**2 + 1)),
        ("log10_tnequad", lambda sigma: 4 * sigma**2 + 1),
        ("log10_equad", lambda sigma: 4 * sigma**2 + 1),
    ],
)
def test_each_equad_convention(tmp_path, key, variance):
    found, _, warnings = give(tmp_path, {"sim_efac": 2, f"sim_{key}": -6})
    np.testing.assert_allclose(found.noise.white_us**2, variance(PULSAR.error_us))
    assert not warnings


def test_red_noise_has_enterprises_spectrum_and_the_count_beside_it(tmp_path):
    (tmp_path / "red_dict.json").write_text(json.dumps({PULSAR.name: 7, "J0000+0000": None}))
    found, *_ = give(tmp_path, {"red_noise_log10_A": -13.5, "red_noise_gamma": 3.2})
    span_s = np.ptp(PULSAR.mjd) * 86400
    expected = variance_s2(np.arange(1, 8) / span_s, -13.5, 3.2, span_s)
    np.testing.assert_allclose(found.noise.processes[0].variance_us2, 1e12 * expected.repeat(2))


@pytest.mark.parametrize(("convention", "written"), [("enterprise", -13), ("TempoNest", -11.3625)])
def test_the_toas_decide_the_convention_of_dm_amplitudes(tmp_path, convention, written):
    span_s, rng = np.ptp(PULSAR.mjd) * 86400, np.random.default_rng(0)
    frequency = np.arange(1, 31) / span_s
    phase = 2 * np.pi * np.outer(PULSAR.mjd * 86400, frequency) + rng.uniform(0, 7, 30)
    delay_us = 1e6 * np.cos(phase) @ np.sqrt(2 * variance_s2(frequency, -13, 3, span_s))
    mhz = np.resize([700.0, 1400.0], len(PULSAR.mjd))
    residual = PULSAR.residual_us + delay_us * (1400 / mhz) ** 2
    pulsar = replace(PULSAR, frequency_mhz=mhz, residual_us=residual)
    found, notes, _ = give(tmp_path, {"dm_gp_log10_A": written, "dm_gp_gamma": 3}, pulsar)
    used = found.info["given_noise"]["processes"]["dm"]
    assert used["log10_amplitude"] == pytest.approx(-13, abs=1e-3)
    assert f"read in that of {convention}" in notes[0]


def test_a_stated_dm_convention_is_obeyed(tmp_path):
    pulsar = replace(PULSAR, info=replace(PULSAR.info, stated={"dm_convention": "temponest"}))
    found, notes, warnings = give(tmp_path, {"dm_gp_log10_A": -11.3625, "dm_gp_gamma": 3}, pulsar)
    used = found.info["given_noise"]["processes"]["dm"]
    assert used["log10_amplitude"] == pytest.approx(-13, abs=1e-3)
    assert not notes + warnings


@pytest.mark.parametrize("name", ["sw_gp", "gp_sw"])
def test_a_solar_wind_process_is_no_sign_of_a_recipe(tmp_path, name):
    wind = {f"{name}_log10_A": -6.0, f"{name}_gamma": 1.5}
    found, notes, warnings = give(tmp_path, wind)
    (process,), span_s = found.noise.processes, np.ptp(PULSAR.mjd) * 86400
    expected = variance_s2(np.arange(1, 31) / span_s, -6, 1.5, span_s)
    np.testing.assert_allclose(process.variance_us2, 1e12 * expected.repeat(2))
    assert process.kind == "solar wind" and not notes + warnings
    _, (note,), _ = give(tmp_path, wind | {"basis_ecorr_20CM_log10_ecorr": -7})
    assert "PPTA DR3" in note


@pytest.mark.parametrize("after", [{}, {"dm_cusp_1_log10_tau_post": 2.0}])
def test_a_cusp_rises_and_decays(tmp_path, after):
    middle, mhz = PULSAR.mjd.mean(), np.resize([700.0, 1400.0], len(PULSAR.mjd))
    cusp = {"dm_cusp_1_log10_Amp": -5, "dm_cusp_1_t0": middle, "dm_cusp_1_log10_tau_pre": 1.5}
    found, _, warnings = give(tmp_path, cusp | after, replace(PULSAR, frequency_mhz=mhz))
    days = np.where(PULSAR.mjd > middle, 100 if after else 10**1.5, 10**1.5)
    expected_us = 10 * np.exp(-np.abs(PULSAR.mjd - middle) / days) * (1400 / mhz) ** 2
    size_us = sum(p.basis[:, 0] * np.sqrt(p.variance_us2[0]) for p in found.noise.processes)
    np.testing.assert_allclose(size_us, expected_us, atol=1e-6)
    assert not warnings


def test_keys_that_cannot_be_used_are_named(tmp_path):
    *_, (warning,) = give(tmp_path, {"sim_efac": 1, "GUPPI_efac": 2, "dm_exp_tau": 1})
    assert "GUPPI_efac, dm_exp_tau" in warning


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sim_efac": 1, "sim_log10_ecorr": "x"}, r"noise.json:3: .* not a finite number"),
        ({"sim_efac": float("nan")}, r"noise.json:2: .* not a finite number"),
        ({"sim_efac": None}, r"noise.json:2: .* not a finite number"),
        ({"sim_efac": -1}, r"noise.json:2: efac is .* between"),
        ({"sim_log10_t2equad": 0.3}, r"noise.json:2: log10_t2equad is .* between"),
        ({"sim_log10_t2equad": -6, "sim_log10_tnequad": -6}, r":3: .*:2 gives this parameter too"),
        ({"red_noise_gamma": 3}, r"noise.json:2: add .*_red_noise_log10_A"),
        (
            {"sw_gp_log10_A": -6, "sw_gp_gamma": 1, "gp_sw_log10_A": -7, "gp_sw_gamma": 1},
            r"noise.json:4: the solar wind noise is given twice",
        ),
        ({"elsewhere_efac": 1}, "nothing usable"),
    ],
)
def test_bad_values_are_refused_with_their_line(tmp_path, values, message):
    with pytest.raises(pe.EnsembleError, match=message):
        give(tmp_path, values)


def test_a_repeated_key_must_repeat_its_value(tmp_path):
    (path := tmp_path / "a.json").write_text('{"a_efac": 1,\n"a_efac": 2}')
    with pytest.raises(pe.EnsembleError, match=r"a.json:2: .* differs .*a.json:1"):
        read_noise_files(path)


@given(st.text('{}[]",:\n 0123456789.-eE+aNInfinitynull', max_size=40))
def test_any_text_is_read_or_refused_clearly(tmp_path_factory, text):
    (path := tmp_path_factory.mktemp("fuzz") / "a.json").write_text('{"a": ' + text + "}")
    with suppress(pe.EnsembleError):
        assert all(np.isfinite(entry.value) for entry in read_noise_files(path).entries.values())


def test_given_noise_reaches_the_scale_and_the_par_file(tmp_path):
    simulation = pe.simulate_array(2, years=3)
    pairs = simulation.to_pint()
    values = {f"{pulsar.name}_sim_efac": 3 for pulsar in simulation.pulsars}
    (tmp_path / "noise.json").write_text(json.dumps(values))
    options = {"noise": "model", "prior": (-13, 4), "jobs": 1}
    scale = pe.build_timescale(pairs, noise_files=tmp_path, **options)
    noisy = [(scale.with_noise(model, toas), toas) for model, toas in pairs]
    assert noisy[0][0].EFAC1.value == 3
    again = pe.build_timescale(noisy, **options)
    np.testing.assert_allclose(again.uncertainty.value, scale.uncertainty.value, rtol=1e-6)
