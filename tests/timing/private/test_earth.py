"""The Earth's orientation and rotation, against astropy's and PINT's own."""

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from pint.observatory import get_observatory

from pint_ensemble.timing.ephemerides import find_kernel
from pint_ensemble.timing.private import earth, orientation, trust
from pint_ensemble.timing.private.internals import pint_session, using_kernel

KINDS = (iers.IERS_B, iers.IERS_Auto)


@pytest.fixture
def fresh(monkeypatch):
    monkeypatch.setattr(trust, "_verdicts", {})
    monkeypatch.setattr(iers.earth_orientation_table, "_value", None)
    for kind in KINDS:
        monkeypatch.setattr(kind, "iers_table", None)
    return monkeypatch


def test_the_tables_of_orientation_are_astropys(fresh):
    tables = [kind.open() for kind in KINDS]
    for kind in KINDS:
        kind.close()
    orientation.load_orientation()
    for kind, theirs in zip(KINDS, tables, strict=True):
        ours = kind.iers_table
        assert (type(ours), ours.colnames, ours.meta) == (kind, theirs.colnames, theirs.meta)
        for one, other in zip(ours.itercols(), theirs.itercols(), strict=True):
            assert (type(one), one.dtype, one.unit) == (type(other), other.dtype, other.unit)
            np.testing.assert_array_equal(np.asarray(one), np.asarray(other))
            np.testing.assert_array_equal(getattr(one, "mask", 0), getattr(other, "mask", 0))


def test_tables_that_are_misread_are_left_to_astropy(fresh):
    fresh.setattr(orientation, "_FIELD", orientation.re.compile(r"^ *(\d+) *- *(\d+) +(\S+)"))
    orientation.load_orientation()
    assert iers.IERS_Auto.iers_table is None
    assert "orientation" in trust.slower_ways()[0].text


@pytest.mark.parametrize("name", ["arecibo", "pks", "geocenter"])
def test_an_observatory_is_where_pint_puts_it(name):
    site, kernel = get_observatory(name), find_kernel("DE421")
    mjd = np.random.default_rng(0).uniform(45000, 60000, 200)
    tdb = Time([*mjd, 54831.99999, 54832.0008, 55000.5], format="mjd", scale="tdb")
    with pint_session(), using_kernel(kernel.name, kernel.path):
        ours, theirs = earth.barycentric(site, tdb, "DE421", None), site.posvel(tdb, "DE421")
        assert earth.turns_with_earth(site) == (name != "geocenter")
    assert np.abs(ours.pos - theirs.pos).max() < 0.3 * u.mm
    assert np.abs(ours.vel - theirs.vel).max() < 0.1 * u.um / u.s
