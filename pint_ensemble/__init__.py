"""A pulsar-based realization of Terrestrial Time, from PINT models and TOAs.

Making a time scale
    load_pulsars        par and tim files, as a list of Pulsar
    read_residuals      tables of post-fit residuals, as the same
    merge               several releases' copies of each pulsar, as one
    build_timescale     pulsars or PINT objects, as a Timescale
    refine              the same, refitting every model until nothing changes; a Refinement
    replay              the same in real time, each date from earlier TOAs alone

Using one
    Timescale           its offset at any date; apply, compare (a Comparison), update and write
    get_model_and_toas  PINT's objects, on exactly the clock that a par file names

An observatory's clock
    site_clocks         its faults, and its tables corrected; a SiteClock for each

Your own clock
    Clock, read_clock   its series, to compare with or to use as the reference

Planning
    forecast            how good a scale real or planned pulsars will give; a Forecast

Stability
    sigma_z             of a series or a pulsar
    background_limit    on gravitational waves; a BackgroundLimit

Data
    fetch               a public data set
    simulate_array      pulsars with a known clock error; a Simulation

Faults and doubts
    EnsembleError, EnsembleWarning, Remark
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .released import keep_old_modules as _keep_old_modules
from .version import __version__ as __version__

# Editors and type checkers read these imports. A running program loads each name on first use,
# because PINT takes seconds to import and changes global state when it does.
if TYPE_CHECKING:
    from .analysis.background import BackgroundLimit
    from .analysis.stability import sigma_z
    from .arrays.datasets import fetch
    from .arrays.load import load_pulsars
    from .arrays.merge.releases import merge
    from .arrays.residuals import read_residuals
    from .arrays.simulate import Simulation, simulate_array
    from .errors import EnsembleError, EnsembleWarning
    from .formats.series.file import read_clock
    from .timescale.build import build_timescale
    from .timescale.comparison import Comparison
    from .timescale.forecast import Forecast, forecast
    from .timescale.limit import background_limit
    from .timescale.refine import Refinement, refine
    from .timescale.replay import replay
    from .timescale.scale import Timescale
    from .timescale.site_clock import SiteClock
    from .timescale.sites import site_clocks
    from .timing.from_files import get_model_and_toas
    from .values.clock import Clock
    from .values.pulsar import Pulsar
    from .values.remark import Remark
else:
    _HOMES = {
        "BackgroundLimit": "analysis.background",
        "Clock": "values.clock",
        "Comparison": "timescale.comparison",
        "EnsembleError": "errors",
        "EnsembleWarning": "errors",
        "Forecast": "timescale.forecast",
        "Pulsar": "values.pulsar",
        "Refinement": "timescale.refine",
        "Remark": "values.remark",
        "Simulation": "arrays.simulate",
        "SiteClock": "timescale.site_clock",
        "Timescale": "timescale.scale",
        "background_limit": "timescale.limit",
        "build_timescale": "timescale.build",
        "fetch": "arrays.datasets",
        "forecast": "timescale.forecast",
        "get_model_and_toas": "timing.from_files",
        "load_pulsars": "arrays.load",
        "read_clock": "formats.series.file",
        "read_residuals": "arrays.residuals",
        "merge": "arrays.merge.releases",
        "refine": "timescale.refine",
        "replay": "timescale.replay",
        "sigma_z": "analysis.stability",
        "simulate_array": "arrays.simulate",
        "site_clocks": "timescale.sites",
    }
    _OLD_MODULES = _keep_old_modules()

    def __getattr__(name):
        if name in _HOMES:
            return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        if name in _OLD_MODULES:
            return _OLD_MODULES[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]


__all__ = [
    "BackgroundLimit",
    "Clock",
    "Comparison",
    "EnsembleError",
    "EnsembleWarning",
    "Forecast",
    "Pulsar",
    "Refinement",
    "Remark",
    "Simulation",
    "SiteClock",
    "Timescale",
    "background_limit",
    "build_timescale",
    "fetch",
    "forecast",
    "get_model_and_toas",
    "load_pulsars",
    "merge",
    "read_clock",
    "read_residuals",
    "refine",
    "replay",
    "sigma_z",
    "simulate_array",
    "site_clocks",
]
