"""Adding the noise components for which a pulsar's TOAs give evidence, one at a time.

A component must show in what no achromatic delay can explain, since one pulsar cannot tell such a
delay from an error of the clock. A dip that fails only this test is called achromatic, and the
array has to decide on it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from . import events
from .components import ChromaticEvent, NoiseComponent, PowerLaw, SolarWind, selected
from .likelihood import NoiseLikelihood, shape_of
from .needs import days_among, law_for, shows_dispersion
from .parameters import kind_of
from .posterior import NoisePosterior
from .products import Block
from .score_test import ScoreTest

#: The log Bayes factor that a component needs.
_DECISIVE = 5.0
#: The gain in log likelihood that it needs in the score test, and again beyond any clock.
_MIN_GAIN, _MIN_CHROMATIC_GAIN = 4.0, 5.0
_MAX_COMPONENTS, _MAX_EVENT_TRIES = 8, 6
_BAND_EDGES_MHZ = (0.0, 500.0, 960.0, 2048.0, 1e6)
_MIN_DAYS = 30
_MAX_FREQUENCIES, _MAX_SYSTEM_FREQUENCIES = 48, 24
_SCREEN_INDICES = (1.5, 4.0)
_ROUGH_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    component: NoiseComponent
    block: Block
    gain: float = 0.0
    start: tuple[float, float] = (0.0, 3.5)


@dataclass(frozen=True)
class DetectedComponent:
    """What the search added. ``achromatic`` is the dip, if it could be the clock's."""

    kind: str
    log_bayes_factor: float
    achromatic: ChromaticEvent | None = None
    description: str = ""


def search(
    posterior: NoisePosterior, x: np.ndarray, described: Collection[str], *, with_achromatic: bool
) -> tuple[NoisePosterior, np.ndarray, dict[str, DetectedComponent]]:
    """The model with what was found, and the evidence for each new component.

    The white noise is held meanwhile. Kinds that are ``described`` are not looked for.
    """
    pulsar = posterior.likelihood.pulsar
    evidence: dict[str, DetectedComponent] = {}
    waiting = [c for c in _candidates(posterior.likelihood) if kind_of(c.name) not in described]
    tried: list[ChromaticEvent] = []
    scanning, event = not {"dip", "gaussian"} & {*described}, None
    score_test, before = None, 0.0
    while len(evidence) < _MAX_COMPONENTS:
        if score_test is None:
            score_test, before = ScoreTest(posterior.likelihood, x), posterior.log_evidence(x)
            waiting = [_screened(score_test, c, *score_test.products(c.block)) for c in waiting]
            waiting = sorted((c for c in waiting if c.gain > _MIN_GAIN), key=lambda c: c.gain)
            event = None
        if scanning and event is None:
            event = events.scan(score_test, tried)
            scanning = event is not None
        if event and (not waiting or event[0] > waiting[-1].gain):
            component, event = events.refine_event(score_test, event[1]), None
            tried.append(component)
            scanning = len(tried) < _MAX_EVENT_TRIES
            if not (component.amplitude_us and events.lasts(score_test, component)):
                continue
            achromatic = None if events.is_chromatic(score_test, component) else component
            if achromatic and not (with_achromatic and component.shape == "dip"):
                continue
            candidate = _Candidate(
                f"{component.shape}: {len(tried)}",
                component,
                score_test.likelihood.block(component),
            )
            penalty = events.log_trials(component, float(np.ptp(pulsar.mjd)))
        elif waiting:
            candidate, penalty, achromatic = waiting.pop(), 0.0, None
            clockless = score_test.beyond_any_clock([candidate.block])
            if _screened(score_test, candidate, *clockless).gain < _MIN_CHROMATIC_GAIN:
                continue
        else:
            break
        larger = NoisePosterior(
            score_test.likelihood.with_component(
                candidate.name, candidate.component, candidate.block
            )
        )
        y = larger.maximise(
            np.append(x, candidate.start), white=False, negligible=_ROUGH_TOLERANCE
        )[0]
        if (log_bayes := larger.log_evidence(y) - before - penalty) > _DECISIVE:
            posterior, x, score_test = larger, y, None
            evidence[candidate.name] = DetectedComponent(
                kind_of(candidate.name), log_bayes, achromatic
            )
    return posterior, x, evidence


