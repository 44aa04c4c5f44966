"""The further noise terms, from par files and noise files, against PINT and their formulae."""

import json
from dataclasses import replace

import dense
import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.arrays.given_noise import with_given_noise
from pint_ensemble.formats.noisefile import read_noise_files
from pint_ensemble.noise.components import ChromaticEvent, PowerLaw, SolarWind
from pint_ensemble.noise.parameters import NoiseParameters, apply_parameters
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.fake import realize
from pint_ensemble.timing.noise_parameters import with_noise

PULSAR = dense.small_pulsar(3, epochs=40)


@pytest.fixture(scope="module")
def pair():
    return realize(PULSAR, 0)


def loaded(pair, folder, lines, header=""):
    """The pulsar from files in tempo2's dialect, with some more lines."""
    model, toas = pair
    (folder / "a.par").write_text(model.as_parfile(include_info=False) + "EPHVER 5\n" + lines)
    toas.write_TOA_file(folder / "a.tim", include_info=False)
    (folder / "a.tim").write_text(header + (folder / "a.tim").read_text())
    return pe.get_model_and_toas(folder / "a.par", folder / "a.tim")


def covariance(pulsar, kind):
    return sum(
        p.basis * p.variance_us2 @ p.basis.T for p in pulsar.noise.processes if p.kind == kind
    )


def test_band_and_group_noise_are_power_laws_in_their_toas_and_survive_writing(pair, tmp_path):
    lines = "TNBandNoise 0 1000 -13 2 5\nTNGroupSetSpan 1\nTNGroupNoise -f a -13.5 3 4 900\n"
    model, toas = loaded(pair, tmp_path, lines)
    pulsar = extract(model, toas)
    mjd, low, own = pulsar.mjd, toas.get_freqs().value < 1000, pulsar.backend == "a"
    band = dense.kernel(mjd, mjd, -13, 2, np.ptp(mjd), 5) * np.outer(low, low)
    system = dense.kernel(mjd, mjd, -13.5, 3, 900, 4) * np.outer(own, own)
    np.testing.assert_allclose(covariance(pulsar, "band"), band, atol=1e-9)
    np.testing.assert_allclose(covariance(pulsar, "system"), system, atol=1e-9)
    pints = 1e12 * model.toa_covariance_matrix(toas)
    np.testing.assert_allclose(pints, band + system + np.diag(pulsar.error_us**2), atol=1e-9)
    assert "TNGroupNoise -f a -13.5 3 4 900" in model.as_parfile()


@pytest.mark.parametrize(
    "line", ["TNBandNoise 0 1000 13 2 5", "TNBandNoise 900 0 -13 2 5", "TNGroupNoise -f a -13"]
)
def test_a_bad_band_or_group_line_is_refused(pair, tmp_path, line):
    with pytest.raises(pe.EnsembleError, match=rf"a.par:\d+: .*{line.split()[0].upper()}"):
        loaded(pair, tmp_path, line)


def test_tempo2_gives_ecorr_to_a_lone_toa(pair, tmp_path):
    pulsar = extract(*loaded(pair, tmp_path, "TNEF -f a 2\nTNECORR -f a 3\nTNECORR -f b 1\n"))
    is_a = pulsar.backend == "a"
    expected = np.where(is_a, 4 * pulsar.error_us**2 + 9, pulsar.error_us**2 + 1)
    np.testing.assert_allclose(np.diag(dense.problem(pulsar)[2]), expected)
    assert (pulsar.noise.described == is_a).all()


def test_noise_that_the_uncertainties_hold_is_not_applied_twice(pair, tmp_path):
    header = "# Applied TNEF of 2.000 to a\n# Applied TNEQ of 1.000us to a\n"
    pulsar = extract(*loaded(pair, tmp_path, "TNEF -f a 2\nTNEQ -f a -6\nTNEF -f b 3\n", header))
    np.testing.assert_allclose(
        pulsar.noise.white_us / pulsar.error_us, 1 + 2 * (pulsar.backend == "b")
    )


