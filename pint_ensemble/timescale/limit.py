"""`background_limit`: from pulsars to an upper limit on the gravitational-wave background."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ..analysis.background import BackgroundLimit, check_trials, injection_limit
from ..arrays.gather import as_pulsars
from ..clocks.tables import Folders
from ..errors import warn_of
from ..noise.precision import with_free_quadratic
from .options import METHODS, BuildOptions
from .solve import solve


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

    The noise is fitted once. The scale is then rebuilt many times, each time with a simulated
    background added to the residuals. The search is random, so quote one digit.

    Parameters
    ----------
    items, method, noise, clock_dirs, jobs
        As for `build_timescale`.
    reference
        The best realization that covers the data, since its errors loosen the limit.
    trials
        How many backgrounds to simulate, from 20 to 10,000. The search adds some 30 more.
    seed
        Fixes those backgrounds.
    **options
        The method's own, as for `build_timescale`.

    Returns
    -------
    BackgroundLimit
        ``calibrated`` is the 95% limit to quote. ``recipe`` is the paper's, for comparison.
    """
    choices = BuildOptions(method, "PT", reference, noise, clock_dirs=clock_dirs, options=options)
    check_trials(trials)
    array = choices.array_of(as_pulsars(items, clock_dirs))
    result, noise_of = solve(array, choices, jobs=jobs)
    warn_of(result.remarks)
    pulsars = [
        with_free_quadratic(replace(pulsar, noise=noise_of(pulsar.name)))
        for pulsar in array.pulsars
    ]
    estimator = partial(METHODS[method], **choices.options)
    if method == "optimal" and not isinstance(choices.options.get("prior", ""), str):
        # A fixed prior cannot grow with the background, which would then be rescaled away as noise.
        estimator = partial(estimator, rescale_noise=False)
    return injection_limit(pulsars, result.estimate, estimator, trials=trials, seed=seed)
