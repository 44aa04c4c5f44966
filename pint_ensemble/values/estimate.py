"""What an estimator returns: a clock correction and its covariance, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .quadratic import quadratic_columns, remove_quadratic
from .remark import Remark, remarks_from_json
from .shares import Shares, square_root


@dataclass(frozen=True, eq=False)
class Estimate:
    """TT(pulsars) - reference on a uniform grid, linear between its points.

    Attributes
    ----------
    mjd, offset_us
        The grid and the values on it.
    root_us
        A factor of the covariance, which is ``root_us @ root_us.T``; one row a grid point.
    unresolved_us
        The rms of variations too fast for the estimator. It adds to the covariance as an error
        that is independent from point to point.
    findings
        What the method reports, as JSON values for the summary. Nothing is decided by them.
    remarks
        The method's notes and warnings.
    weights
        Each pulsar's fixed weight, for a method that has such.
    shares
        What the optimal method keeps of each pulsar.
    red_noise
        For each pulsar whose red noise was fitted with the clock, what was found.
    residuals
        Each pulsar's residuals before and after the correction, as a table.
    parts
        Related series by name, such as one pulsar's own scale or one observatory's clock.
    """

    mjd: np.ndarray
    offset_us: np.ndarray
    root_us: np.ndarray
    unresolved_us: float = 0.0
    findings: Mapping[str, Any] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
    weights: Mapping[str, float] | None = None
    shares: Shares | None = None
    red_noise: Mapping[str, Any] = field(default_factory=dict)
    residuals: Mapping[str, np.ndarray] = field(default_factory=dict)
    parts: Mapping[str, "Estimate"] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.1.0 have the layout of format 1."""
        if "details" in state:
            state |= fields_of_format_1(state.pop("details"), state.pop("arrays"))
        vars(self).update(state)

    @classmethod
    def from_signal(
        cls, mjd: np.ndarray, signal_us: np.ndarray, root_us: np.ndarray, **others: Any
    ) -> "Estimate":
        """Turn the signal common to the residuals into an offset without a quadratic.

        A reference that runs ahead makes every pulse late, so the common signal is
        s = reference - PT, and the offset PT - reference is -s.
        """
        return cls(mjd, -remove_quadratic(mjd, signal_us), remove_quadratic(mjd, root_us), **others)

    @property
    def uncertainty_us(self) -> np.ndarray:
        """The standard deviation at each grid point."""
        leverage = np.sum(np.linalg.qr(quadratic_columns(self.mjd))[0] ** 2, axis=1)
        return np.sqrt(np.sum(self.root_us**2, axis=1) + (1 - leverage) * self.unresolved_us**2)

    @property
    def covariance_us2(self) -> np.ndarray:
        """The covariance between the grid points."""
        unresolved = remove_quadratic(self.mjd, np.eye(len(self.mjd))) * self.unresolved_us**2
        return self.root_us @ self.root_us.T + unresolved

    def with_doubt(self, columns_us: np.ndarray) -> "Estimate":
        """With each column, less its quadratic, as a further independent error."""
        added = remove_quadratic(self.mjd, columns_us)
        return replace(self, root_us=np.hstack([self.root_us, added]))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw offsets from the posterior, one a column."""
        smooth = self.root_us @ rng.standard_normal((self.root_us.shape[1], count))
        fast = self.unresolved_us * rng.standard_normal((len(self.mjd), count))
        return self.offset_us[:, None] + smooth + remove_quadratic(self.mjd, fast)


def fields_of_format_1(details: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an `Estimate`, from the two dictionaries in which format 1 holds them."""

    def named(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    shares = None
    if "information" in arrays:

        def share(information: np.ndarray, signal: np.ndarray) -> np.ndarray:
            return np.column_stack(square_root(information, signal))

        prior, whole = details["prior"], arrays.get("array_information")
        shares = Shares(
            pulsars=details["pulsars"],
            prior=prior if isinstance(prior, str) else tuple(prior),
            n_frequencies=details["n_frequencies"],
            each=list(map(share, arrays["information"], arrays["signal"])),
            whole=None if whole is None else share(whole, arrays["array_signal"]),
            spectrum_us2_day=arrays["spectrum_us2_day"],
            red_variance_us2=arrays["red_variance_us2"],
        )
    hidden = ("notes", "warnings", "remarks", "pulsars", "red_noise")
    return {
        "findings": {key: value for key, value in details.items() if key not in hidden},
        "remarks": remarks_from_json(details),
        "weights": details.get("weights"),
        "shares": shares,
        "red_noise": details.get("red_noise", {}),
        "residuals": named("residuals "),
    }
