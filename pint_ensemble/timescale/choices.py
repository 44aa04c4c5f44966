"""The choices that make a time scale, as `build_timescale` and `refine` share them."""

import inspect
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays.gather import Array, gather
from ..clocks.tables import Folders, clock_folders
from ..errors import EnsembleError
from ..estimators import average, gls, optimal, rodin
from ..formats.clockfile import check_name
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from .clock_prior import with_clock_prior

METHODS: dict[str, Callable[..., Estimate]] = {
    "optimal": optimal.estimate,
    "rodin": rodin.estimate,
    "average": average.estimate,
    "gls": gls.estimate,
}
NOISE_MODES = ("auto", "model", "fit")
_NOT_OPTIONS = {"pulsars", "fit_red", "map_each", "journal"}


@dataclass(frozen=True)
class Choices:
    """Every argument that affects the numbers. A mistyped one is refused before any long work."""

    method: str = "optimal"
    name: str = "PT"
    reference: Any = None
    noise: str = "auto"
    noise_files: Folders = ()
    outliers: bool = True
    anchor: Any = None
    clock_dirs: Folders = ()
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for label, allowed in (("method", tuple(METHODS)), ("noise", NOISE_MODES)):
            if (value := getattr(self, label)) not in allowed:
                raise EnsembleError(f"Unknown {label} {value!r}: choose from {', '.join(allowed)}.")
        for key, value in self.options.items():
            parts = value if isinstance(value, tuple | list) else [value]
            if any(hasattr(part, "unit") or hasattr(part, "mjd") for part in parts):
                raise EnsembleError(f"Give {key} as plain numbers: days, or MJDs for dates.")
        known = set(inspect.signature(METHODS[self.method]).parameters) - _NOT_OPTIONS
        if unknown := set(self.options) - known:
            raise EnsembleError(
                f"The method {self.method!r} has no option {', '.join(sorted(unknown))}. "
                f"It takes {', '.join(sorted(known))}."
            )
        if self.noise_files and self.noise == "fit":
            raise EnsembleError("noise='fit' would ignore the noise files: drop one of the two.")
        object.__setattr__(self, "name", check_name(self.name))
        options = {k: sorted(v) if isinstance(v, Set) else v for k, v in self.options.items()}
        object.__setattr__(self, "options", with_clock_prior(options, self.reference))

    def array_of(self, pulsars: Sequence[Pulsar]) -> Array:
        """The pulsars on the chosen reference, with the chosen noise files."""
        return gather(pulsars, self.reference, self.anchor, self.noise_files, self.clock_dirs)

    def key_for(self, array: Array) -> tuple:
        """All that decides a result. The array stands for the files that were named."""
        inputs = array.as_given, array.reference, array.anchor, array.clock_dirs, array.remarks
        return inputs, self.method, self.name, self.noise, self.outliers, self.options

    def to_json(self, estimate: Estimate) -> dict[str, Any]:
        """What the summary's other keys do not record, with the defaults that were taken."""
        options = {
            key: np.asarray(value).tolist() for key, value in self.options.items() if key != "terms"
        }
        if self.method == "optimal":
            options |= {
                "prior": estimate.findings["prior"],
                "terms": estimate.findings["chosen_terms"],
            }
        files = list(clock_folders(self.noise_files))
        return {"outliers": bool(self.outliers), "noise_files": files, "options": options}

    def kept_despite(self, later: "Choices") -> "Choices":
        """These choices, for a loop that goes on. Later ones must repeat them or be defaults."""
        for key, value in vars(later).items():
            if value not in (getattr(self, key), getattr(Choices(), key)):
                raise EnsembleError(
                    f"This loop began with {key} {getattr(self, key)!r}, and cannot go on with "
                    f"{value!r}. Leave that argument out, or start again from the pulsars."
                )
        return self