@pytest.mark.parametrize(
    "term",
    [
        ChromaticEvent("dip", -2.0, 53700.5, 90.0, 1.5),
        ChromaticEvent("gaussian", -2.0, 53700.5, 90.0, 4.0),
        ChromaticEvent("annual", 2.0, 53100.0),
        SolarWind(5.0),
    ],
    ids=str,
)
def test_a_delay_that_is_written_back_is_the_same_in_pint(pair, term):
    model, toas = pair
    is_event, pulsar = isinstance(term, ChromaticEvent), extract(model, toas)
    parameters = NoiseParameters(events=(term,)) if is_event else NoiseParameters(wind=term)
    twice = with_noise(with_noise(model, toas, parameters), toas, parameters)
    size = term.amplitude_us if is_event else term.density
    expected = size * term.process("", pulsar).basis[:, 0]
    found = (twice.delay(toas) - model.delay(toas)).to_value("us").astype(float)
    np.testing.assert_allclose(found, expected, atol=5e-3 * np.abs(expected).max())
    assert twice.as_parfile()


def test_the_winds_process_is_pints_and_the_rest_is_a_warning(pair):
    laws = {
        "solar wind": PowerLaw(-7.0, 2.0, 5, of_wind=True),
        "system: a": PowerLaw(-13.0, 2.0, 5, backends=("a",)),
    }
    with pytest.warns(pe.EnsembleWarning, match="cannot hold .*: system: a"):
        written = extract(with_noise(*pair, NoiseParameters(processes=laws)), pair[1])
    ours = apply_parameters(extract(*pair), NoiseParameters(processes=laws))
    np.testing.assert_allclose(
        np.diag(covariance(ours, "solar wind")), np.diag(covariance(written, "solar wind")), 0.02
    )


def test_noise_files_with_their_own_winds_and_overlapping_ecorrs(tmp_path):
    values = {
        **{"basis_ecorr_40CM_log10_ecorr": -6, "basis_ecorr_all_dr2_log10_ecorr": -6.5},
        **{"basis_ecorr_a_log10_ecorr": -7, "dm1yr_log10_Amp": -6, "dm1yr_phase": 1},
        **{"band_noise_low_log10_A": -13, "band_noise_low_gamma": 2},
        **{"dmexp_1_log10_Amp": -6, "dmexp_1_t0": 54000, "dmexp_1_log10_tau": 2},
    }
    pulsars = [replace(PULSAR, name=name) for name in ("J1", "J2")]
    for density, pulsar in enumerate(pulsars, 1):
        own = {f"{pulsar.name}_{key}": value for key, value in values.items()}
        (tmp_path / f"{density}.json").write_text(
            json.dumps(own | {"n_earth": density, "nmodel": density})
        )
    given, remarks = with_given_noise(pulsars, read_noise_files(tmp_path))
    assert [remark.level for remark in remarks] == ["note"] * 2
    read = [NoiseParameters.from_json(pulsar.info.given_noise) for pulsar in given]
    assert [own.wind for own in read] == [SolarWind(1), SolarWind(2)]
    mjd, low, (annual, dip) = PULSAR.mjd, PULSAR.frequency_mhz <= 960, read[0].events
    assert dip == ChromaticEvent("dip", -1.0, 54000, 100.0, 2.0)
    np.testing.assert_allclose(annual.profile(mjd), np.sin(2 * np.pi * mjd / 365.25 + 1), atol=1e-9)
    band = dense.kernel(mjd, mjd, -13, 2, np.ptp(mjd), int(np.ptp(mjd) / 60)) * np.outer(low, low)
    np.testing.assert_allclose(covariance(given[0], "band"), band, atol=1e-5)
    expected = np.diag(PULSAR.error_us**2)
    for rows, variance in ((low, 1), (mjd > 0, 0.1), (PULSAR.backend == "a", 0.01)):
        together = (mjd[:, None] == mjd) & np.outer(rows, rows)
        expected += variance * together * (together.sum(axis=0) > 1)
    ecorrs = tuple(p for p in given[0].noise.processes if p.kind == "ecorr")
    white = replace(given[0], noise=replace(given[0].noise, processes=ecorrs))
    np.testing.assert_allclose(dense.problem(white)[2], expected, atol=1e-12)
