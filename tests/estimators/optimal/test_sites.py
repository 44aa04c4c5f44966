"""Whose clock is it? Faults of TT, of one observatory, and of clocks that were not measured."""

from dataclasses import replace

import numpy as np
import pytest
from models import LONG, fixed_model, quickly, rms, z_of
from said import notes_of
from scipy import signal

from pint_ensemble import simulate_array
from pint_ensemble.inference.gibbs import GibbsChain
from pint_ensemble.signals import clocks
from pint_ensemble.signals.bases import FourierBasis
from pint_ensemble.signals.priors import ScaledIdentity, Theta
from pint_ensemble.values.epochs import Epochs
from pint_ensemble.values.pulsar import UnknownClock
from pint_ensemble.values.quadratic import remove_quadratic

WHEN = 53700.0
QUICK = {"terms": ["site-noise"], "n_frequencies": 16}
FAULTS = {
    "phase step": (lambda mjd: 2.0 * (mjd > WHEN), -2.0),
    "frequency step": (lambda mjd: 0.00864 * np.maximum(mjd - WHEN, 0), -1e-13),
    "excursion": (lambda mjd: 5 * np.exp(-0.5 * ((mjd - WHEN) / 14) ** 2), -5.0),
}


def array(fault=np.zeros_like, at="abc", alone_until=0.0):
    """Each pulsar is timed at three sites in turn, or at first at site a alone."""
    pulsars = []
    for pulsar in simulate_array(
        6, seed=2, years=4, cadence_days=7, white_us=0.15, clock=0
    ).pulsars:
        site = np.where(pulsar.mjd < alone_until, "a", np.resize(list("abc"), len(pulsar.mjd)))
        residual_us = pulsar.residual_us + np.isin(site, list(at)) * fault(pulsar.mjd)
        pulsars.append(replace(pulsar, site=site, residual_us=residual_us))
    return pulsars


def site_z(found, pulsars, site, fault):
    series, mjd = found.sites[site], np.concatenate([p.mjd[p.site == site] for p in pulsars])
    error_us = remove_quadratic(mjd, np.interp(mjd, series.mjd, series.offset_us) + fault(mjd))
    return error_us / np.interp(mjd, series.mjd, series.uncertainty_us)


@pytest.mark.parametrize("kind", FAULTS)
def test_a_sites_fault_is_named_and_kept_out_of_tt(kind):
    fault, size = FAULTS[kind]
    found = quickly(pulsars := array(fault, "b"), **QUICK)
    (event,) = found.sites["b"].events
    assert (event.kind, event.owner) == (kind, "b")
    assert event.size == pytest.approx(size, rel=0.1)
    assert abs(event.mjd - WHEN) < 3 * event.mjd_error
    assert not found.sites["a"].events and not found.sites["c"].events
    assert not found.findings["detected"] and not found.findings["events"]
    assert np.abs(found.offset_us).max() < 0.05
    # The band allows for a wander that these sites lack.
    assert 0.1 < rms(site_z(found, pulsars, "b", fault)) < 1.5
    assert any(note.startswith("The clock of b has a") for note in notes_of(found))


@pytest.mark.parametrize("kind", FAULTS)
def test_the_same_fault_at_every_site_is_tts(kind):
    fault, size = FAULTS[kind]
    found = quickly(array(fault), **QUICK)
    (event,) = found.findings["events"]
    assert (event["kind"], event["owner"]) == (kind, "TT")
    assert event["size"] == pytest.approx(size, rel=0.1)
    assert found.findings["log10_bayes_factor"] > 1 and found.findings["detected"]
    assert not any(site.events for site in found.sites.values())


def test_a_step_that_one_site_saw_alone_is_shared_by_the_prior_odds():
    fault = FAULTS["phase step"][0]
    found = quickly(array(lambda mjd: fault(mjd) - 2, "a", alone_until=54000), **QUICK)
    (event,) = found.sites["a"].events
    assert event.owner == "TT or a" and "TT or a, which observed alone" in str(event)
    assert event.owners["TT"] == pytest.approx(1 / 4, abs=0.15)
    assert not found.findings["detected"]
    assert np.abs(z_of(found, np.zeros_like)).max() < 1


