"""Forecasts against dense formulae, builds and simulations."""

import warnings
from dataclasses import replace

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import QTable
from dense import kernel, problem, quadratic_remover, unfitted
from scipy import linalg

import pint_ensemble as pe
from pint_ensemble.analysis.forecast import _trial_steps
from pint_ensemble.arrays.simulate import with_true_noise
from pint_ensemble.noise.parameters import NoiseParameters, PowerLaw, apply_parameters
from pint_ensemble.signals.ephemeris import barycentre_shifts_us
from pint_ensemble.signals.spectra import hellings_downs
from pint_ensemble.values.epochs import Epochs

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")

PRIOR, SITE_US = (-13.6, 3.5), 0.08
ROW = {"site": "fast", "cadence_days": 20, "error_us": 0.1, "start": 53000, "end": 54800}
RED = {"red_log10_amplitude": -13.7, "red_index": 3}
NAMES = ("J0030+0451", "J1713+0747", "J1909-3744")


class Dense:
    """The whole array as one Gaussian process, from its covariances in time."""

    def __init__(self, pulsars):
        self.pulsars, self.t = pulsars, np.concatenate([p.mjd for p in pulsars])
        t, self.which = self.t, np.repeat(range(len(pulsars)), [len(p.mjd) for p in pulsars])
        self.site = np.concatenate([p.site for p in pulsars])
        self.period = 2 * np.ptp(t)
        positions = np.array([p.position for p in pulsars])
        shifts = np.einsum("ijk,ik->ij", barycentre_shifts_us(t), positions[self.which])
        white = np.diag(np.concatenate([p.error_us for p in pulsars]) ** 2)
        same_site = self.site[:, None] == self.site
        correlation = hellings_downs(positions)[np.ix_(self.which, self.which)]
        self.parts = {
            "white": white,
            "red": linalg.block_diag(*(problem(p)[2] for p in pulsars)) - white,
            "background": correlation * self.kernel(t, t, (np.log10(2.3e-15), 13 / 3)),
            "ephemeris": shifts @ shifts.T,
            "sites": SITE_US**2 * same_site * np.exp(-np.abs(t[:, None] - t) / 365),
        }
        self.noise, self.clock = sum(self.parts.values()), self.kernel(t, t)

    def kernel(self, one, other, law=PRIOR):
        return kernel(one, other, *law, self.period, int(np.ceil(self.period / 60)))

    def inverse(self, covariance, without=None):
        blocks = [unfitted(p.design) for p in self.pulsars]
        g = linalg.block_diag(*(b[:, :0] if i == without else b for i, b in enumerate(blocks)))
        return g @ np.linalg.solve(g.T @ covariance @ g, g.T)

    def error(self, mjd, law=PRIOR, without=None):
        """The covariance of the error, and the estimator's weights."""
        remover, cross = quadratic_remover(mjd), self.kernel(mjd, self.t, law)
        weights = cross @ self.inverse(self.noise + self.kernel(self.t, self.t, law), without)
        return remover @ (
            self.kernel(mjd, mjd, law) - weights @ cross.T
        ) @ remover, remover @ weights


@pytest.fixture(scope="module")
def pulsars():
    simulated = pe.simulate_array(
        4, seed=2, years=4, cadence_days=28, white_us=[0.1, 0.2, 0.1, 0.3]
    )
    red = NoiseParameters(processes={"red": PowerLaw(-13.5, 3.0, 20, 3000.0)})
    sites = ("east", "west")
    return [
        replace(apply_parameters(p, red), site=np.resize(np.roll(sites, i), len(p.mjd)))
        for i, p in enumerate(simulated.pulsars)
    ]


@pytest.fixture(scope="module")
def plan(pulsars):
    return pe.forecast(pulsars, prior=PRIOR, site_wander=SITE_US * u.us)


@pytest.fixture(scope="module")
def dense(pulsars):
    return Dense(pulsars)


def test_the_uncertainty_is_that_of_the_dense_formula(plan, dense):
    expected = np.sqrt(np.diag(dense.error(plan.mjd)[0]))
    np.testing.assert_allclose(plan.uncertainty.to_value(u.us), expected, rtol=0.02)


def test_the_budget_is_what_the_dense_weights_pass_of_each_source(plan, dense):
    weights = dense.error(plan.mjd)[1]
    found = dict(zip(plan.budget["source"], plan.budget["rms"].to_value(u.us), strict=True))
    for source, covariance in dense.parts.items():
        expected = np.sqrt(np.mean(np.diag(weights @ covariance @ weights.T)))
        # A site's wander is straight between nodes, and so has a little less fast noise.
        assert found[source] == pytest.approx(expected, rel=0.06 if source == "sites" else 0.03)
    assert np.linalg.norm(list(found.values())) == pytest.approx(plan.rms.to_value(u.us), rel=1e-3)
    assert plan.budget["share"].sum() == pytest.approx(1)


