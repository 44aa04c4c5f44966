"""Fixtures for every test: the public data, a private cache, and no network."""

import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings
from sampling import ROUGH, SamplerSettings, sampling
from threadpoolctl import threadpool_limits

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public timing data and clock tables."""
    if not DATA.is_dir():
        reason = "the public timing data are not in ../shared/data"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return DATA


@pytest.fixture
def short_chains():
    """Builds stop at the sampler's first look, whether or not its chains agree."""
    with sampling(SamplerSettings(max_sweeps=0)):
        yield


@pytest.fixture(scope="module")
def rough_sampler():
    """For a file about plumbing. It holds for the file's other fixtures too."""
    with sampling(ROUGH):
        yield


@pytest.fixture
def full_sampler():
    """For a test in such a file that is about the default's numbers."""
    with sampling(SamplerSettings()):
        yield


@pytest.fixture(scope="module")
def no_pictures():
    """Reports are written without their plots, which take two seconds a report."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pint_ensemble.report.pictures.draw_pictures", lambda *_: {"offset": ""})
        yield


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """Keep caches out of the user's home, and refuse every host but this one."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in (None, "", "localhost", "127.0.0.1", "::1"):
            raise socket.gaierror(f"tests use no network, but asked for {host}")
        return resolve(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setattr(socket, "getaddrinfo", loopback_only)
        patch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("xdg")))
        patch.setenv("MPLBACKEND", "agg")
        patch.delenv("PINT_CLOCK_OVERRIDE", raising=False)
        yield
