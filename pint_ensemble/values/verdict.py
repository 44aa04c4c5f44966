"""Whether a clock error was detected: the rule, and its wording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from .remark import Remark

Attribution = Literal["clock", "common signal", "none"]

DETECTION_BAYES_FACTOR = 10.0
#: After any of these warnings, a common signal is not claimed for the clock.
FAILED_CHECKS = {"dominant-pulsar", "halves-disagree", "poor-fit", "sampler-not-converged"}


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
    n_events: int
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
            n_events=len(findings.get("events", ())),
            limit_us=findings["clock"]["rms_limit_95_us"] if is_free else None,
            one_site=any(remark.code == "one-site" for remark in remarks),
        )

    def __str__(self) -> str:
        log10, count = self.log10_bayes_factor, self.n_events
        odds = "over 1000" if log10 > 3 else f"{10**log10:.3g}" if log10 > 1 else f"{10**log10:.2g}"
        events = f"event{'s' * (count > 1)}"
        evidence = f"Bayes factor {odds}" + f", and {count} {events}" * bool(count)
        if self.attribution == "clock":
            whose = " It may be one site's." * self.one_site
            return f"A clock error is detected ({evidence}).{whose}"
        if self.attribution == "common signal":
            return (
                f"A signal common to the pulsars is detected ({evidence}), which could be "
                "something other than a clock error."
            )
        limit = f": its rms is below {1e3 * self.limit_us:.0f} ns at 95%" if self.limit_us else ""
        possible = f" The summary lists {count} probable {events}." * bool(count)
        return f"No common signal is detected (Bayes factor {odds}){limit}.{possible}"
