"""A pulsar-based realization of Terrestrial Time, from PINT models and TOAs."""

from importlib import import_module
from typing import Any

from .version import __version__ as __version__

# Loaded on first use: PINT takes seconds to import, and changes global state when it does.
_HOMES = {
    "EnsembleError": "errors",
    "EnsembleWarning": "errors",
    "Pulsar": "pulsar",
    "Timescale": "timescale",
    "background_limit": "limit",
    "build_timescale": "ensemble",
    "fetch": "datasets",
    "get_model_and_toas": "timing.load",
    "load_pulsars": "loading",
    "refine": "loop",
    "sigma_z": "analysis.stability",
    "simulate_array": "simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
