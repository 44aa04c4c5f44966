"""The priors that describe the reference as a laboratory would: by its frequency noise."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u

from ..analysis.clock_noise import LEARNT, as_power_laws, learn_noise
from ..clocks.given import as_clock, is_name
from ..errors import EnsembleError


def is_learnt(options: Mapping[str, Any]) -> bool:
    return isinstance(prior := options.get("prior"), str) and prior == LEARNT


def with_clock_prior(options: Mapping[str, Any], reference: Any) -> Mapping[str, Any]:
    """The options, with such a prior turned into the power laws that the estimator takes."""
    noise = options.get("prior")
    if is_learnt(options):
        if reference is None or is_name(reference):
            raise EnsembleError(
                f"prior={LEARNT!r} learns from the reference's own series. Give a Clock, or its "
                "file, as the reference."
            )
        clock = as_clock(reference)
        noise = learn_noise(clock.mjd, clock.offset.to_value(u.us))
    return {**options, "prior": as_power_laws(noise)} if isinstance(noise, Mapping) else options