def _candidates(likelihood: NoiseLikelihood) -> Iterator[_Candidate]:
    pulsar = likelihood.pulsar
    whole = law_for(pulsar.mjd, _MAX_FREQUENCIES)
    columns, laws = whole.columns(pulsar, likelihood.mjd), {}
    if shows_dispersion(pulsar):
        laws["chromatic"] = replace(whole, chromatic_index=4.0)
        if pulsar.position is not None:
            wind = SolarWind(1.0, 1.0)
            yield _Candidate("solar wind", wind, likelihood.block(wind))
    for band in pairwise(_BAND_EDGES_MHZ):
        chosen = selected(pulsar, band, None)
        if min(days_among(pulsar.mjd[rows]) for rows in (chosen, ~chosen)) >= _MIN_DAYS:
            laws[band_name(band)] = replace(whole, band_mhz=band)
    for name, law in laws.items():
        yield _Candidate(name, law, likelihood.block(law, columns))
    labels, number = np.unique(pulsar.backend, return_inverse=True)
    for i, backend in enumerate(labels.tolist() if len(labels) > 1 else []):
        mjd = pulsar.mjd[number == i]
        if days_among(mjd) >= _MIN_DAYS:
            law = replace(law_for(mjd, _MAX_SYSTEM_FREQUENCIES), backends=(backend,))
            observed = likelihood.by_observation(likelihood.rows.pad(number == i)) > 0
            columns = np.zeros((len(observed), 2 * len(law.harmonics)))
            columns[observed] = law.columns(pulsar, likelihood.mjd[observed])
            yield _Candidate(f"system: {backend}", law, likelihood.block(law, columns))


def band_name(band_mhz: tuple[float, float]) -> str:
    """The name of band noise among `NoiseParameters.processes`."""
    low, high = band_mhz
    return f"band: above {low:g} MHz" if high >= 1e6 else f"band: {low:g}-{high:g} MHz"


def _screened(
    score_test: ScoreTest, candidate: _Candidate, FPF: np.ndarray, FPr: np.ndarray
) -> _Candidate:
    """With its greatest gain in log likelihood over a grid of spectra, all else being held."""
    base, slope = shape_of(candidate.component, score_test.likelihood.pulsar)
    best = replace(candidate, gain=0.0)
    for index in _SCREEN_INDICES if slope.any() else (candidate.start[1],):
        root = np.sqrt(base) * np.exp(-index / 2 * slope)
        values, vectors = np.linalg.eigh(FPF * np.outer(root, root))
        if values[-1] <= 0:
            continue
        kept = values > 1e-9 * values[-1]
        values, squares = values[kept], (root * FPr @ vectors[:, kept]) ** 2
        variance = np.geomspace(0.1, 1e7, 33)[:, None] / values[-1]
        one_plus_snr2 = 1 + variance * values
        gains = 0.5 * np.sum(variance * squares / one_plus_snr2 - np.log(one_plus_snr2), axis=1)
        if gains.max() > best.gain:
            level = 0.5 * float(np.log(variance[gains.argmax(), 0]))
            best = replace(candidate, gain=float(gains.max()), start=(level, index))
    return best


def described_components(
    posterior: NoisePosterior, x: np.ndarray, evidence: dict[str, DetectedComponent]
) -> list[DetectedComponent]:
    """Each with a description of what was fitted in the end."""
    parameters, rows = posterior.likelihood.parameters(x), []
    fitted = iter(parameters.events)
    for name, detected in evidence.items():
        component = posterior.likelihood.laws[name]
        if isinstance(component, PowerLaw):
            law, label = parameters.processes[name], name.partition(": ")[2] or "as ν⁻⁴"
            text = f"{label}, log10 A = {law.log10_amplitude:.2f}, index {law.index:.1f}"
        elif isinstance(component, ChromaticEvent):
            event = next(fitted)
            detected = replace(detected, achromatic=detected.achromatic and event)
            lasting = "" if event.shape == "annual" else f" over {event.days:.0f} days"
            text = (
                f"{event.amplitude_us:.2g} µs at MJD {event.mjd:.0f}{lasting}, chromatic index "
                f"{event.chromatic_index:g}"
            )
        else:
            assert parameters.wind is not None
            text = f"{parameters.wind.spread:.2g} electrons per cm³ rms from year to year"
        rows.append(replace(detected, description=text))
    return rows
