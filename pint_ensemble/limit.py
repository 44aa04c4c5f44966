"""`background_limit`: from pulsars to an upper limit on the gravitational-wave background."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from .analysis.background import BackgroundLimit, check_trials, injection_limit
from .ensemble import Array, as_pulsars
from .noise.precision import with_free_quadratic
from .pipeline import check_choices, solve
from .timing.clocks import Folders


def background_limit(
    items: Iterable[Any],
    method: str = "optimal",
    reference: str | None = None,
    *,
    noise: str = "auto",
    clock_dirs: Folders = (),
    jobs: int | None = None,
    trials: int = 200,
    seed: int = 0,
    **options: Any,
) -> BackgroundLimit:
    """Upper limits on Ω_g h² from the σz of the time scale that these pulsars give.

    The noise is fitted once. The scale is then rebuilt ``trials`` times, and some 30 more, each
    time with a simulated background added to the residuals. ``seed`` fixes those backgrounds. The
    other arguments are those of `build_timescale`.

    Returns
    -------
    BackgroundLimit
        ``calibrated`` is the 95% limit to quote. ``recipe`` is the paper's, for comparison.
    """
    check_choices(method, noise, options)
    check_trials(trials)
    array = Array.gather(as_pulsars(items, clock_dirs), reference, noise, (), clock_dirs)
    recipe = array.recipe("PT", method, noise, True, None, options)
    result, noise_of = solve(array.pulsars, recipe, jobs=jobs)
    array.finish(result)
    pulsars = [
        with_free_quadratic(replace(pulsar, noise=noise_of(pulsar.name)))
        for pulsar in array.pulsars
    ]
    estimator = import_module(f".estimators.{method}", __package__).estimate
    return injection_limit(
        pulsars, result.estimate, partial(estimator, **options), trials=trials, seed=seed
    )
