"""The events' algebra and sampler, against dense formulae and sums over every set of events."""

from dataclasses import replace
from itertools import combinations, product

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import fixed_model
from scipy import linalg, special

from pint_ensemble.algebra.equations import NormalEquations
from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.inference.events import EventEquations, numbers_of
from pint_ensemble.inference.linear_filter import Hyperparameters, LinearFilter
from pint_ensemble.inference.search import Search
from pint_ensemble.signals.events import LOG_SIZE_PRIOR, PHASE_STEP, Candidates, Projector
from pint_ensemble.signals.priors import Theta
from pint_ensemble.signals.signal import AllTOAs, AtSite, EventPrior
from pint_ensemble.values.epochs import Epochs

PRIORS = [
    EventPrior("TT", AllTOAs(), 60.0),
    EventPrior("east", AtSite("east"), 10.0, both_ways=True, hidden_rate=True),
]


def columns_of(candidates, array):
    blocks = [np.zeros((len(epochs.mjd), len(candidates))) for epochs in array]
    for block, epochs in zip(blocks, array, strict=True):
        numbers, columns = candidates.design(epochs)
        block[:, numbers] = columns
    return np.vstack(blocks)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_projector_is_the_transpose_of_the_columns(seed):
    array = [Epochs.of(dense.small_pulsar(seed + i, epochs=40))[0] for i in range(3)]
    candidates = Candidates.of(PRIORS, array)
    values = [np.random.default_rng(seed).normal(size=(len(e.mjd), 2)) for e in array]
    values = np.vstack([each - each.mean(axis=0) for each in values])
    expected = columns_of(candidates, array).T @ values
    np.testing.assert_allclose(Projector(candidates, array)(values), expected, atol=1e-7)


def test_the_prior_expects_one_event_of_each_kind_in_its_time():
    array = [Epochs.of(p)[0] for p in simulate_array(8, cadence_days=3, white_us=0.2).pulsars]
    candidates = Candidates.of([EventPrior("TT", AllTOAs(), 20.0)], array)
    expected = np.bincount(candidates.kind, np.exp(candidates.log_odds))
    assert expected == pytest.approx([0.5] * 3, rel=0.06)


def test_a_finer_grid_keeps_the_prior_and_fits_any_width():
    array = [Epochs.of(p)[0] for p in simulate_array(4, cadence_days=5).pulsars]
    coarse = Candidates.of(PRIORS[:1], array)
    found = Candidates.shaped(np.array([2, 1]), np.array([54000.7, 55000.0]), np.array([20.0, 1]))
    fine = coarse.refined(found)
    for moment in (lambda c: 1, lambda c: c.mjd, lambda c: np.log(c.width_days)):
        sums = [np.bincount(c.kind, np.exp(c.log_odds) * moment(c)) for c in (coarse, fine)]
        np.testing.assert_allclose(*sums, rtol=1e-9)
    mjd = np.arange(53900.0, 54100)
    misses = [
        np.abs(c[np.abs(c.mjd - 54000) < 20].shapes(mjd) - found.shapes(mjd)[:, :1]).max(0).min()
        for c in (coarse, fine)
    ]
    assert misses[0] > 0.1 and misses[1] < 0.04


def test_a_step_in_a_table_is_a_likely_date():
    array = [Epochs.of(p)[0] for p in simulate_array(4, cadence_days=10).pulsars]
    plain = EventPrior("TT", AllTOAs(), 10.0)
    before, after = (
        Candidates.of([prior], array)
        for prior in (plain, replace(plain, table_steps=((54000.5, 54001.5),)))
    )
    gained = np.exp(after.log_odds) - np.exp(before.log_odds)
    assert gained.sum() == pytest.approx(0.05)
    raised = after[gained > 1e-12]
    assert (raised.kind == PHASE_STEP).all()
    assert (np.abs(raised.mjd - 54001) < raised.width_days + 0.5).all()