def test_both_ends_of_a_fault_are_listed_and_shared():
    def fault(mjd):
        return 3.0 * ((mjd > 53500) & (mjd < 53600))

    found = quickly(array(fault, "a", alone_until=54000), runner=LONG, **QUICK)
    up, down = found.sites["a"].events
    assert (up.size, down.size) == pytest.approx((-3, 3), abs=0.2)
    # Each step may begin or end an error. Of the 25 parts of prior odds, TT has each step in 4.
    assert (up.owners["TT"], down.owners["TT"]) == pytest.approx((0.16, 0.16), abs=0.14)


def test_a_clock_that_was_not_measured_is_no_witness_for_tt():
    def with_link(pulsar):
        return replace(pulsar, unknown_clocks=(UnknownClock("UTC(X)", pulsar.site != "a", 10.0),))

    measured = array(fault := FAULTS["phase step"][0])
    assert quickly(measured, **QUICK).findings["detected"]
    found = quickly(list(map(with_link, measured)), **QUICK)
    assert not found.findings["detected"] and not found.findings["events"]
    assert [event.owner for event in found.sites["a"].events] == ["TT or a"]
    assert rms(z_of(found, fault)) < 3.5  # A chance of one in seven is 2.4σ.
    assert found.sites["b"].links == ("UTC(X)",) and found.sites["a"].links == ()


@pytest.mark.parametrize("other_is_measured", [False, True])
def test_a_sites_series_holds_the_unmeasured_clock_of_most_of_its_toas(other_is_measured):
    def fault(mjd):
        return 3.0 * (np.abs(mjd - WHEN) < 150)

    pulsars = array()
    for number, pulsar in enumerate(pulsars[other_is_measured:], other_is_measured):
        rows = (pulsar.site == "a") & (fault(pulsar.mjd) > 0)
        link = UnknownClock("UTC(X)" if number else "UTC(Y)", rows, 5.0)
        residual_us = pulsar.residual_us + rows * fault(pulsar.mjd)
        pulsars[number] = replace(pulsar, residual_us=residual_us, unknown_clocks=(link,))
    series = quickly(pulsars, **QUICK).sites["a"]
    assert series.links == (() if other_is_measured else ("UTC(X)",))
    before, during = np.interp([WHEN - 300, WHEN], series.mjd, series.offset_us)
    assert during - before == pytest.approx(0 if other_is_measured else -3, abs=0.3)


def test_a_step_that_a_sites_one_precise_pulsar_saw_is_not_given_to_tt():
    """The others have weight enough to admit a step of TT, but could not see one so small."""
    white_us, cadence_days = [0.05] + [2.0] * 5, 3
    simulation = simulate_array(6, years=3, cadence_days=cadence_days, white_us=white_us, clock=0)
    pulsars = [
        replace(
            p, site=np.full(len(p.mjd), site), residual_us=p.residual_us + size * (p.mjd > WHEN)
        )
        for p, site, size in zip(simulation.pulsars, "abbbcc", [0.3, 0, 0, 0, 0, 0], strict=True)
    ]
    found = quickly(pulsars, red=True, **QUICK)
    assert not found.findings["detected"] and not found.findings["events"]
    (event,) = found.sites["a"].events
    assert event.owners["a"] > 0.7 and event.size == pytest.approx(-0.3, abs=0.08)


def test_a_step_of_thousands_of_sigmas_is_followed_at_every_toa():
    def fault(mjd):
        return 400.0 * (mjd > WHEN)

    found = quickly(pulsars := array(fault, "c"), red=True, **QUICK)
    (event,) = found.sites["c"].events
    dates = np.concatenate([p.mjd[p.site == "c"] for p in pulsars])
    assert dates[dates < WHEN].max() < event.mjd < dates[dates > WHEN].min()
    assert np.abs(site_z(found, pulsars, "c", fault)).max() < 4
    assert np.abs(found.offset_us).max() < 0.05 and not found.findings["noise_widened_by"]


def test_with_the_reference_exact_one_site_is_enough():
    fault = FAULTS["phase step"][0]
    found = quickly(array(fault, alone_until=np.inf), exact_reference=True, **QUICK)
    (event,) = found.sites["a"].events
    assert event.owner == "a" and event.size == pytest.approx(-2, abs=0.1)
    assert not found.offset_us.any()


