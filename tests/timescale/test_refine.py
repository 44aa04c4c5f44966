import copy
import json

import numpy as np
import pint.fitter
import pytest
from pint.residuals import Residuals

import pint_ensemble as pe
from pint_ensemble.timing.private.internals import pint_session

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*dominates"),
    pytest.mark.usefixtures("rough_sampler"),
]
KNOWN = {"noise": "model", "outliers": False, "terms": [], "prior": "powerlaw", "jobs": 1}


def clock_us(mjd):
    """Strong near one cycle a year, where it biases positions, and a cubic, which biases F0."""
    return np.sin(2 * np.pi * (mjd - 53000) / 520) + 2 * ((mjd - 53700) / 700) ** 3


@pytest.fixture(scope="module")
def pairs():
    return pe.simulate_array(4, seed=3, years=4, white_us=0.1, clock=clock_us).to_pint()


@pytest.fixture(scope="module")
def refined(pairs):
    return pe.refine(pairs, **KNOWN)


def sigmas_between(one, other):
    shift = one.offset - np.interp(one.mjd, other.mjd, other.offset)
    return float(np.max(np.abs(shift) / one.uncertainty))


def test_good_models_converge_at_once_to_the_one_pass_answer(pairs, refined):
    assert refined.converged
    assert len(refined.history) == 2
    assert sigmas_between(refined.timescale, pe.build_timescale(pairs, **KNOWN)) < 0.01


def test_twenty_forced_rounds_do_not_drift(pairs):
    options = {**KNOWN, "n_frequencies": 24}
    with pytest.warns(pe.EnsembleWarning, match="did not converge in 20 rounds"):
        forced = pe.refine(pairs, max_rounds=20, tolerance=0, **options)
    assert not forced.converged
    assert sigmas_between(forced.timescale, pe.build_timescale(pairs, **options)) < 0.1


def test_spoiled_models_reach_the_same_answer_though_one_step_does_not():
    """A wrong orbit is far from linear. The TOAs are made to follow the right one."""
    from pint_ensemble.timing.change_clock import _shifted
    from pint_ensemble.timing.private.builder import build_model
    from pint_ensemble.timing.private.offline import localize_zero_phase

    orbit = "BINARY BT\nPB 200 1\nA1 0.0003 1\nT0 53500 1\nECC 0\nOM 0\n"
    good = []
    for model, toas in pe.simulate_array(4, seed=3, years=4, white_us=0.1).to_pint():
        with pint_session():
            model = build_model(model.as_parfile() + orbit)
            localize_zero_phase(model)
            delay_s = model.binarymodel_delay(toas, model.delay(toas, "BinaryBT", False))
            good.append((model, _shifted(toas, np.asarray(delay_s.to_value("s"), dtype=float))))
    spoiled = copy.deepcopy(good)
    for model, _ in spoiled:
        model.PB.value += 1.0
    answer = pe.build_timescale(good, **KNOWN)
    with pytest.warns(pe.EnsembleWarning):
        assert sigmas_between(answer, pe.build_timescale(spoiled, **KNOWN)) > 3
    result = pe.refine(spoiled, **KNOWN)
    assert result.converged
    assert sigmas_between(answer, result.timescale) < 0.1


def test_the_loop_reduces_the_bias_that_a_clock_error_gives_the_parameters():
    """Short spans see a slow clock error as spin and position, which longer ones can correct."""
    from dataclasses import replace

    from pint_ensemble.timing.refit import refit

    # Whole cycles of a cosine: the part that is quadratic, which nothing can mend, is small.
    simulation = pe.simulate_array(
        5, seed=4, years=8, white_us=0.1, clock=lambda mjd: np.cos(2 * np.pi * (mjd - 53000) / 584)
    )
    whole = simulation.pulsars[-1]
    late = whole.mjd > 54800
    columns = ("mjd", "residual_us", "error_us", "design", "frequency_mhz", "backend", "site")
    short = {name: getattr(whole, name)[late] for name in columns}
    simulation.pulsars[-1] = replace(
        whole, **short, noise=whole.noise.undescribed(short["error_us"])
    )
    pairs = simulation.to_pint()
    truth, biased = pairs[-1][0], refit(*pairs[-1])
    mended = pe.refine(pairs, **KNOWN).models[-1]

    def bias(model):
        return np.linalg.norm(
            [
                float((model[name].value - truth[name].value) / biased[name].uncertainty_value)
                for name in truth.free_params
            ]
        )

    assert bias(biased) > 20
    assert bias(mended) < bias(biased) / 2


def test_the_models_are_pints_own_best_fit_on_the_new_toas(refined):
    with pint_session():
        fitter = pint.fitter.WLSFitter(refined.toas[0], refined.models[0])
        fitter.fit_toas()
    for name in fitter.model.free_params:
        ours, theirs = refined.models[0][name], fitter.model[name]
        assert abs(ours.value - theirs.value) < 0.1 * theirs.uncertainty_value
        assert ours.uncertainty_value > theirs.uncertainty_value  # by the scale's own


def test_the_users_objects_are_unchanged(pairs):
    before = [model.as_parfile(include_info=False) for model, _ in pairs]
    pe.refine(pairs, **KNOWN)
    assert [model.as_parfile(include_info=False) for model, _ in pairs] == before
    assert not any(toas.clock_corr_info["include_bipm"] for _, toas in pairs)


def test_a_pint_fitter_class_gives_the_same_scale(pairs, refined):
    with pint_session():
        result = pe.refine(pairs, fitter=pint.fitter.WLSFitter, **KNOWN)
    assert result.converged
    assert sigmas_between(result.timescale, refined.timescale) < 0.01


