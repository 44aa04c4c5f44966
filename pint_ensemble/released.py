"""Where earlier releases kept their classes and functions. Their pickles name those modules."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: For each old module, the new one and the names that went there, as NAME or OLD=NEW.
_MOVED = {
    "clocktable": ("values.clocktable", "ClockTable TT_TAI"),
    "datasets": ("arrays.datasets", "fetch"),
    "ensemble": ("timescale.build", "build_timescale"),
    "estimate": ("values.estimate", "Estimate"),
    "checkpoint": ("timescale.checkpoint", "Progress"),
    "formats.par_lines": ("formats.par.lines", "Line"),
    "limit": ("timescale.limit", "background_limit"),
    "loading": ("arrays.load", "load_pulsars"),
    "loop": ("timescale.refine", "refine Refinement _Choices"),
    "noise.terms": ("noise.components", "Event=ChromaticEvent PowerLaw SolarWind"),
    "pulsar": ("values.pulsar", "Pulsar Noise Process WidebandDM"),
    "result": ("values.result", "Result"),
    "simulate": ("arrays.simulate", "simulate_array Simulation"),
    "timescale.choices": ("timescale.options", "Choices=BuildOptions"),
    "timing.load": ("timing.from_files", "get_model_and_toas"),
    "values.shares": ("values.posterior", "Shares=StoredPosterior"),
    "timing.offline": ("timing.private.offline", "Sources _WithKernel _ZeroPhaseTOA"),
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        home, names = _MOVED[self.__name__.partition(".")[2]]
        renamed = {entry.split("=")[0]: entry.split("=")[-1] for entry in names.split()}
        if name not in renamed:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__package__}.{home}"), renamed[name])


def keep_old_modules() -> dict[str, ModuleType]:
    """Make the old names importable. Nothing behind them is loaded until it is used."""
    names = {old: f"{__package__}.{old}" for old in _MOVED}
    return {old: sys.modules.setdefault(name, _OldModule(name)) for old, name in names.items()}
