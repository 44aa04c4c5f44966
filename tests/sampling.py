"""Builds with less sampling, for tests that are not about the sampler."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

from pint_ensemble.inference.chains import Runner, SamplerSettings
from pint_ensemble.timescale import solve

#: Two short chains, which count as converged whatever they drew.
ROUGH = SamplerSettings(
    chains=2,
    warm_up=8,
    first_sweeps=12,
    snapshot_spacing=4,
    null_sweeps=4,
    max_r_hat=np.inf,
    min_effective_size=0,
    max_error=np.inf,
)


@contextmanager
def sampling(settings):
    """Every build meanwhile has these settings."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "Runner", partial(Runner, settings=settings))
        yield
