"""Adding the terms for which a pulsar's TOAs give evidence, one at a time.

A term must show in what no achromatic delay can explain, since one pulsar cannot tell such a delay
from an error of the clock. A dip that fails only this test is doubtful: the array has to decide.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from . import events
from .likelihood import NoiseLikelihood, shape_of
from .needs import days_among, law_for, shows_dispersion
from .parameters import kind_of
from .posterior import Posterior
from .probe import Probe
from .products import Block
from .terms import Event, PowerLaw, SolarWind, Term, selected

#: The log Bayes factor that a term needs.
_DECISIVE = 5.0
#: The gain in log likelihood that it needs in the score test, and again beyond any clock.
_WORTH_A_FIT, _NOT_A_CLOCK = 4.0, 5.0
_MOST_TERMS, _MOST_EVENT_TRIES = 8, 6
_BAND_EDGES_MHZ = (0.0, 500.0, 960.0, 2048.0, 1e6)
_FEWEST_DAYS = 30
_MOST_FREQUENCIES, _MOST_SYSTEM_FREQUENCIES = 48, 24
_SCREEN_INDICES = (1.5, 4.0)
_ROUGHLY = 0.1


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    term: Term
    block: Block
    gain: float = 0.0
    start: tuple[float, float] = (0.0, 3.5)


@dataclass(frozen=True)
class Finding:
    """A term that the search added. ``doubtful`` is the dip, if it could be the clock's."""

    kind: str
    log_bayes_factor: float
    doubtful: Event | None = None
    description: str = ""


def search(
    posterior: Posterior, x: np.ndarray, described: Collection[str], *, with_doubtful: bool
) -> tuple[Posterior, np.ndarray, dict[str, Finding]]:
    """The model with what was found, and the evidence for each new term.

    The white noise is held meanwhile. Kinds that are ``described`` are not looked for.
    """
    pulsar = posterior.likelihood.pulsar
    evidence: dict[str, Finding] = {}
    waiting = [c for c in _candidates(posterior.likelihood) if kind_of(c.name) not in described]
    tried: list[Event] = []
    scanning, event = not {"dip", "gaussian"} & {*described}, None
    probe, before = None, 0.0
    while len(evidence) < _MOST_TERMS:
        if probe is None:
            probe, before = Probe(posterior.likelihood, x), posterior.log_evidence(x)
            waiting = [_screened(probe, c, *probe.sums(c.block)) for c in waiting]
            waiting = sorted((c for c in waiting if c.gain > _WORTH_A_FIT), key=lambda c: c.gain)
            event = None
        if scanning and event is None:
            event = events.scan(probe, tried)
            scanning = event is not None
        if event and (not waiting or event[0] > waiting[-1].gain):
            term, event = events.sharpen(probe, event[1]), None
            tried.append(term)
            scanning = len(tried) < _MOST_EVENT_TRIES
            if not (term.amplitude_us and events.lasts(probe, term)):
                continue
            doubtful = None if events.is_no_clock(probe, term) else term
            if doubtful and not (with_doubtful and term.shape == "dip"):
                continue
            candidate = _Candidate(
                f"{term.shape}: {len(tried)}", term, probe.likelihood.block(term)
            )
            penalty = events.log_trials(term, float(np.ptp(pulsar.mjd)))
        elif waiting:
            candidate, penalty, doubtful = waiting.pop(), 0.0, None
            clockless = probe.beyond_any_clock([candidate.block])
            if _screened(probe, candidate, *clockless).gain < _NOT_A_CLOCK:
                continue
        else:
            break
        larger = Posterior(
            probe.likelihood.with_term(candidate.name, candidate.term, candidate.block)
        )
        y = larger.maximise(np.append(x, candidate.start), white=False, negligible=_ROUGHLY)[0]
        if (log_bayes := larger.log_evidence(y) - before - penalty) > _DECISIVE:
            posterior, x, probe = larger, y, None
            evidence[candidate.name] = Finding(kind_of(candidate.name), log_bayes, doubtful)
    return posterior, x, evidence


