"""Whether a clock error was detected: the rule, and its wording."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from .remark import Remark

Attribution = Literal["clock", "common signal", "none"]

_DETECTION_LOG10 = 1.0
#: After any of these warnings, a common signal is not claimed for the clock.
FAILED_CHECKS = {"dominant-pulsar", "halves-disagree", "poor-fit", "sampler-not-converged"}
FAILED_CHECKS |= {"turns-lost"}


def is_detected(log10_bayes_factor: float, error: float) -> bool:
    """The Bayes factor must exceed 10 by more than its Monte Carlo error."""
    return log10_bayes_factor - error > _DETECTION_LOG10


def attribution(detected: bool, fits_confusers: bool, remarks: Iterable[Remark]) -> Attribution:
    """The rule of method.md, "Is it the clock?"."""
    if not detected:
        return "none"
    if fits_confusers and not FAILED_CHECKS & {remark.code for remark in remarks}:
        return "clock"
    return "common signal"


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """``limit_us`` is the 95% limit on the clock's rms, unless the prior fixed that."""

    attribution: Attribution
    log10_bayes_factor: float
    log10_error: float | None
    is_lower_bound: bool
    n_events: int
    faulty_sites: list[str]
    limit_us: float | None
    one_site: bool

    @classmethod
    def from_json(cls, findings: Mapping[str, Any], remarks: Iterable[Remark]) -> "Verdict | None":
        """From a summary of any release. It is None if the method makes no test."""
        if "detected" not in findings:
            return None
        unguarded = "common signal" if findings["detected"] else "none"
        is_free = isinstance(findings["prior"], str)
        return cls(
            attribution=findings.get("attribution", unguarded),
            log10_bayes_factor=findings["log10_bayes_factor"],
            log10_error=findings.get("log10_bayes_factor_error"),
            is_lower_bound=findings.get("bayes_factor_is_lower_bound", False),
            faulty_sites=[
                name
                for name, site in findings.get("sites", {}).items()
                if site["events"] or site["wander"]
            ],
            n_events=len(findings.get("events", ())),
            limit_us=findings["clock"]["rms_limit_95_us"] if is_free else None,
            one_site=any(remark.code == "one-site" for remark in remarks),
        )

    def __str__(self) -> str:
        events = f"{self.n_events} probable event{'s' * (self.n_events > 1)}"
        listed = f" The summary lists {events}." * bool(self.n_events)
        if self.faulty_sites:
            listed += f" The summary lists faults in the clocks of {', '.join(self.faulty_sites)}."
        if self.attribution == "clock":
            whose = " It may be one site's." * self.one_site
            return f"A clock error is detected ({self._evidence}).{whose}{listed}"
        if self.attribution == "common signal":
            return (
                f"A signal common to the pulsars is detected ({self._evidence}), which could be "
                f"something other than a clock error.{listed}"
            )
        limit = f": its rms is below {1e3 * self.limit_us:.0f} ns at 95%" if self.limit_us else ""
        surely = " with confidence" * (self.log10_bayes_factor > _DETECTION_LOG10)
        return f"No common signal is detected{surely} ({self._evidence}){limit}.{listed}"

    @property
    def _evidence(self) -> str:
        if self.log10_bayes_factor - (self.log10_error or 0) > 3:
            return "Bayes factor over 1000"
        factor = 10 ** min(self.log10_bayes_factor, 300)
        words = f"Bayes factor {'at least ' * self.is_lower_bound}{factor:.{2 + (factor > 10)}g}"
        if self.log10_error and self.log10_error > 0.2:
            return f"{words}, to within a factor of {10 ** min(self.log10_error, 300):.3g}"
        if self.log10_error:
            return f"{words} ± {float(f'{factor * math.log(10) * self.log10_error:.1g}'):g}"
        return words