def test_the_slots_sample_the_posterior_over_all_sets_of_events():
    rng = np.random.default_rng(3)
    columns = rng.normal(size=(12, 4)) + rng.normal(size=(12, 1))
    data = columns[:, 0] - 0.9 * columns[:, 2] + rng.normal(size=12)
    shaped = Candidates.shaped(np.zeros(4, int), np.full(4, 53000.0), np.ones(4))
    candidates = replace(shaped, log_odds=np.log([0.3, 0.6, 0.2, 0.5]))
    equations = EventEquations(candidates, NormalEquations.of(np.column_stack([columns, data])))

    exact = {}
    for numbers in (c for count in range(4) for c in combinations(range(4), count)):
        logs = []
        for scales in product(range(8), repeat=len(numbers)):
            chosen = columns[:, numbers] * np.sqrt(candidates.variances[0, scales])
            log_prior = (
                candidates.log_odds[list(numbers)].sum() + LOG_SIZE_PRIOR[list(scales)].sum()
            )
            covariance = np.eye(12) + chosen @ chosen.T
            logs.append(log_prior + dense.log_likelihood(data, np.eye(12), covariance))
        exact[numbers] = special.logsumexp(logs)
    exact = dict(zip(exact, special.softmax(list(exact.values())), strict=True))

    slots, drawn, absence, chosen = (None,) * 3, [], [], np.array([True, True, False, False])
    for _ in range(2000):
        slots = equations.update(slots, rng)
        drawn.append(tuple(sorted(numbers_of(slots))))
        absence.append(np.exp(equations.log_absence(slots, chosen)[0]))
    for numbers, probability in exact.items():
        assert drawn.count(numbers) / len(drawn) == pytest.approx(probability, abs=0.03)
    expected = sum(p for numbers, p in exact.items() if not chosen[list(numbers)].any())
    assert np.mean(absence) == pytest.approx(expected, rel=0.2)


@pytest.fixture(scope="module")
def searched():
    """A search of three pulsars, with the dense C⁻¹ at their TOAs, which are their epochs."""
    simulation = simulate_array(3, years=3, white_us=0.2, clock=lambda t: 0.8 * (t > 53500))
    model = fixed_model(simulation.pulsars, (-14.0, 4.0), 10)
    fixed = Hyperparameters(
        thetas=[Theta()],
        gwb_scale=0,
        red_variance_us2=np.zeros((3, 10)),
        event_variances=np.empty(0),
    )
    candidates = Candidates.of(PRIORS[:1], model.array)
    shortlist = Search(candidates, LinearFilter(model, fixed)).run()
    residuals, designs, noises = zip(*map(dense.problem, simulation.pulsars), strict=True)
    mjd = np.concatenate([epochs.mjd for epochs in model.array])
    total = linalg.block_diag(*noises) + dense.kernel(mjd, mjd, -14.0, 4.0, 2 * np.ptp(mjd), 10)
    g = linalg.block_diag(*map(dense.unfitted, designs))
    inverse = g @ np.linalg.solve(g.T @ total @ g, g.T)

    def log_odds(candidates):
        h = columns_of(candidates, model.array)
        hPh, hPr = np.sum(h * (inverse @ h), axis=0), np.concatenate(residuals) @ inverse @ h
        growth = 1 + candidates.variances * hPh[:, None]
        ratio = (candidates.variances * hPr[:, None] ** 2 / growth - np.log(growth)) / 2
        return special.logsumexp(ratio + LOG_SIZE_PRIOR, axis=1) + candidates.log_odds

    return candidates, shortlist, log_odds


def test_the_search_finds_the_most_probable_event_of_the_whole_dictionary(searched):
    candidates, shortlist, log_odds = searched
    (event,) = shortlist.events
    assert shortlist.candidates.mjd[event.number] == candidates.mjd[log_odds(candidates).argmax()]


def test_shortlisting_neither_gains_nor_loses_evidence(searched):
    candidates, shortlist, log_odds = searched
    whole, kept = (special.logsumexp(log_odds(c)) for c in (candidates, shortlist.candidates))
    assert len(shortlist.candidates) < len(candidates) / 50
    assert kept == pytest.approx(whole, abs=0.25)
