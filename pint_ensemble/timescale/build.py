"""`build_timescale`: PINT objects in, a time scale out."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from ..arrays.gather import as_pulsars
from ..clocks.tables import Folders
from ..errors import warn_of
from .cached_result import build_result
from .options import BuildOptions
from .scale import Timescale


def build_timescale(
    items: Iterable[Any],
    method: str = "optimal",
    name: str = "PT",
    reference: Any = None,
    *,
    noise: str = "auto",
    noise_files: Folders = (),
    outliers: bool = True,
    anchor: Any = None,
    clock_dirs: Folders = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    cache: bool = False,
    **options: Any,
) -> Timescale:
    """Separate the signal that is common to some pulsars, and make a realization of TT from it.

    Parameters
    ----------
    items
        (model, toas) pairs, PINT fitters, PINT Residuals or `Pulsar` objects. None is changed.
    method
        "optimal", "rodin", "average" or "gls".
    name
        The result is TT(name).
    reference
        The realization that is corrected, such as "TT(TAI)", or a `Clock` or its file. By
        default it is the one that the TOAs share or, if they differ, the newest TT(BIPM) of theirs.
    noise
        "auto" keeps each model's noise and fits what is missing; "model" fits nothing; "fit"
        ignores the models' noise.
    noise_files
        Enterprise-style noise dictionaries, or folders of them, which override the models.
    outliers
        Whether to down-weight TOAs that miss by more than five sigma. The summary lists them.
    anchor
        The realization that gives the offset, rate and drift. By default the reference does.
    clock_dirs
        Folders of clock tables, searched before those with which the pulsars were loaded.
    jobs, executor
        The number of processes for per-pulsar work (by default, all cores), or any
        `concurrent.futures.Executor` to run it.
    cache
        Whether to keep noise fits, Markov chains and the result on disk, to resume or rerun.
    **options
        The method's own. "optimal" takes these:

        - ``prior``: "evolving" (the default), "powerlaw", "free", one or more fixed
          ``(log10_amplitude, index)``, "clock" to learn it from a `Clock` reference, or Allan
          deviations at one day such as ``{"white": 1e-15, "flicker": 5e-16}``, which may also
          have "random_walk".
        - ``terms``: any of "background", "ephemeris", "site-noise", "dipole" and "sites". The
          default is the first three, and ``[]`` fits none.
        - ``n_frequencies``: the number of harmonics of twice the span. By default they reach a
          period of 60 days, or the Nyquist period of the observing days.

        The other methods take ``step_days``, which is 150 for "gls" and otherwise 10. "rodin" also
        takes these:

        - ``span``: the first and last MJD. Pulsars that do not cover it are left out. The default
          has the most pulsar-years, but gives up as much as a quarter to keep every pulsar.
        - ``cross_spectrum``: "real" (the default), or "modulus" as published.
        - ``bandwidth``: the taper's time-bandwidth product, by default 1.
        - ``errors``: "simulated" (the default), or "published" to give each pulsar's scale the
          covariance of the paper's equation (5), less any negative eigenvalues.

    Examples
    --------
    >>> import pint_ensemble as pe
    >>> scale = pe.build_timescale(pe.simulate_array(5, years=5).pulsars)
    >>> scale.name, scale.reference
    ('PT', 'TT(TAI)')
    """
    choices = BuildOptions(
        method, name, reference, noise, noise_files, outliers, anchor, clock_dirs, options
    )
    array = choices.array_of(as_pulsars(items, clock_dirs))
    result = build_result(array, choices, jobs=jobs, executor=executor, use_cache=cache)
    warn_of(result.remarks)
    return Timescale(result)