def test_a_gain_is_how_the_dense_error_grows_without_the_pulsar(plan, dense, pulsars):
    whole = np.trace(dense.error(plan.mjd)[0])
    gains = dict(plan.gains.iterrows("name", "gain"))
    for number, pulsar in enumerate(pulsars):
        growth = np.sqrt(np.trace(dense.error(plan.mjd, without=number)[0]) / whole) - 1
        assert gains[pulsar.name] == pytest.approx(growth, rel=0.05)
    assert list(plan.gains["gain"]) == sorted(gains.values(), reverse=True)


def test_the_steps_are_five_sigma_of_the_dense_matched_filter(plan, dense, pulsars):
    steps = _trial_steps([Epochs.of(pulsar)[0] for pulsar in pulsars])
    assert list(plan.steps["clock"]) == ["TT", "east", "west"]
    for column, covariance in (("step", dense.noise), ("with_clock", dense.noise + dense.clock)):
        inverse = dense.inverse(covariance)
        for clock, found in plan.steps["clock", column]:
            h = dense.t[:, None] > steps.mjd[steps.of_clock(clock)]
            h = 1.0 * (h & ((dense.site == clock) | (clock == "TT"))[:, None])
            expected = np.median(5 / np.sqrt(np.diag(h.T @ inverse @ h)))
            assert found.to_value(u.us) == pytest.approx(expected, rel=0.05)


