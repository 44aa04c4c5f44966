"""What the joint posterior says, as JSON values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ...noise.basis import Basis
from ...noise.family import TRENDS, Evolving, PowerLaws
from ...noise.spectra import log10_amplitude
from ...values.remark import Remark, note, warning
from .background import MEASURED_STRAIN, STRAIN_LOG_WIDTH
from .evidence import DETECTION_BAYES_FACTOR
from .joint import GOOD_ERROR, GOOD_R_HAT, Joint
from .model import Model
from .terms import ClockFamily

SPECTRUM_QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)


def of_joint(model: Model, joint: Joint, terms: Collection[str], n_sites: int) -> dict[str, Any]:
    """The evidence, what the signal can be taken for, and the size of everything fitted."""
    assert joint.log_bayes_factor is not None
    events = model.candidates.listed(joint.events) if model.candidates else []
    certain = any(e["probability"] > 0.99 and abs(e["size"]) > 4 * e["size_error"] for e in events)
    detected = bool(certain or joint.log_bayes_factor > np.log(DETECTION_BAYES_FACTOR))
    guarded = "background" in terms and ("ephemeris" in terms or "dipole" in terms)
    guarded &= n_sites == 1 or "site-noise" in terms or "sites" in terms
    sizes = {
        term.name: _amplitude(term.family, states, joint.weights)
        if isinstance(term.family, PowerLaws)
        else _size(term.rms_us * term.family.scale[states[:, 0]], joint.weights)
        for term, states in zip(model.terms, joint.term_states, strict=True)
    }
    if model.background and joint.background_states is not None:
        scales = model.background.scales[joint.background_states]
        strain = _quantiles(MEASURED_STRAIN * scales, joint.weights, (0.16, 0.5, 0.84)).tolist()
        own = dict(zip(("strain_lower", "strain", "strain_upper"), strain, strict=True))
        own |= {"prior_strain": MEASURED_STRAIN, "prior_log_width": STRAIN_LOG_WIDTH}
        sizes = {
            "background": _size(model.background.rms_us * scales, joint.weights) | own,
            **sizes,
        }
    clock = _amplitude(model.clock, joint.clock_states, joint.weights)
    if model.candidates and joint.drawn is not None:
        # The spectrum leaves out the events, and the limit must not.
        drawn_us = np.linalg.norm(joint.drawn @ model.clock.basis.visible.T, axis=1)
        clock["rms_limit_95_us"] = max(clock["rms_limit_95_us"], float(np.quantile(drawn_us, 0.95)))
    found = {
        "log10_bayes_factor": joint.log_bayes_factor / float(np.log(10)),
        "detected": detected,
        "attribution": ("clock" if guarded else "common signal") if detected else "none",
        "clock": clock,
        "events": events,
        "terms": sizes,
    }
    return found | ({"sampler": asdict(joint.convergence)} if joint.convergence else {})


def remarks(found: Mapping[str, Any], joint: Joint) -> list[Remark]:
    """What users should be told of those findings."""
    said = []
    if background := found["terms"].get("background"):
        text = (
            "A gravitational-wave background was allowed for. Its prior is centred on the strain "
            f"of {MEASURED_STRAIN:.2g} that the pulsar timing arrays have measured, and these data "
            f"move that to {background['strain']:.2g}."
        )
        said.append(note("background-prior", text))
    for event in found["events"]:
        unit = " µs" if event["unit"] == "us" else ""
        text = (
            f"The offset has {'an' if event['kind'] == 'excursion' else 'a'} {event['kind']} of "
            f"{event['size']:+.2g} ± {event['size_error']:.1g}{unit} at MJD {event['mjd']:.0f} ± "
            f"{event['mjd_error']:.0f}, with a probability of {event['probability']:.0%}."
        )
        said.append(note("clock-event", text))
    if (run := joint.convergence) and (run.r_hat > GOOD_R_HAT or run.error > 2 * GOOD_ERROR):
        text = (
            f"The sampler's chains still disagree after {run.sweeps} sweeps each (R-hat "
            f"{run.r_hat:.2f}, effective size {run.effective_size:.0f}), so another run could "
            f"move the scale by {run.error:.2f}σ or more. Add pulsars, fit fewer terms, or fix "
            "the prior."
        )
        said.append(warning("sampler-not-converged", text))
    return said


def red_noise(
    names: Sequence[str], model: Model, joint: Joint, variance_us2: np.ndarray
) -> dict[str, Any]:
    """For each pulsar with fitted red noise, its posterior and the power law that stands for it."""
    found = {}
    for row, i in enumerate(model.free_red):
        red = model.sums[i].red
        assert red is not None and joint.red_probability is not None
        found[names[i]] = {
            "posterior": power_law(red.family, joint.red_probability[row]),
            "used": nearest_power_law(red.family.basis, variance_us2[i]),
        }
    return found


def _amplitude(family: ClockFamily, states: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Quantiles of a series' expected rms over the span, and its power law if it has one."""
    variances = np.array([family.variance(state) for state in states])
    found = _size(np.sqrt(variances @ family.basis.visible_power), weights)
    if isinstance(family, Evolving):
        fall = np.exp(TRENDS[states[:, 1:3]].sum(axis=1))
        found["improvement"] = float(np.exp(weights @ np.log(fall)))
        family = family.stationary
    if isinstance(family, PowerLaws) and family.spectrum is None:
        probability = np.zeros(family.shape)
        np.add.at(probability, (states[:, 0], states[:, -1]), weights)
        found |= power_law(family, probability)
    return found


def _size(rms_us: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    values = _quantiles(rms_us, weights, (0.16, 0.5, 0.84, 0.95))
    names = ("rms_lower_us", "rms_us", "rms_upper_us", "rms_limit_95_us")
    return dict(zip(names, values.tolist(), strict=True))


def power_law(family: PowerLaws, probability: np.ndarray) -> dict[str, float]:
    """The posterior mean and standard deviation of the amplitude and the index."""
    index = np.broadcast_to(np.array(family.indices)[:, None], family.shape)
    found = {}
    for name, values in (("log10_amplitude", family.log10_amplitudes), ("index", index)):
        mean = np.sum(probability * values)
        # A value is known no better than the grid's step in index allows.
        likeliest = probability.sum(axis=0).argmax()
        step = np.diff(np.sort(values[:, likeliest])).max(initial=0)
        found[name] = float(mean)
        found[f"{name}_error"] = float(
            np.sqrt(np.sum(probability * (values - mean) ** 2) + step**2 / 12)
        )
    return found


def nearest_power_law(basis: Basis, variance: np.ndarray) -> dict[str, float]:
    """The power law that follows these variances best, with every octave weighted alike."""
    frequency = basis.frequency_per_day
    slope, level = np.polyfit(np.log(frequency), np.log(variance), 1, w=frequency**-0.5)
    amplitude = log10_amplitude(np.exp(level) * basis.period_days, 1.0, -slope)
    return {"log10_amplitude": amplitude, "index": float(-slope)}


def spectrum(model: Model, joint: Joint) -> np.ndarray:
    """`SPECTRUM_QUANTILES` of the clock's one-sided power at each frequency, one row a quantile."""
    variances = np.array([model.clock.variance(state) for state in joint.clock_states])
    power = variances.T * model.clock.basis.period_days
    return np.array([_quantiles(row, joint.weights, SPECTRUM_QUANTILES) for row in power]).T


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Of positive values on a grid, each of which stands for the cell around it."""
    logs, cell = np.unique(np.log(values).round(9), return_inverse=True)
    mass = np.bincount(cell, weights)
    return np.exp(np.interp(levels, np.cumsum(mass) - mass / 2, logs))