def _candidates(likelihood: NoiseLikelihood) -> Iterator[_Candidate]:
    pulsar = likelihood.pulsar
    whole = law_for(pulsar.mjd, _MOST_FREQUENCIES)
    columns, laws = whole.columns(pulsar, likelihood.mjd), {}
    if shows_dispersion(pulsar):
        laws["chromatic"] = replace(whole, chromatic_index=4.0)
        if pulsar.position is not None:
            wind = SolarWind(1.0, 1.0)
            yield _Candidate("solar wind", wind, likelihood.block(wind))
    for band in pairwise(_BAND_EDGES_MHZ):
        chosen = selected(pulsar, band, None)
        if min(days_among(pulsar.mjd[rows]) for rows in (chosen, ~chosen)) >= _FEWEST_DAYS:
            laws[band_name(band)] = replace(whole, band_mhz=band)
    for name, law in laws.items():
        yield _Candidate(name, law, likelihood.block(law, columns))
    labels, number = np.unique(pulsar.backend, return_inverse=True)
    for i, backend in enumerate(labels.tolist() if len(labels) > 1 else []):
        if days_among(mjd := pulsar.mjd[number == i]) >= _FEWEST_DAYS:
            law = replace(law_for(mjd, _MOST_SYSTEM_FREQUENCIES), backends=(backend,))
            own = likelihood.by_observation(likelihood.rows.pad(number == i)) > 0
            columns = np.zeros((len(own), 2 * len(law.harmonics)))
            columns[own] = law.columns(pulsar, likelihood.mjd[own])
            yield _Candidate(f"system: {backend}", law, likelihood.block(law, columns))


def band_name(band_mhz: tuple[float, float]) -> str:
    """The name of band noise among `NoiseParameters.processes`."""
    low, high = band_mhz
    return f"band: above {low:g} MHz" if high >= 1e6 else f"band: {low:g}-{high:g} MHz"


def _screened(
    probe: Probe, candidate: _Candidate, information: np.ndarray, signal: np.ndarray
) -> _Candidate:
    """With its greatest gain in log likelihood over a grid of spectra, all else being held."""
    base, slope = shape_of(candidate.term, probe.likelihood.pulsar)
    best = replace(candidate, gain=0.0)
    for index in _SCREEN_INDICES if slope.any() else (candidate.start[1],):
        root = np.sqrt(base) * np.exp(-index / 2 * slope)
        values, vectors = np.linalg.eigh(information * np.outer(root, root))
        if values[-1] <= 0:
            continue
        kept = values > 1e-9 * values[-1]
        values, squares = values[kept], (root * signal @ vectors[:, kept]) ** 2
        variance = np.geomspace(0.1, 1e7, 33)[:, None] / values[-1]
        growth = 1 + variance * values
        gains = 0.5 * np.sum(variance * squares / growth - np.log(growth), axis=1)
        if gains.max() > best.gain:
            level = 0.5 * float(np.log(variance[gains.argmax(), 0]))
            best = replace(candidate, gain=float(gains.max()), start=(level, index))
    return best


def described_terms(
    posterior: Posterior, x: np.ndarray, evidence: dict[str, Finding]
) -> list[Finding]:
    """The findings, with their terms as they were fitted in the end."""
    parameters, rows = posterior.likelihood.parameters(x), []
    fitted = iter(parameters.events)
    for name, finding in evidence.items():
        term = posterior.likelihood.laws[name]
        if isinstance(term, PowerLaw):
            law, label = parameters.processes[name], name.partition(": ")[2] or "as ν⁻⁴"
            text = f"{label}, log10 A = {law.log10_amplitude:.2f}, index {law.index:.1f}"
        elif isinstance(term, Event):
            event = next(fitted)
            finding = replace(finding, doubtful=finding.doubtful and event)
            lasting = "" if event.shape == "annual" else f" over {event.days:.0f} days"
            text = (
                f"{event.amplitude_us:.2g} µs at MJD {event.mjd:.0f}{lasting}, chromatic index "
                f"{event.chromatic_index:g}"
            )
        else:
            assert parameters.wind is not None
            text = f"{parameters.wind.spread:.2g} electrons per cm³ rms from year to year"
        rows.append(replace(finding, description=text))
    return rows
