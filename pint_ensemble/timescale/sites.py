"""`site_clocks`: pulsars in, the error of each observatory's clock out."""

from collections.abc import Collection, Iterable
from concurrent.futures import Executor
from typing import Any

from ..arrays.gather import as_pulsars
from ..clocks.tables import Folders
from ..errors import EnsembleError, warn_of
from ..estimators.optimal import OptimalOptions
from ..runtime import cache as stored
from ..values.epochs import observatory
from ..values.site_names import UNKNOWN_SITE
from .options import BuildOptions
from .site_clock import SiteClock, clocks_of
from .solve import solve


def site_clocks(
    items: Iterable[Any],
    reference: Any = None,
    *,
    noise: str = "auto",
    noise_files: Folders = (),
    outliers: bool = True,
    terms: Collection[str] | None = None,
    clock_dirs: Folders = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    cache: bool = False,
) -> dict[str, SiteClock]:
    """Find the error of each observatory's clock, and return a `SiteClock` for each by its name.

    The reference is taken as exact, so one observatory is enough. Any error that the reference
    does have is given to the observatories. `Timescale.sites` leaves TT free instead.

    Parameters
    ----------
    items
        The pulsars, in any form that `build_timescale` takes.
    reference
        The realization of TT that is taken as exact. By default it is the TOAs' own.
    terms
        What else is fitted: any of "background", "ephemeris" and "dipole". The default is the
        first two. With "sites", each clock wanders as a power law, and not as one tied to GPS.
    noise, noise_files, outliers, clock_dirs, jobs, executor, cache
        As for `build_timescale`.
    """
    options = {}
    if terms is not None:
        named = OptimalOptions(terms=terms).terms or ()
        options["terms"] = [*named, *["site-noise"] * ("sites" not in named)]
    choices = BuildOptions(
        reference=reference,
        noise=noise,
        noise_files=noise_files,
        outliers=outliers,
        clock_dirs=clock_dirs,
        options=options,
    )
    array = choices.array_of(as_pulsars(items, clock_dirs))
    if all((observatory(pulsar) == UNKNOWN_SITE).all() for pulsar in array.pulsars):
        raise EnsembleError(
            "No TOA names its observatory, so there is no site's clock to estimate. Give the "
            "residuals a column of sites, or pass site= to Pulsar.from_residuals."
        )
    key = stored.digest("sites", choices.key_for(array)) if cache else None
    if not key or (result := stored.load(key)) is None:
        running: dict[str, Any] = {"jobs": jobs, "executor": executor, "use_cache": cache}
        result = solve(array, choices, exact_reference=True, **running)[0]
        if key:
            stored.store(key, result)
    warn_of(result.remarks)
    return clocks_of(result, result.reference.name)