def test_a_failed_fit_is_named_and_loses_nothing(pairs):
    victim = pairs[1][0]

    def fitter(model, toas):
        if model.PSR.value == victim.PSR.value:
            raise RuntimeError("singular")
        return model

    with pytest.warns(pe.EnsembleWarning, match="did not converge.*singular"):
        result = pe.refine(pairs, fitter=fitter, **KNOWN)
    assert not result.converged
    assert list(result.history[-1]["failures"]) == [victim.PSR.value]
    assert result.models[1].F0.value == victim.F0.value


def test_the_loop_can_be_stepped(pairs, refined):
    with pytest.warns(pe.EnsembleWarning, match="did not converge in 1 round"):
        first = pe.refine(pairs, max_rounds=1, **KNOWN)
    with pytest.raises(pe.EnsembleError, match="began with noise 'model'"):
        pe.refine(first, noise="fit")
    second = pe.refine(first, max_rounds=1, jobs=1)
    assert second.converged
    assert second.history == refined.history


def test_filtering_the_remainder_by_hand_keeps_the_reference(refined):
    again = list(zip(refined.models, refined.toas, strict=True))
    whole = pe.build_timescale(again, **KNOWN)
    assert whole.reference == "TT(TAI)"
    assert sigmas_between(whole, refined.timescale) < 0.02


def test_a_phase_offset_follows_the_zero_phase_toa_to_the_new_clock(pairs):
    from pint_ensemble.timing.private.builder import build_model
    from pint_ensemble.timing.private.offline import localize_zero_phase

    with pint_session():
        text = pairs[0][0].as_parfile().replace(" ssb", " coe") + "PHOFF 0 1\n"
        model = build_model(text)
        localize_zero_phase(model)
        model.PHOFF.value = Residuals(pairs[0][1], model).phase_resids.mean().value
        result = pe.refine([(model, pairs[0][1]), *pairs[1:]], **KNOWN)
        chi2 = Residuals(result.toas[0], result.models[0]).chi2
    assert chi2 == pytest.approx(result.models[0].CHI2.value, rel=0.01)


def test_an_interrupted_run_resumes(pairs, refined, tmp_path):
    checkpoint, calls = tmp_path / "state.json", []

    def interrupted(model, toas):
        calls.append(model)
        if len(calls) > len(pairs):
            raise KeyboardInterrupt
        return model

    with pytest.raises(KeyboardInterrupt):
        pe.refine(pairs, fitter=interrupted, checkpoint=checkpoint, **KNOWN)
    assert len(json.loads(checkpoint.read_text())["history"]) == 1
    result = pe.refine(pairs, checkpoint=checkpoint, max_rounds=1, **KNOWN)
    assert result.converged
    assert not checkpoint.exists()
    assert sigmas_between(result.timescale, refined.timescale) < 0.01


def test_a_file_that_is_no_checkpoint_is_left_alone(pairs, tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(pe.EnsembleError, match="not a checkpoint"):
        pe.refine(pairs, checkpoint=path, **KNOWN)
    assert path.read_text() == "mine"


def test_written_par_files_reload_on_the_scale_with_their_noise(pairs, tmp_path):
    from pint_ensemble.timing.fake import par_and_tim_text

    result = pe.refine(pairs, n_frequencies=16, jobs=1)
    assert len(result.history) <= 3
    assert (
        sigmas_between(result.timescale, pe.build_timescale(pairs, n_frequencies=16, jobs=1)) < 0.1
    )
    result.write(tmp_path / "out", report=False)
    (tim := tmp_path / "a.tim").write_text(par_and_tim_text(*pairs[0])[1])
    par = tmp_path / "out" / "par" / f"{pairs[0][0].PSR.value}.par"
    model, toas = pe.get_model_and_toas(par, tim, clock_dirs=[tmp_path / "out"])
    assert model.CLOCK.value == "TT(BIPM_PT)"
    assert {"ScaleToaError", "PLRedNoise"} <= set(model.components)
    with pint_session():
        difference = (
            Residuals(toas, model).time_resids
            - Residuals(result.toas[0], result.models[0]).time_resids
        )
    assert np.abs(difference.to_value("ns")).max() < 2


def test_written_par_files_leave_out_the_same_toas(pairs, tmp_path):
    from pint_ensemble.timing.fake import par_and_tim_text

    for number, pair in enumerate(pairs):
        par, tim = par_and_tim_text(*pair)
        (tmp_path / f"{number}.par").write_text(par + "FINISH 54300 1\n")
        (tmp_path / f"{number}.tim").write_text(tim)
    result = pe.refine(pe.load_pulsars(tmp_path, jobs=1), **KNOWN)
    result.write(out := tmp_path / "out", report=False)
    par = out / "par" / f"{pairs[0][0].PSR.value}.par"
    toas = pe.get_model_and_toas(par, tmp_path / "0.tim", clock_dirs=[out])[1]
    assert len(toas) == (pairs[0][1].get_mjds().value < 54300).sum() < len(pairs[0][1])


def test_the_papers_pulsars_are_refitted_with_sini_near_one(data):
    pulsars = pe.load_pulsars(data / "ktr94", "DE421", [data / "clock"], jobs=1)
    result = pe.refine(pulsars, reference="TT(TAI)", n_frequencies=16, jobs=1)
    assert result.converged
    (binary,) = (model for model in result.models if model.is_binary)
    assert 0.99 < binary.SINI.value <= 1
