"""A scale's uncertainty reaches the parameters of pulsars that are timed on it."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pint.fitter
import pytest
from pint.residuals import Residuals
from scipy import linalg

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.timescale import noise_fits
from pint_ensemble.timing.fake import par_and_tim_text
from pint_ensemble.timing.private.internals import pint_session, plain_flags

pytestmark = pytest.mark.filterwarnings("ignore:.*dominates")
KNOWN = {"noise": "model", "outliers": False, "terms": [], "jobs": 1}
ASTROMETRY = ("RAJ", "DECJ", "PMRA", "PMDEC", "PX")


def simulate(seed):
    """The last pulsar is the one to be timed. It is precise, so that the scale's error counts."""
    levels = [0.3, 0.3, 0.3, 0.3, 0.05]
    return pe.simulate_array(5, seed=seed, years=4, white_us=levels, clock=0.5)


def options_for(simulation):
    law = simulation.clock_spectrum
    return {**KNOWN, "prior": (law.log10_amplitude, law.index)}


@pytest.fixture(scope="module")
def simulation():
    return simulate(2)


@pytest.fixture(scope="module")
def pairs(simulation):
    return simulation.to_pint()


@pytest.fixture(scope="module")
def scale(simulation, pairs):
    return pe.build_timescale(pairs[:-1], **options_for(simulation))


@pytest.fixture(scope="module")
def timed(scale, pairs):
    return scale.with_uncertainty(pairs[-1][0]), scale.apply(pairs[-1][1])


def gls(design, covariance, residual):
    """The parameters and their standard deviations."""
    root, norm = np.linalg.cholesky(covariance), np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(linalg.solve_triangular(root, design / norm, lower=True))
    step = inverse @ linalg.solve_triangular(root, residual, lower=True)
    return step / norm, np.linalg.norm(inverse, axis=1) / norm


def joint_fit(pairs, law):
    """Every pulsar's parameters at once, with the clock's power law in a dense covariance."""
    with pint_session():
        designs = [model.designmatrix(toas)[:2] for model, toas in pairs]
        residual = np.concatenate([Residuals(t, m).time_resids.to_value("s") for m, t in pairs])
    years = np.concatenate([toas.get_mjds().value for _, toas in pairs]) / 365.25
    error = np.concatenate([toas.get_errors().to_value("s") for _, toas in pairs])
    period = law.period_days / 365.25
    frequency = np.arange(1, law.n_frequencies + 1) / period
    power = 100**law.log10_amplitude / (12 * np.pi**2) * frequency**-law.index * 31557600.0**2
    waves = np.exp(2j * np.pi * np.outer(years, frequency)) * np.sqrt(power / period)
    covariance = np.diag(error**2) + (waves @ waves.conj().T).real
    design = linalg.block_diag(*(matrix.astype(float) for matrix, _ in designs))
    labels = [(number, name) for number, (_, names) in enumerate(designs) for name in names]
    found = zip(*gls(design, covariance, residual.astype(float)), strict=True)
    return dict(zip(labels, found, strict=True))


def assert_as_joint(model, start, joint, number):
    """F0 and F1 are left out, since a scale's are relative to its anchor."""
    for name in ASTROMETRY:
        step, error = joint[number, name]
        assert float(model[name].value - start[name].value) == pytest.approx(step, abs=0.1 * error)
        assert model[name].uncertainty_value == pytest.approx(error, rel=0.05)


def fitted(kind, model, toas, **options):
    with pint_session():
        fitter = kind(toas, model)
        fitter.fit_toas(**options)
    return fitter.model


def test_the_basis_gives_the_covariance_and_the_predicted_uncertainty(scale):
    basis, covariance = scale.basis(scale.mjd), scale.covariance.value
    assert np.abs(basis @ basis.T - covariance).max() < 1e-9 * covariance.max()
    assert scale.basis(scale.mjd[3:5].mean())[0] == pytest.approx(basis[3:5].mean(0), abs=1e-16)
    beyond = scale.mjd[[0, -1, -1]] + [-200, 30, 300]
    predicted = scale.at(beyond)[1].value
    assert np.linalg.norm(scale.basis(beyond), axis=1) == pytest.approx(predicted, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (pint.fitter.GLSFitter, {}),
        (pint.fitter.GLSFitter, {"full_cov": True}),
        (pint.fitter.Fitter.auto, {}),
    ],
)
def test_pints_fitters_then_agree_with_a_joint_fit(kind, options, simulation, pairs, timed):
    joint = joint_fit(pairs, simulation.clock_spectrum)
    assert_as_joint(fitted(kind, *timed, **options), pairs[-1][0], joint, 4)


