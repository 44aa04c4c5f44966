from dataclasses import replace

import dense
import numpy as np
import pytest

from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.noise.fitting import fit_noise
from pint_ensemble.noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters

WHITE = {"a": White(1.4, 0.4, 0.5), "b": White(0.9, 0.6, 0.3)}
LAWS = {"red": PowerLaw(-13.2, 3.5, 60, 8000.0), "dm": PowerLaw(-13.0, 2.5, 100, 8000.0, 2.0)}


def noisy(seed):
    pulsar = dense.small_pulsar(seed, epochs=220)
    covariance = dense.problem(apply_parameters(pulsar, NoiseParameters(WHITE, LAWS)))[2]
    normal = np.random.default_rng(seed).standard_normal(len(covariance))
    return replace(pulsar, residual_us=np.linalg.cholesky(covariance) @ normal)


def test_fitted_parameters_agree_with_injected_ones_within_their_uncertainties():
    pulls = []
    for seed in range(12):
        fit = fit_noise(noisy(seed))
        assert not fit.remarks
        found, errors = fit.parameters.to_json(), fit.uncertainties
        truth = NoiseParameters(WHITE, LAWS).to_json()
        pulls.append(
            [
                (found[group][label][key] - truth[group][label][key]) / error
                for group in errors
                for label in errors[group]
                for key, error in errors[group][label].items()
            ]
        )
    assert np.shape(pulls) == (12, 8)
    assert 0.7 < np.sqrt(np.mean(np.square(pulls))) < 1.4
    assert np.abs(np.mean(pulls, axis=0)).max() < 1.0


def test_only_what_the_model_lacks_is_fitted():
    given = NoiseParameters({"a": WHITE["a"], "b": White(efac=1.5)}, {"dm": LAWS["dm"]})
    fitted = fit_noise(apply_parameters(noisy(0), given)).parameters
    assert list(fitted.white) == ["b"]
    assert fitted.white["b"].efac is None
    assert fitted.white["b"].ecorr_us > 0
    assert not fitted.processes


def test_no_dm_process_where_dmx_absorbs_it_or_one_frequency_cannot_show_it():
    pulsar = noisy(1)
    windows = pulsar.mjd[:, None] // 10 == np.unique(pulsar.mjd // 10)
    dmx = np.hstack([pulsar.design, windows / pulsar.frequency_mhz[:, None] ** 2])
    one_band = np.full(len(pulsar.mjd), 1400.0)
    assert "dm" in fit_noise(pulsar).parameters.processes
    assert "dm" not in fit_noise(replace(pulsar, design=dmx)).parameters.processes
    assert "dm" not in fit_noise(replace(pulsar, frequency_mhz=one_band)).parameters.processes


@pytest.mark.parametrize("fit_missing", [True, False])
def test_every_outlier_is_reported_and_nothing_else(fit_missing):
    pulsar = simulate_array(1, clock=3.0, red_us=1.0, white_us=0.3).pulsars[0]
    rows, residual = [7, 30, 31, 90, 120], pulsar.residual_us.copy()
    residual[rows] += [4, -300, 8, 20, -6]
    spoiled = replace(pulsar, residual_us=residual)
    fit = fit_noise(spoiled, fit_missing=fit_missing)
    assert [outlier["row"] for outlier in fit.outliers] == rows
    white = fit.applied_to(spoiled).noise.white_us
    assert white[30] == pytest.approx(300, rel=0.01)
    assert np.median(white / pulsar.error_us) == pytest.approx(1, abs=0.2)
    assert not fit_noise(pulsar, fit_missing=fit_missing).outliers
    assert not fit_noise(spoiled, fit_missing=fit_missing, outliers=False).outliers


def test_understated_errors_do_not_make_every_toa_an_outlier():
    pulsar = simulate_array(1, clock=0.0).pulsars[0]
    assert not fit_noise(
        replace(pulsar, residual_us=8 * pulsar.residual_us), fit_missing=False
    ).outliers