def test_each_sites_own_wander_is_named_and_is_no_clock():
    rng, days = np.random.default_rng(0), np.arange(53000, 54500)
    kicks = rng.normal(0, 0.4 * np.sqrt(2 / 365), (3, len(days)))
    wander = dict(zip("abc", signal.lfilter([1], [1, -np.exp(-1 / 365)], kicks), strict=True))
    pulsars, z = array(), []
    for pulsar in pulsars:
        for site, series in wander.items():
            pulsar.residual_us[:] += (pulsar.site == site) * np.interp(pulsar.mjd, days, series)
    bare, found = (quickly(pulsars, terms=terms) for terms in ([], ["site-noise"]))
    assert bare.findings["detected"] and not found.findings["detected"]
    levels = [term["rms_us"] for term in found.findings["terms"].values()]
    assert levels == pytest.approx([0.4] * 3, rel=0.4)
    for site, series in wander.items():
        assert found.sites[site].wander.probability > 0.99
        z += list(site_z(found, pulsars, site, lambda t, series=series: np.interp(t, days, series)))
    assert 0.6 < rms(z) < 1.4


def with_wander(pulsars, rng, rms_us, memory_days, sites):
    days = np.arange(50000, 57000)
    for site in sites:
        kicks = rng.normal(0, rms_us * np.sqrt(2 / memory_days), len(days))
        series = signal.lfilter([1], [1, -np.exp(-1 / memory_days)], kicks)
        for pulsar in pulsars:
            pulsar.residual_us[:] += (pulsar.site == site) * np.interp(pulsar.mjd, days, series)
    return pulsars


def test_lone_sites_that_wander_like_their_successors_are_no_clock():
    """Six sites observe alone in turn, and then six others together."""
    rng, pulsars = np.random.default_rng(0), []
    for pulsar in simulate_array(6, years=8, cadence_days=7, white_us=0.1, clock=0).pulsars:
        turn = (pulsar.mjd - 53000) // 300
        number = np.where(turn < 6, turn, rng.integers(6, 12, len(turn))).astype(int)
        pulsars.append(replace(pulsar, site=np.array(list("abcdefghijkl"))[number]))
    found = quickly(with_wander(pulsars, rng, 0.3, 365, "abcdefghijkl"), terms=["site-noise"])
    assert found.findings["log10_bayes_factor"] < 1
    levels = [term["rms_us"] for term in found.findings["terms"].values()]
    assert levels == pytest.approx([0.3] * 12, rel=0.4)


def test_a_sites_level_has_the_prior_that_the_others_imply():
    """Against the frequencies in a million draws of three levels from one unknown population."""
    rng, rows = np.random.default_rng(0), clocks._SITE_POPULATIONS
    counts = rng.multinomial(10**6, np.full(len(rows), 1 / len(rows)))
    drawn = np.hstack([rng.choice(45, (3, n), p=row) for n, row in zip(counts, rows, strict=True)])
    third = drawn[2, (drawn[0] == 20) & (drawn[1] == 22)]
    prior = ScaledIdentity(1, clocks._SITE_RMS_US, np.zeros(45), populations=rows)
    weight = np.exp(prior.given([Theta(20), Theta(22)]).log_prior)
    expected = np.cumsum(np.bincount(third, minlength=45)) / len(third)
    np.testing.assert_allclose(np.cumsum(weight) / weight.sum(), expected, atol=0.04)


def test_a_faint_wander_is_named_and_its_clean_neighbours_are_not():
    pulsars = with_wander(array(), np.random.default_rng(0), 0.055, 30, "b")
    found = quickly(pulsars, terms=["site-noise"])
    wander = found.sites["b"].wander
    assert wander.probability > 0.9 and 2 < abs(wander.size) / wander.size_error < 3
    assert not found.sites["a"].wander and not found.sites["c"].wander


def test_a_clean_site_is_not_named_for_its_neighbours_wander():
    """Their level makes its wander probable before any of its own TOAs are seen."""
    rng = np.random.default_rng(0)
    pulsars = [replace(p, site=rng.choice(list("abcdefwxyz"), len(p.mjd))) for p in array()]
    found = quickly(with_wander(pulsars, rng, 0.3, 365, "abcdef"), exact_reference=True)
    assert {name for name, site in found.sites.items() if site.wander} == set("abcdef")


