"""The Earth's rotation, against astropy's and PINT's own."""

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from pint.observatory import get_observatory

from pint_ensemble.timing.ephemerides import find_kernel
from pint_ensemble.timing.private import earth
from pint_ensemble.timing.private.internals import pint_session, using_kernel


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
