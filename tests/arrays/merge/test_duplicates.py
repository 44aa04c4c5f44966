"""Each observation counts once, and a merged pulsar's rows keep all that belongs to them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pint_ensemble as pe
from pint_ensemble.noise.precision import InverseCovariance
from pint_ensemble.values.pulsar import Noise, Process, UnknownClock, WidebandDM

DAYS = 55000 + 20.0 * np.arange(40)


def copy(release, days, mhz=(1400,), site="parkes"):
    mjd, mhz = np.repeat(days, len(mhz)), np.tile(mhz, len(days)).astype(float)
    n = len(mjd)
    return pe.Pulsar(
        name="J0000+0000",
        mjd=mjd,
        residual_us=np.random.default_rng(n).normal(size=n),
        error_us=np.ones(n),
        design=np.vander((mjd - 55000) / 1000, 3),
        frequency_mhz=mhz,
        backend=np.full(n, "A"),
        site=np.full(n, site),
        noise=Noise.undescribed(np.ones(n)),
        info={"release": release, "observatories": {"nancay": "nancay", "ncyobs": "nancay"}},
    )


def counts(*copies, **options):
    (pulsar,) = pe.merge(copies, **options)
    return {row["release"]: (row["ntoa"], row["duplicates"]) for row in pulsar.info["sources"]}


@pytest.mark.parametrize(
    ("other", "dropped"),
    [
        ({"days": DAYS[:10] + 0.02}, 10),
        ({"days": DAYS[:10], "mhz": np.arange(1000, 1900, 100)}, 90),
        ({"days": DAYS[:10], "mhz": (700, 1400)}, 10),
        ({"days": DAYS[:10], "site": "ncyobs"}, 10),
        ({"days": DAYS[:10] + 0.1}, 0),
        ({"days": DAYS[:10], "site": "gbt"}, 0),
    ],
)
def test_a_duplicate_is_of_one_telescope_time_and_band(other, dropped):
    found = counts(copy("a", DAYS, site="nancay"), copy("b", **{"site": "nancay"} | other))
    assert found["a"] == (40, 0) and found["b"][1] == dropped


def test_the_last_to_end_wins_unless_the_user_says_otherwise():
    old, new, tail = copy("old", DAYS[:30]), copy("new", DAYS[20:]), copy("tail", DAYS[-2:])
    assert counts(old, new, tail) == {"old": (20, 10), "new": (20, 0), "tail": (0, 2)}
    assert counts(new, old, prefer="old") == {"old": (30, 0), "new": (10, 10)}
    assert counts(tail, new, prefer="given") == {"tail": (2, 0), "new": (18, 2)}
    assert counts(old, copy("b", DAYS[:5] + 0.02), window_minutes=10)["b"] == (5, 0)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.sets(st.integers(0, 39), min_size=1), min_size=2, max_size=4), st.randoms())
def test_every_observation_counts_once_in_any_order(sets, random):
    copies = [copy(f"r{n}", DAYS[sorted(own)] + n / 1000) for n, own in enumerate(sets)]
    (one,), (other,) = pe.merge(copies), pe.merge(random.sample(copies, len(copies)))
    assert sorted(np.floor(one.mjd)) == list(DAYS[sorted(set().union(*sets))])
    assert np.array_equal(one.mjd, other.mjd)


def test_epochs_processes_dms_and_unknown_clocks_follow_their_rows():
    """The χ² of two unrelated sets adds, so it is known from a dense covariance of each."""
    old = copy("old", DAYS[:30], (1300, 1500))
    band = np.sin(old.mjd / 50)[:, None]
    ecorr_us, epoch = np.linspace(1, 2, 30), np.arange(60) // 2
    process = Process("band", band, np.array([4.0]))
    old = replace(
        old,
        noise=Noise(np.ones(60), np.ones(60, bool), epoch, ecorr_us, (process,)),
        unknown_clocks=(UnknownClock("UTC(X)", old.mjd > 55300, 1.0),),
    )
    new = copy("new", DAYS[20:])
    new = replace(
        new,
        wideband=WidebandDM(np.full(20, 2e-3), np.full(20, 1e-3), np.zeros((20, 3))),
        unknown_clocks=(UnknownClock("UTC(X)", new.mjd < 55500, 1.0),),
    )
    (pulsar,) = pe.merge([old, new])
    (link,) = pulsar.unknown_clocks
    assert np.array_equal(link.rows, (pulsar.mjd > 55300) & (pulsar.mjd < 55500))
    covariance = np.eye(60) + (epoch == epoch[:, None]) * ecorr_us[epoch] ** 2 + 4 * band @ band.T
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[:40, :40]))
    dense = np.linalg.lstsq(whiten @ old.design[:40], whiten @ old.residual_us[:40])[1][0]
    assert InverseCovariance(pulsar).fit().chi2 == pytest.approx(
        dense + InverseCovariance(new).fit().chi2
    )
