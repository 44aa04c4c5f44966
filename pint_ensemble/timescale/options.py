"""The choices that make a time scale, as `build_timescale` and `refine` share them."""

import inspect
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.comparison import check_anchor
from ..arrays.gather import Array, gather
from ..clocks.tables import Folders, clock_folders
from ..errors import EnsembleError
from ..estimators import average, gls, optimal, rodin
from ..estimators.optimal.summary import OptimalSummary
from ..formats.clockfile import check_name
from ..values.estimate import Estimate
from ..values.pulsar import Pulsar
from .clock_prior import is_learnt, with_clock_prior

METHODS: dict[str, Callable[..., Estimate]] = {
    "optimal": optimal.estimate,
    "rodin": rodin.estimate,
    "average": average.estimate,
    "gls": gls.estimate,
}
NOISE_MODES = ("auto", "model", "fit")
#: For each method, what checks its options against the pulsars. Its keywords are the options.
_CHECKS: dict[str, Callable[..., object]] = {
    "optimal": optimal.check,
    "rodin": rodin.check,
    "average": average.check,
    "gls": gls.check,
}


@dataclass(frozen=True)
class BuildOptions:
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
    #: Whether the prior in ``options`` was learnt from the reference's series.
    prior_learnt: bool = False

    def __post_init__(self) -> None:
        for label, allowed in (("method", tuple(METHODS)), ("noise", NOISE_MODES)):
            if (value := getattr(self, label)) not in allowed:
                raise EnsembleError(f"Unknown {label} {value!r}: choose from {', '.join(allowed)}.")
        for key, value in self.options.items():
            parts = value if isinstance(value, tuple | list) else [value]
            if any(hasattr(part, "unit") or hasattr(part, "mjd") for part in parts):
                raise EnsembleError(f"Give {key} as plain numbers: days, or MJDs for dates.")
        known = set(inspect.signature(_CHECKS[self.method]).parameters) - {"pulsars"}
        if unknown := set(self.options) - known:
            raise EnsembleError(
                f"The method {self.method!r} has no option {', '.join(sorted(unknown))}. "
                f"It takes {', '.join(sorted(known))}."
            )
        if self.noise_files and self.noise == "fit":
            raise EnsembleError("noise='fit' would ignore the noise files: drop one of the two.")
        object.__setattr__(self, "name", check_name(self.name))
        options = {k: sorted(v) if isinstance(v, Set) else v for k, v in self.options.items()}
        object.__setattr__(self, "prior_learnt", self.prior_learnt or is_learnt(options))
        object.__setattr__(self, "options", with_clock_prior(options, self.reference))
        if self.method == "optimal":
            optimal.OptimalOptions(**self.options)

    def array_of(self, pulsars: Sequence[Pulsar]) -> Array:
        """The pulsars on the chosen reference, with the chosen noise files."""
        array = gather(pulsars, self.reference, self.anchor, self.noise_files, self.clock_dirs)
        _CHECKS[self.method](array.pulsars, **self.options)
        if array.anchor is not None:
            spans = np.array([pulsar.span for pulsar in array.pulsars])
            check_anchor(array.anchor, spans.min(), spans.max())
        return array

    def key_for(self, array: Array) -> tuple:
        """All that decides a result. The array stands for the clocks and what the files hold."""
        inputs = array.as_given, array.reference, array.anchor, array.clock_dirs, array.remarks
        return inputs, self.method, self.name, self.noise, self.to_json(None)

    def to_json(self, summary: OptimalSummary | None) -> dict[str, Any]:
        """What the summary's other keys do not record.

        ``requested`` holds the method's options as they were given, and ``options`` adds the prior
        and the terms that they came to.
        """
        requested = {key: np.asarray(value).tolist() for key, value in self.options.items()}
        if requested.get("terms") is not None:
            requested["terms"] = list(optimal.OptimalOptions(**self.options).terms or ())
        resolved = summary and {
            "prior": np.asarray(summary.options.prior).tolist(),
            "terms": summary.terms,
        }
        return {
            "outliers": bool(self.outliers),
            "noise_files": list(clock_folders(self.noise_files)),
            "options": requested | (resolved or {}),
            "requested": requested,
            **({"prior_learnt": True} if self.prior_learnt else {}),
        }

    def kept_despite(self, later: "BuildOptions") -> "BuildOptions":
        """These choices, for a loop that goes on. Later ones must repeat them or be defaults."""
        for key, value in vars(later).items():
            if value not in (getattr(self, key), getattr(BuildOptions(), key)):
                raise EnsembleError(
                    f"This loop began with {key} {getattr(self, key)!r}, and cannot go on with "
                    f"{value!r}. Leave that argument out, or start again from the pulsars."
                )
        return self