def test_a_step_that_a_jump_hides_does_not_widen_a_sites_band():
    """Site c is closed when TT steps, and opens again with another back end."""
    pulsars = []
    for pulsar in array(FAULTS["phase step"][0]):
        site = np.where((pulsar.site == "c") & (np.abs(pulsar.mjd - WHEN) < 400), "a", pulsar.site)
        jumps = [(site == "c") & side for side in (pulsar.mjd < WHEN, pulsar.mjd > WHEN)]
        pulsars.append(replace(pulsar, site=site, design=np.column_stack([pulsar.design, *jumps])))
    found = quickly(pulsars, **QUICK)
    assert [event["owner"] for event in found.findings["events"]] == ["TT"]
    assert found.sites["c"].uncertainty_us.max() < 0.15  # That of one TOA.


def test_clean_sites_have_nothing_listed():
    found = quickly(array(), red=True, **QUICK)
    assert not any(site.events or site.wander for site in found.sites.values())


def test_every_site_and_era_keeps_all_of_its_wander():
    rng = np.random.default_rng(0)
    (pulsar,) = simulate_array(1, years=20, cadence_days=10).pulsars
    epochs = Epochs.of(replace(pulsar, site=rng.choice(list("abcdefg"), len(pulsar.mjd))))[0]
    basis = FourierBasis.for_epochs(pulsar.mjd, 1000)
    signals = [one for site in "abcdefg" for one in clocks.site_wander(site, basis, [epochs])]
    columns = np.hstack([one.design(epochs) for one in signals])
    same = epochs.site[:, None] == epochs.site
    expected = same * np.exp(-np.abs(epochs.mjd[:, None] - epochs.mjd) / 365)
    # Curves through monthly nodes lose up to 4% of the variance.
    np.testing.assert_allclose(columns @ columns.T, expected, atol=0.045)


def test_every_signal_is_sampled_however_many_there_are():
    rng = np.random.default_rng(0)
    pulsars = simulate_array(3, years=20, cadence_days=10).pulsars
    pulsars = [replace(p, site=rng.choice(list("abcdefghijkl"), len(p.mjd))) for p in pulsars]
    chain, amplitudes = (
        GibbsChain.start(fixed_model(pulsars, "powerlaw", 12, ["site-noise"]), 0),
        [],
    )
    for _ in range(8):
        chain.sweep()
        amplitudes.append([theta.amplitude for theta in chain.state.thetas[1:]])
    assert len(amplitudes[0]) == 36 and np.ptp(amplitudes, axis=0).all()


def test_with_one_site_the_result_says_that_it_cannot_tell():
    found = quickly(simulate_array(3, years=3).pulsars, terms=["sites"], n_frequencies=16)
    assert "cannot be told apart" in notes_of(found)[0]
    assert not found.parts and not found.sites


def test_two_sites_of_one_observatory_are_one():
    info = {"observatories": {"nancay": "nancay", "ncyobs": "nancay"}}
    pulsars = [
        replace(p, site=np.where(p.mjd > 53500, "ncyobs", "nancay"), info=info)
        for p in simulate_array(3, years=4).pulsars
    ]
    found = quickly(pulsars, terms=["sites"], n_frequencies=16)
    assert "All TOAs come from nancay" in notes_of(found)[0]


def test_the_term_for_any_spectrum_gives_each_site_as_a_part():
    found = quickly(array(FAULTS["excursion"][0], "b"), terms=["sites"], n_frequencies=16)
    part = found.parts["site b"]
    assert np.interp(WHEN, part.mjd, part.offset_us) == pytest.approx(-4.8, abs=0.4)


def test_an_early_drift_of_a_lone_site_leaves_its_later_dates_alone():
    def fault(mjd):
        return 0.02 * np.maximum(53200 - mjd, 0)

    found = quickly(array(fault, alone_until=np.inf), exact_reference=True, **QUICK)
    series = found.sites["a"]
    assert series.events[0].size == pytest.approx(0.02 / 86400e6, rel=0.1)
    assert np.abs(series.offset_us + fault(series.mjd)).max() < 0.3