def test_taking_the_scale_as_exact_would_not(simulation, pairs, timed):
    exact = fitted(pint.fitter.WLSFitter, pairs[-1][0], timed[1])
    assert exact.PX.uncertainty_value < joint_fit(pairs, simulation.clock_spectrum)[4, "PX"][1] / 2
    assert pairs[-1][0].CLOCK.value == "TT(TAI)" and not pairs[-1][0].has_correlated_errors


def test_a_wideband_fit_allows_for_it_too(scale, pairs, timed):
    model, toas = timed[0], scale.apply(pairs[-1][1])
    for flags in plain_flags(toas):
        flags.update(pp_dm=str(model.DM.value), pp_dme="1e-4")
    narrowband = fitted(pint.fitter.GLSFitter, *timed)
    for kind in (pint.fitter.WidebandTOAFitter, pint.fitter.WidebandDownhillFitter):
        wideband = fitted(kind, model, toas)
        for name in model.free_params:
            expected = narrowband[name].uncertainty_value
            assert wideband[name].uncertainty_value / expected == pytest.approx(1, rel=1e-3)


def test_chi2_is_the_dense_one(scale, timed):
    model, toas = timed
    with pint_session():
        residuals = Residuals(toas, model)
        chi2 = residuals.chi2
    basis = scale.basis(toas.get_mjds().value)
    inverse = np.linalg.inv(np.diag(toas.get_errors().to_value("s") ** 2) + basis @ basis.T)
    r = residuals.time_resids.to_value("s").astype(float)
    assert chi2 == pytest.approx(r @ inverse @ r - (inverse @ r).sum() ** 2 / inverse.sum(), 1e-4)


def test_it_survives_a_par_file_and_a_pickle(scale, pairs, timed, tmp_path):
    scale.write(tmp_path / "out", report=False)
    timed[0].write_parfile(par := tmp_path / "a.par")
    (tim := tmp_path / "a.tim").write_text(par_and_tim_text(*pairs[-1])[1])
    model, toas = pe.get_model_and_toas(par, tim, clock_dirs=tmp_path / "out")
    expected = timed[0].toa_covariance_matrix(timed[1])
    for copy in (model, pickle.loads(pickle.dumps(model)), scale.with_uncertainty(model)):
        assert np.abs(copy.toa_covariance_matrix(toas) - expected).max() < 1e-6 * expected.max()
    (tmp_path / "out" / "timescale.npz").unlink()
    with pytest.raises(pe.EnsembleError, match=r"a\.par:\d+: CLKUNC cannot be obeyed"):
        pe.get_model_and_toas(par, tim, clock_dirs=tmp_path / "out")


def test_it_is_not_taken_for_the_pulsars_own_noise_in_a_later_scale(simulation, pairs, timed):
    plain = pe.build_timescale(pairs, **options_for(simulation))
    again = pe.build_timescale([*pairs[:-1], timed], **options_for(simulation))
    assert np.abs(again.uncertainty / plain.uncertainty - 1).max() < 1e-3


def test_the_intervals_hold_the_truth():
    """A small form of benchmarks/timing_coverage.py, with the basis and a dense fit."""
    z, exact_z = [], []
    for seed in range(40):
        simulation = simulate(seed)
        *others, pulsar = simulation.pulsars
        scale = pe.build_timescale(others, **options_for(simulation), n_frequencies=24)
        quadratic = np.polynomial.Polynomial.fit(scale.mjd, simulation.clock_us(scale.mjd), 2)
        residual = pulsar.residual_us - quadratic(pulsar.mjd)
        residual += np.interp(pulsar.mjd, scale.mjd, scale.offset.to_value("us"))
        basis, white = 1e6 * scale.basis(pulsar.mjd), np.diag(pulsar.error_us**2)
        z.append(np.divide(*gls(pulsar.design, white + basis @ basis.T, residual)))
        exact_z.append(np.divide(*gls(pulsar.design, white, residual)))
    assert 0.85 < np.std(z) < 1.15 and np.std(exact_z) > 2


