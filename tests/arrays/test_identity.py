"""What extraction says about which pulsar this is, where it was timed, and what its model hides."""

from dataclasses import replace

import pytest

import pint_ensemble as pe
from pint_ensemble.arrays.reference import check_array
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.observatories import observatories_of
from pint_ensemble.timing.private.builder import build_model
from pint_ensemble.timing.private.internals import pint_session


@pytest.fixture(scope="module")
def pair():
    return pe.simulate_array(1, years=2).to_pint()[0]


def variant(pair, name, lines=""):
    with pint_session():
        model = build_model(pair[0].as_parfile() + lines)
    model.PSR.value = name
    return extract(model, pair[1])


def test_a_clusters_pulsars_are_told_apart_by_their_spin(pair):
    one, other = variant(pair, "B0021-72D"), variant(pair, "B0021-72F")
    with pytest.raises(pe.EnsembleError, match="the same pulsar"):
        check_array([one, other])
    other.info["spin_hz"] *= 1.001
    assert check_array([one, replace(other)]) == []


@pytest.mark.parametrize(
    ("lines", "warned"),
    [
        ("WXEPOCH 53300\nWXFREQ_0001 0.002\nWXSIN_0001 1e-6 0\nWXCOS_0001 0 0\n", True),
        ("WXEPOCH 53300\nWXFREQ_0001 0.002\nWXSIN_0001 1e-6 1\nWXCOS_0001 0 1\n", False),
        ("WAVEEPOCH 53300\nWAVE_OM 0.01\nWAVE1 1e-6 0\n", True),
        ("SIFUNC 2 0\nIFUNC1 53000 1e-6 0\nIFUNC2 53800 0 0\n", True),
    ],
)
def test_smoothing_terms_that_are_not_fitted_get_a_warning(pair, lines, warned):
    warnings = variant(pair, "J0000+0000", lines).info["warnings"]
    assert any("clock's signal is lost" in warning for warning in warnings) == warned


def test_sites_at_one_place_are_one_observatory():
    found = observatories_of(["ncyobs", "jbroach", "leap", "wsrt", "geocenter"])
    assert list(found.values()) == ["nancay", "jodrell", "effelsberg", "wsrt", "geocenter"]
