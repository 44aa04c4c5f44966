"""What an estimator returns: a clock correction and its covariance, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algebra.equations import NormalEquations
from .event import SiteSeries
from .posterior import StoredPosterior
from .quadratic import quadratic_columns, remove_quadratic
from .remark import Remark, remarks_from_json

#: The part that holds an observatory's clock is named by this and the site.
SITE_PREFIX = "site "


@dataclass(frozen=True, eq=False)
class Estimate:
    """TT(pulsars) - reference on a uniform grid, linear between its points.

    Attributes
    ----------
    mjd, offset_us
        The grid and the values on it.
    root_us
        A factor of the covariance, which is ``root_us @ root_us.T``; one row a grid point.
    systematics
        The name and the number of the last columns of ``root_us``, for each error that was added
        to the posterior's.
    unresolved_us
        The rms of variations too fast for the estimator. It adds to the covariance as an error
        that is independent from point to point.
    findings
        What the method reports, as JSON values for the summary.
    remarks
        The method's notes and warnings.
    weights
        Each pulsar's fixed weight, for a method that has such.
    posterior
        What the optimal method keeps, to filter again.
    red_noise
        For each pulsar whose red noise was fitted with the clock, what was found.
    residuals
        Each pulsar's residuals before and after the correction, as a table.
    parts
        Related series by name, such as one pulsar's own scale or one observatory's clock.
    sites
        The error of each observatory's clock, if those were fitted.
    """

    mjd: np.ndarray
    offset_us: np.ndarray
    root_us: np.ndarray
    unresolved_us: float = 0.0
    findings: Mapping[str, Any] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
    weights: Mapping[str, float] | None = None
    posterior: StoredPosterior | None = None
    red_noise: Mapping[str, Any] = field(default_factory=dict)
    residuals: Mapping[str, np.ndarray] = field(default_factory=dict)
    parts: Mapping[str, "Estimate"] = field(default_factory=dict)
    systematics: tuple[tuple[str, int], ...] = ()
    sites: Mapping[str, SiteSeries] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier pickles have the layout of format 1, or another name for the posterior."""
        if "shares" in state:
            state["posterior"] = state.pop("shares")
        if "details" in state:
            state |= fields_of_format_1(state.pop("details"), state.pop("arrays"))
        vars(self).update({"sites": {}} | state)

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

    @property
    def budget_us(self) -> dict[str, float]:
        """Each part of the uncertainty as an rms over the dates. They add in quadrature."""
        variances = np.mean(self.root_us**2, axis=0)
        budget: dict[str, float] = {}
        for name, count in self.systematics[::-1]:
            variances, added = np.split(variances, [len(variances) - count])
            budget[name] = budget.get(name, 0.0) + added.sum()
        fast = self.unresolved_us**2 * (1 - 3 / len(self.mjd))
        budget = {"posterior": variances.sum(), "high frequency": fast} | budget
        return {name: float(np.sqrt(variance)) for name, variance in budget.items() if variance > 0}

    def with_systematic(self, name: str, columns_us: np.ndarray) -> "Estimate":
        """With each column, less its quadratic, as a further independent error."""
        root_us = np.hstack([self.root_us, remove_quadratic(self.mjd, columns_us)])
        systematics = (*self.systematics, (name, columns_us.shape[1]))
        return replace(self, root_us=root_us, systematics=systematics)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw offsets from the posterior, one a column."""
        smooth = self.root_us @ rng.standard_normal((self.root_us.shape[1], count))
        fast = self.unresolved_us * rng.standard_normal((len(self.mjd), count))
        return self.offset_us[:, None] + smooth + remove_quadratic(self.mjd, fast)


def fields_of_format_1(details: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an `Estimate`, from the two dictionaries in which format 1 holds them."""

    def named(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    posterior = None
    if "information" in arrays:

        def whitened(FPF: np.ndarray, FPr: np.ndarray) -> np.ndarray:
            return NormalEquations.of_products(FPF, FPr).square_root()

        prior, whole = details["prior"], arrays.get("array_information")
        posterior = StoredPosterior(
            pulsars=details["pulsars"],
            prior=prior if isinstance(prior, str) else tuple(prior),
            n_frequencies=details["n_frequencies"],
            per_pulsar=list(map(whitened, arrays["information"], arrays["signal"])),
            combined=None if whole is None else whitened(whole, arrays["array_signal"]),
            spectrum_us2_day=arrays["spectrum_us2_day"],
            red_variance_us2=arrays["red_variance_us2"],
        )
    hidden = ("notes", "warnings", "remarks", "pulsars", "red_noise")
    return {
        "findings": {key: value for key, value in details.items() if key not in hidden},
        "remarks": remarks_from_json(details),
        "weights": details.get("weights"),
        "posterior": posterior,
        "red_noise": details.get("red_noise", {}),
        "residuals": named("residuals "),
    }