def said(call, code="scale-contains-pulsar"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(w.message) for w in caught if getattr(w.message, "code", None) == code]


def test_a_member_of_the_scale_is_warned_of_and_others_are_not(scale, pairs, tmp_path):
    scale.write(tmp_path, report=False)

    def load(model, toas):
        par, tim = par_and_tim_text(model, toas)
        (tmp_path / "a.par").write_text(par.replace("TT(TAI)", "TT(BIPM_PT)"))
        (tmp_path / "a.tim").write_text(tim)
        pe.get_model_and_toas(tmp_path / "a.par", tmp_path / "a.tim", clock_dirs=tmp_path)

    for use in (load, lambda m, t: scale.apply(t), lambda m, t: scale.with_uncertainty(m)):
        (text,) = said(lambda use=use: use(*pairs[1]))
        assert f"without({pairs[1][0].PSR.value!r})" in text
        assert not said(lambda use=use: use(*pairs[-1]))


@pytest.mark.parametrize(
    ("name", "listed"), [("B1855+09", "J1857+0943"), ("J1857+0943", "B1855+09")]
)
def test_a_member_is_known_by_its_other_name(name, listed, simulation):
    from pint_ensemble.timing.private.builder import build_model

    pulsars = [replace(simulation.pulsars[0], name=listed), *simulation.pulsars[1:]]
    scale = pe.build_timescale(pulsars, **options_for(simulation))
    with pint_session():
        model = build_model(f"PSR {name}\nRAJ 18:57:36.4\nDECJ 9:43:17\nF0 186\nPEPOCH 55000")
    assert len(said(lambda: scale.with_uncertainty(model))) == 1


def test_toas_that_are_not_on_the_scale_are_warned_of(scale, pairs):
    model, toas = scale.with_uncertainty(pairs[-1][0]), pairs[-1][1]
    assert said(lambda: model.toa_covariance_matrix(toas), "not-on-scale")


@pytest.mark.parametrize("fitter", [None, pint.fitter.Fitter.auto])
def test_refine_gives_every_pulsar_the_parameters_of_a_joint_fit(fitter, simulation, pairs):
    with pint_session():
        result = pe.refine(pairs, fitter=fitter, **options_for(simulation))
    assert result.converged
    joint = joint_fit(pairs, simulation.clock_spectrum)
    for number, model in enumerate(result.models):
        assert_as_joint(model, pairs[number][0], joint, number)


def test_fits_that_all_fail_are_reported_as_that(simulation, pairs):
    def run():
        result = pe.refine(pairs[:2], fitter=lambda model, toas: 1 / 0, **options_for(simulation))
        assert len(result.history) == 1 and "the fit failed" in repr(result)

    (text,) = said(run, "fit-failed")
    assert "ZeroDivisionError" in text


def test_iterating_uses_the_cache(pairs, tmp_path, monkeypatch):
    for number, pair in enumerate(pairs[:3]):
        for suffix, text in zip(("par", "tim"), par_and_tim_text(*pair), strict=True):
            (tmp_path / f"{number}.{suffix}").write_text(text)
    monkeypatch.setattr("pint_ensemble.report.page.render", lambda *args, **options: "")
    command = ["build", *map(str, tmp_path.glob("*.par")), "--iterate", "--jobs", "1"]
    command += ["--out", str(tmp_path / "out")]
    command += ["--noise", "model", "--term", "none", "--prior", "powerlaw"]
    assert main(command) == 0
    fits = []
    fit = noise_fits.fit_noise
    monkeypatch.setattr(noise_fits, "fit_noise", lambda *a, **k: fits.append(a) or fit(*a, **k))
    assert main(command) == 0 and not fits
    assert main([*command, "--no-cache"]) == 0 and fits
