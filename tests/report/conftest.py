"""Small time scales, and axes to draw them on."""

import warnings
from functools import cache

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from sampling import ROUGH, sampling

import pint_ensemble as pe


@pytest.fixture(scope="session")
def build():
    """Build a scale quickly from pulsars whose noise is as their error bars say."""

    def build(pulsars, method="optimal", **options):
        with sampling(ROUGH), warnings.catch_warnings(action="ignore", category=pe.EnsembleWarning):
            return pe.build_timescale(pulsars, method, noise="model", jobs=1, **options)

    return build


@pytest.fixture(scope="session")
def simulation():
    """Ten pulsars, of which the first is by far the best."""
    return pe.simulate_array(10, years=4, white_us=[0.05] + [0.2] * 9, clock=0.5, seed=3)


@pytest.fixture(scope="session")
def by_method(build, simulation):
    return cache(lambda method: build(simulation.pulsars, method))


@pytest.fixture(scope="session")
def scale(by_method):
    return by_method("optimal")


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure(layout="constrained")).figure.add_subplot()