def test_half_of_a_clock_with_the_sigma_z_that_is_reached_is_recovered(plan, dense):
    def sigma_z2(covariance, tau):
        window = np.minimum((plan.mjd - plan.mjd[0]) // tau, round(np.ptp(plan.mjd) / tau) - 1)
        squares = []
        for rows in (window == number for number in np.unique(window)):
            c3 = np.linalg.pinv(np.vander((plan.mjd[rows] - plan.mjd[rows].mean()) / tau, 4))[0]
            squares.append(c3 @ covariance[np.ix_(rows, rows)] @ c3 / 20 / (tau * 86400e6) ** 2)
        return np.mean(squares)

    unit, assumed = (dense.kernel(plan.mjd, plan.mjd, law) for law in ((-14, 3), PRIOR))
    assert len(plan.stability) == 4
    for tau, reached, clock in plan.stability:
        days = tau.to_value(u.day)
        law = -14 + np.log10(reached.value**2 / sigma_z2(unit, days)) / 2, 3
        missed = sigma_z2(dense.error(plan.mjd, law)[0], days)
        assert missed / reached.value**2 == pytest.approx(0.5, abs=0.02)
        assert clock.value == pytest.approx(np.sqrt(sigma_z2(assumed, days)), rel=0.01, abs=0)


def test_the_leading_figures_do_not_depend_on_the_clock(plan, pulsars):
    other = pe.forecast(pulsars, prior=(-16, 5), site_wander=SITE_US * 1e-6)
    np.testing.assert_allclose(other.stability["sigma_z"], plan.stability["sigma_z"], rtol=1e-6)
    np.testing.assert_allclose(other.steps["step"], plan.steps["step"], rtol=1e-6)
    assert other.rms < plan.rms / 10


def test_it_agrees_with_a_build_and_with_the_errors_of_simulations():
    """The weights of the dense filter stand in for the other builds."""
    first = pe.simulate_array(4, years=4, cadence_days=28, clock=0.3)
    law = first.clock_spectrum.log10_amplitude, 4
    plan = pe.forecast(first.pulsars, prior=law, terms=[])
    scale = pe.build_timescale(first.pulsars, noise="model", terms=[], prior=law, jobs=1)
    np.testing.assert_allclose(scale.at(plan.mjd)[1].to(u.ns), plan.uncertainty, rtol=0.01)
    dense = Dense(first.pulsars)
    dense.noise = dense.parts["white"]
    weights, errors = dense.error(plan.mjd, law)[1], []
    for seed in range(40):
        made = pe.simulate_array(first.pulsars, seed=seed, clock=0.3)
        found = weights @ np.concatenate([pulsar.residual_us for pulsar in made.pulsars])
        errors.append(found - quadratic_remover(plan.mjd) @ made.clock_us(plan.mjd))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(plan.rms.to_value(u.us), rel=0.1)


def test_a_planned_pulsar_is_one_with_that_noise_in_its_model():
    planned = pe.forecast([ROW | RED | {"name": name} for name in NAMES], prior=PRIOR, terms=[])
    mjd, red = np.arange(53000.0, 54801, 20), {"red": PowerLaw(-13.7, 3, 60, 3600.0)}
    made = [pe.Pulsar.from_residuals(name, mjd, 0 * mjd, 1e-7) for name in NAMES]
    made = [apply_parameters(pulsar, NoiseParameters(processes=red)) for pulsar in made]
    real = pe.forecast(made, prior=PRIOR, terms=[])
    np.testing.assert_allclose(planned.uncertainty, real.uncertainty, rtol=1e-3)
    np.testing.assert_allclose(planned.budget["share"], real.budget["share"], atol=1e-3)
    assert set(planned.gains["noise"]) == {"table"} and set(real.gains["noise"]) == {"model"}


def test_the_gain_of_a_planned_pulsar_is_what_it_buys(plan, pulsars):
    table = QTable(
        rows=[ROW | RED | {"name": NAMES[0], "site": "east", "start": 53100, "end": 54400}]
    )
    more = pe.forecast([*pulsars, table], prior=PRIOR, site_wander=SITE_US * u.us)
    gain = dict(more.gains.iterrows("name", "gain"))[NAMES[0]]
    assert gain == pytest.approx(float(plan.rms / more.rms) - 1, rel=0.02) and gain > 0.05


def test_years_give_what_a_longer_plan_does():
    rows = [ROW | RED | {"name": name, "cadence_days": 365.25 / 18} for name in NAMES]
    carried = pe.forecast([row | {"end": 53000 + 3 * 365.25} for row in rows], 2.001 * u.yr)
    longer = pe.forecast([row | {"end": 53000 + 5 * 365.25} for row in rows])
    np.testing.assert_allclose(carried.uncertainty, longer.uncertainty, rtol=1e-3)


def test_years_count_from_the_last_real_toa(pulsars):
    now = max(pulsar.span[1] for pulsar in pulsars)
    plan = pe.forecast([*pulsars, ROW | {"name": NAMES[0], "end": now + 300}], years=2)
    assert plan.mjd[-1] == pytest.approx(now + 730, abs=30)


def test_missing_red_noise_is_warned_of_and_can_be_fitted():
    simulation = pe.simulate_array(6, seed=1, years=5, white_us=0.1, red_us=0.5, clock=0.3)
    options = {"prior": (simulation.clock_spectrum.log10_amplitude, 4), "terms": [], "jobs": 1}
    with pytest.warns(pe.EnsembleWarning.of("no-red-noise"), match=simulation.pulsars[0].name):
        hopeful = pe.forecast(simulation.pulsars, **options)
    assert "too hopeful" in str(hopeful) and set(hopeful.gains["noise"]) == {"model, no red noise"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pe.EnsembleWarning.of("no-red-noise"))
        true = pe.forecast(with_true_noise(simulation), **options)
        fitted = pe.forecast(simulation.pulsars, noise="auto", **options)
    assert hopeful.rms < true.rms / 4
    assert float(fitted.rms / true.rms) == pytest.approx(1, abs=0.3)
    assert set(fitted.gains["noise"]) == {"fit"}


def test_every_output_states_the_assumptions(plan):
    figure = plan.plot()
    caption = " ".join(figure.get_supxlabel().split())
    plt.close(figure)
    for words in ("(-13.60, 3.5)", "80 ns rms", "2.3e-15", "their models for 4"):
        assert words in str(plan) and words in caption
        for table in (plan.stability, plan.steps, plan.budget, plan.gains):
            assert words in " ".join(table.meta["assumptions"])


def test_a_clocks_noise_may_be_given_or_learnt(pulsars):
    mjd = np.arange(53000.0, 55000)
    walk = np.cumsum(np.random.default_rng(0).normal(0, 2e-14 * 86400, len(mjd)))
    clock = pe.Clock(mjd, walk, name="maser", against="TT(TAI)")
    given, learnt = (pe.forecast(pulsars, prior=p, terms=[]) for p in ({"white": 2e-14}, clock))
    assert float(learnt.stability["clock"][0] / given.stability["clock"][0]) == pytest.approx(
        1, 0.3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": -1}, "years must lie"),
        ({"years": np.nan}, "years must lie"),
        ({"site_wander": 50}, "in seconds"),
        ({"prior": "evolving"}, "Assume one"),
        ({"terms": ["dipole"]}, "no known size"),
        ({"jobs": 0}, "jobs must be"),
        ({"noise": "none"}, "Unknown noise"),
    ],
)
def test_bad_options_are_refused(pulsars, options, message):
    with pytest.raises(pe.EnsembleError, match=message):
        pe.forecast(pulsars, **options)


def test_a_pulsar_is_not_counted_twice_and_two_are_needed(pulsars):
    with pytest.raises(pe.EnsembleError, match="both real and planned"):
        pe.forecast([*pulsars, ROW | {"name": pulsars[0].name}])
    for few in ([], pulsars[:1]):
        with pytest.raises(pe.EnsembleError, match="at least two"):
            pe.forecast(few)


@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
@pytest.mark.parametrize(("sites", "planned"), [("ab", {"site": ""}), ("a", {})])
def test_it_warns_where_sites_change_what_a_planned_pulsar_seems_to_buy(sites, planned):
    real = pe.simulate_array(2, years=4).pulsars
    real = [replace(p, site=np.resize(list(sites), len(p.mjd))) for p in real]
    with pytest.warns(pe.EnsembleWarning.of("forecast-sites")):
        pe.forecast([*real, ROW | RED | {"name": NAMES[0]} | planned])
