"""What the joint posterior says, as typed values that become JSON once."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np

from ...algebra.lapack import JITTER
from ...inference.chains import SamplerSettings
from ...inference.convergence import Convergence
from ...inference.evidence import Evidence
from ...inference.model import ArrayModel
from ...inference.samples import Samples
from ...signals.bases import FourierBasis
from ...signals.gwb import MEASURED_STRAIN, STRAIN_LOG_WIDTH
from ...signals.priors import Amplitude, quantiles
from ...signals.spectra import log10_amplitude
from ...values.event import TT, ClockEvent, SiteSeries
from ...values.posterior import SPECTRUM_QUANTILES
from ...values.quadratic import remove_quadratic
from ...values.remark import Remark, note, warning
from ...values.verdict import attribution, is_detected
from .options import OptimalOptions


@dataclass(frozen=True, kw_only=True)
class OptimalSummary:
    """The options as they were resolved, the evidence, and the size of everything fitted.

    ``tells_sites_apart`` is false if some TOAs have no site, or one of several sites has nearly all
    the weight.

    ``strain`` is the background's 16th, 50th and 84th percentile. ``efacs`` names the pulsars whose
    noise had to be rescaled, and ``jitters`` counts the factorisations that had to be mended.
    """

    options: OptimalOptions
    n_frequencies: int
    n_sites: int
    tells_sites_apart: bool
    evidence: Evidence | None
    clock: Amplitude
    events: list[ClockEvent]
    sites: dict[str, SiteSeries]
    signals: dict[str, Amplitude]
    strain: list[float] | None
    convergence: Convergence | None
    efacs: dict[str, float]
    jitters: int

    @property
    def terms(self) -> list[str]:
        return list(self.options.terms or ())

    @property
    def fits_confusers(self) -> bool:
        """Whether all else that pulsars are known to share was allowed for."""
        terms = set(self.terms)
        sites = self.n_sites == 1 or bool(terms & {"site-noise", "sites"})
        sites &= self.tells_sites_apart
        return sites and "background" in terms and bool(terms & {"ephemeris", "dipole"})

    def to_json(self, remarks: Iterable[Remark]) -> dict[str, Any]:
        """With the verdict, which depends on the warnings of the whole run."""
        signals = {name: amplitude.to_json() for name, amplitude in self.signals.items()}
        if self.strain:
            names = "strain_lower", "strain", "strain_upper", "prior_strain", "prior_log_width"
            values = *self.strain, MEASURED_STRAIN, STRAIN_LOG_WIDTH
            signals["background"] |= dict(zip(names, values, strict=True))
        findings: dict[str, Any] = {
            "prior": np.asarray(self.options.prior).tolist(),
            "chosen_terms": self.terms,
            "n_frequencies": self.n_frequencies,
        }
        if self.evidence:
            log10, error = np.divide(astuple(self.evidence)[:2], np.log(10)).tolist()
            detected = is_detected(log10, error)
            findings |= {
                "log10_bayes_factor": log10,
                "log10_bayes_factor_error": error,
                "bayes_factor_is_lower_bound": self.evidence.is_lower_bound,
                "detected": detected,
                "attribution": attribution(detected, self.fits_confusers, remarks),
                "clock": self.clock.to_json(),
            }
        return findings | {
            "events": [event.to_json() for event in self.events if event.owners.get(TT, 0) >= 0.5],
            "sites": {name: site.to_json() for name, site in self.sites.items()},
            "terms": signals,
            **({"sampler": asdict(self.convergence)} if self.convergence else {}),
            "noise_widened_by": self.efacs,
        }

    def notes(self) -> Iterator[Remark]:
        """Of what was found."""
        if self.strain:
            text = (
                "A gravitational-wave background was allowed for. Its prior is centred on the "
                f"strain of {MEASURED_STRAIN:.2g} that the pulsar timing arrays have measured, and "
                f"these data move that to {self.strain[1]:.2g}."
            )
            yield note("background-prior", text)
        for event in self.events:
            yield note("clock-event" if event.owner == TT else "site-event", str(event))
        for site in self.sites.values():
            if site.wander:
                yield note("site-features", str(site.wander))

    def warnings(self, settings: SamplerSettings) -> Iterator[Remark]:
        """Of how it was found. They hold for any method that takes its red noise from this fit."""
        yield from convergence_warnings(self.convergence, settings)
        if self.jitters:
            text = (
                f"Rounding spoilt {self.jitters} of the filter's factorisations, so {JITTER:g} of "
                "the largest diagonal entry was added to each. Some signal is vastly larger than "
                "the noise, and its slowest part may be shrunk. Correct the reference first."
            )
            yield warning("ill-conditioned", text)


def convergence_warnings(run: Convergence | None, settings: SamplerSettings) -> Iterator[Remark]:
    if run and (run.r_hat > settings.max_r_hat or run.error > 2 * settings.max_error):
        text = (
            f"The sampler's chains still disagree after {run.sweeps} sweeps each (R-hat "
            f"{run.r_hat:.2f}, effective size {run.effective_size:.0f}), so another run could "
            f"move the scale by {run.error:.2f}σ or more. Add pulsars, fit fewer terms, or fix "
            "the prior."
        )
        yield warning("sampler-not-converged", text)


def amplitudes(model: ArrayModel, samples: Samples) -> tuple[Amplitude, dict[str, Amplitude]]:
    """Of the clock, and of every other signal by its name."""
    clock, *others = (
        signal.prior.summarise(samples.thetas_of(number), samples.weights)
        for number, signal in enumerate(model.signals)
    )
    if model.signals[0].events:
        # The spectrum leaves out the events, and the limit must not.
        mjd = model.basis.dense_mjd
        drawn_us = remove_quadratic(mjd, model.target_columns(mjd) @ samples.drawn[:, 0].T).std(
            axis=0
        )
        limit_us = max(clock.rms_limit_95_us, float(np.quantile(drawn_us, 0.95)))
        clock = replace(clock, rms_limit_95_us=limit_us)
    named = {signal.name: other for signal, other in zip(model.signals[1:], others, strict=True)}
    if model.background:
        rms_us = model.background.rms_us * model.background.scales[samples.gwb]
        named = {"background": Amplitude.of(rms_us, samples.weights), **named}
    return clock, named


def strain(model: ArrayModel, samples: Samples) -> list[float] | None:
    if not model.background:
        return None
    drawn = MEASURED_STRAIN * model.background.scales[samples.gwb]
    return quantiles(drawn, samples.weights, (0.16, 0.5, 0.84)).tolist()


def spectrum(model: ArrayModel, samples: Samples) -> np.ndarray:
    """`SPECTRUM_QUANTILES` of the clock's one-sided power at each frequency, one row a quantile."""
    variances = np.array([model.target_prior.variance(theta) for theta in samples.thetas_of(0)])
    power = variances.T * model.basis.period_days
    return np.array([quantiles(row, samples.weights, SPECTRUM_QUANTILES) for row in power]).T


def red_noise(model: ArrayModel, samples: Samples) -> dict[int, dict[str, Any]]:
    """For each pulsar with fitted red noise, its posterior and the power law that stands for it."""
    return {
        pulsar: {
            "posterior": red.grid.power_law_moments(probability),
            "used": _nearest_power_law(model.basis, red.grid.mean_variance(probability)),
        }
        for (pulsar, red), probability in zip(
            model.red.items(), samples.red_probability, strict=False
        )
    }


def _nearest_power_law(basis: FourierBasis, variance: np.ndarray) -> dict[str, float]:
    """The power law that follows these variances best, with every octave weighted alike."""
    frequency = basis.frequency_per_day
    slope, level = np.polyfit(np.log(frequency), np.log(variance), 1, w=frequency**-0.5)
    amplitude = log10_amplitude(np.exp(level) * basis.period_days, 1.0, -slope)
    return {"log10_amplitude": amplitude, "index": float(-slope)}
