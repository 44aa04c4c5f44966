"""The signals that pulsars share: the clock, and what can be mistaken for it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, ndimage

from ...errors import EnsembleError
from ...noise.basis import Basis
from ...noise.family import RMS_US, Bands, Evolving, PowerLaws, Scales
from ...noise.spectra import YEAR_DAYS, power_law
from ...values.pulsar import Pulsar
from ...values.quadratic import remove_quadratic
from ...values.shares import Prior
from ..linear.grid import interpolation
from . import ephemeris
from .sites import SITE_PREFIX, daily_weights, observatory, site_dates

ClockFamily = Evolving | PowerLaws | Bands

OPTIONAL_TERMS = ("background", "ephemeris", "site-noise", "dipole", "sites")
UNKNOWN_PREFIX, _WANDER_PREFIX = SITE_TERMS = "unknown ", "noise of "
CLOCK_INDICES = (2.0, 3.0, 4.0, 5.0, 6.0)
#: The default prior's spectra, from shallow to steep. Three add white frequency noise to a random
#: walk, as real clocks do. Without them, a clock's fast noise would vouch for its slow wander.
_EVOLVING_INDICES = (2.0, 4.0, 3.0, 4.0, 4.0, 4.0, 5.0, 6.0)
_EVOLVING_KNEES = (np.inf, 8.0, np.inf, 24.0, 72.0, np.inf, np.inf, np.inf)
_EVOLVING_TILT = 0.5
_SLOW_FREQUENCIES = 24
_SITE_RMS_US, _ERA_DAYS = np.geomspace(0.005, 10, 45), 8 * YEAR_DAYS
_FAIR_SHARE, _SHAPES_A_NODE, _AFFORDABLE_SHAPES = 0.2, 0.5, 400
_SCALES = np.geomspace(0.1, 1e4, 51)
_LINK_STEP_DAYS, _LINK_MEMORY_DAYS, _MOST_LINK_NODES = 30.0, 365.0, 40


@dataclass(frozen=True, eq=False)
class Term:
    """A signal other than the clock: ``copies`` independent series with one prior.

    ``columns(pulsar)`` gives its columns at a pulsar's TOAs, or None if that does not see it.
    """

    name: str
    family: PowerLaws | Scales
    columns: Callable[[Pulsar], np.ndarray | None]
    copies: int = 1
    #: for a family of `Scales`, the signal's typical size at a scale of 1
    rms_us: float = 1.0

    @property
    def size(self) -> int:
        family = self.family
        return self.copies * (family.size if isinstance(family, Scales) else family.basis.size)

    def precision(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        """The inverse prior covariance, and its log determinant."""
        matrix, log_determinant = self.family.precision(state)
        if self.copies > 1:
            matrix = linalg.block_diag(*[matrix] * self.copies)
        return matrix, self.copies * log_determinant


def checked_prior(prior: object) -> Prior:
    """A prior as a name, a pair of floats, or a tuple of such pairs."""
    if isinstance(prior, str):
        if prior not in ("evolving", "powerlaw", "free"):
            raise EnsembleError(
                f"unknown prior {prior!r}: use 'evolving', 'powerlaw', 'free' or "
                "(log10_amplitude, index)."
            )
        return prior
    try:
        pairs = np.array(prior, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if not (
        pairs.ndim in (1, 2)
        and pairs.shape[-1] == 2
        and pairs.size
        and np.all((pairs > [-22, -1e-9]) & (pairs <= [-6, 7]))
    ):
        raise EnsembleError(
            f"a fixed prior is (log10_amplitude, index), such as (-14, 4), not {prior}; the "
            "amplitude must lie between -22 and -6 and the index between 0 and 7."
        )
    rows = tuple((amplitude, index) for amplitude, index in pairs.reshape(-1, 2).tolist())
    return rows[0] if pairs.ndim == 1 else rows


def clock_family(basis: Basis, prior: Prior) -> ClockFamily:
    """The clock's prior, by its name or as a fixed sum of power laws."""
    if prior == "evolving":
        return Evolving(basis, _EVOLVING_INDICES, _EVOLVING_TILT, _EVOLVING_KNEES)
    if isinstance(prior, str):
        return Bands(basis) if prior == "free" else PowerLaws(basis, CLOCK_INDICES, 1.0, RMS_US)
    pairs = np.reshape(prior, (-1, 2))
    powers = np.array([power_law(basis.frequency_per_day, *pair) for pair in pairs])
    variance = powers.sum(axis=0) / basis.period_days
    strongest = float(pairs[np.argmax(powers @ basis.visible_power), 1])
    rms_us = np.sqrt([variance @ basis.visible_power])
    return PowerLaws(basis, [strongest], 0.0, rms_us, spectrum=variance if len(pairs) > 1 else None)


def chosen_terms(names: Collection[str] | None, pulsars: Sequence[Pulsar]) -> list[str]:
    """The named terms, or by default the first three, as far as positions and sites allow."""
    placed = [pulsar for pulsar in pulsars if pulsar.position is not None]
    if names is None:
        spatial = ["background", "ephemeris"] if len(placed) > 1 else []
        return spatial + (["site-noise"] if len(site_dates(pulsars)) > 1 else [])
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if unknown := set(names) - set(OPTIONAL_TERMS):
        raise EnsembleError(f"unknown terms {sorted(unknown)}: choose from {OPTIONAL_TERMS}.")
    needing = set(names) - {"sites", "site-noise"}
    if needing and len(placed) < (len(pulsars) if "dipole" in names else min(len(pulsars), 2)):
        name = next(pulsar.name for pulsar in pulsars if pulsar.position is None)
        raise EnsembleError(f"{name} needs a position for the {' and the '.join(sorted(needing))}.")
    return names


def other_terms(names: Collection[str], pulsars: Sequence[Pulsar], basis: Basis) -> list[Term]:
    """The named terms but the background, and every unknown link of a clock chain.

    A lone site gets no term, since its clock is the common signal.
    """
    terms = []
    if "ephemeris" in names:
        # The nominal errors hold to a factor of about two, but old ephemerides are far worse.
        log_prior = -2.5 * np.log1p((np.log(_SCALES) / 0.7) ** 2 / 4)
        shifts = ephemeris.barycentre_shifts_us(mjd := basis.dense_mjd).reshape(len(mjd), -1)
        rms_us = float(np.linalg.norm(remove_quadratic(mjd, shifts)) / np.sqrt(3 * len(mjd)))
        scales = Scales(ephemeris.SIZE, _SCALES, log_prior)
        terms.append(Term("ephemeris", scales, _planets, rms_us=rms_us))
    if "dipole" in names:
        slow = replace(basis, n_frequencies=min(basis.n_frequencies, _SLOW_FREQUENCIES))
        family = PowerLaws(slow, CLOCK_INDICES, 1.0, RMS_US)
        terms.append(Term("dipole", family, lambda p: np.kron(p.position, slow.columns(p.mjd)), 3))
    if "sites" in names and len(sites := site_dates(pulsars)) > 1:
        family = PowerLaws(basis, CLOCK_INDICES, 0.5, RMS_US)
        terms += [_site_term(site, family) for site in sites]
    elif "site-noise" in names and len(sites := site_dates(pulsars)) > 1:
        terms += _site_noise(sites, pulsars)
    return terms + link_terms(pulsars)


def link_terms(pulsars: Sequence[Pulsar]) -> list[Term]:
    """A term for each link of a clock chain that was not measured."""
    links = sorted({unknown.link for pulsar in pulsars for unknown in pulsar.unknown_clocks})
    return [term for link in links if (term := _link_term(link, pulsars))]


def _planets(pulsar: Pulsar) -> np.ndarray | None:
    if pulsar.position is None:
        return None
    days, number = np.unique(pulsar.mjd.round(1), return_inverse=True)
    return (ephemeris.barycentre_shifts_us(days) @ pulsar.position)[number]


def _site_term(site: str, family: PowerLaws) -> Term:
    def columns(pulsar: Pulsar) -> np.ndarray | None:
        there = observatory(pulsar) == site
        return family.basis.columns(pulsar.mjd) * there[:, None] if there.any() else None

    return Term(SITE_PREFIX + site, family, columns)


def _site_noise(sites: Mapping[str, np.ndarray], pulsars: Sequence[Pulsar]) -> list[Term]:
    """The wander of each site's time transfer and back ends, with a level for each of its eras.

    A site is tied to GPS, so this forgets over a year, and leaves slower signals to the clock.
    """
    first, last = min(own[0] for own in sites.values()), max(own[-1] for own in sites.values())
    nodes = np.arange(first, last + 2 * _LINK_STEP_DAYS, _LINK_STEP_DAYS)
    weights = np.zeros((len(sites), len(nodes)))
    for weight, site in zip(weights, sites, strict=True):
        for pulsar in pulsars:
            days, each = daily_weights(pulsar, observatory(pulsar) == site)
            weight += each @ interpolation(nodes, days)
    shares = weights / np.maximum(ndimage.uniform_filter1d(weights.sum(axis=0), 3), 1e-12)
    eras, needs = [], []
    for (site, dates), share in zip(sites.items(), shares, strict=True):
        edges = np.linspace(dates[0], dates[-1] + 1, 2 + int(np.ptp(dates) / _ERA_DAYS))
        for start, end in pairwise(edges):
            inside = (nodes > start - _LINK_STEP_DAYS) & (nodes < end + _LINK_STEP_DAYS)
            if np.any((dates >= start) & (dates < end)):
                eras.append((site, start, end, nodes[inside], share[inside]))
                leading = _SHAPES_A_NODE * np.count_nonzero(share[inside] > _FAIR_SHARE)
                needs.append(leading + (end - start) / YEAR_DAYS + 2)
    # Wander that is left out can pass for the clock. Where not every shape is affordable, they go
    # to the sites that could fake most, which are those with a fair share of the weight.
    plenty = max(_AFFORDABLE_SHAPES / sum(needs), 1)
    return [_era_term(*era, int(plenty * need)) for era, need in zip(eras, needs, strict=True)]


def _era_term(
    site: str, start: float, end: float, nodes: np.ndarray, share: np.ndarray, count: int
) -> Term:
    """One era's wander, in the ``count`` shapes that would move the clock most."""
    root = np.linalg.cholesky(_forgetting(nodes))
    shapes = root @ np.linalg.eigh(root.T * share.clip(1e-6, 1) @ root)[1][:, -count:]
    shapes *= np.where(np.sqrt(np.arange(len(nodes))) @ shapes < 0, -1, 1)

    def columns(pulsar: Pulsar) -> np.ndarray | None:
        there = (observatory(pulsar) == site) & (pulsar.mjd >= start) & (pulsar.mjd < end)
        return there[:, None] * (interpolation(nodes, pulsar.mjd) @ shapes) if there.any() else None

    family = Scales(shapes.shape[1], _SITE_RMS_US, np.zeros(len(_SITE_RMS_US)))
    return Term(f"{_WANDER_PREFIX}{site} from MJD {start:.0f} to {end:.0f}", family, columns)


def _forgetting(nodes: np.ndarray) -> np.ndarray:
    return np.exp(-np.abs(nodes - nodes[:, None]) / _LINK_MEMORY_DAYS)


def _link_term(link: str, pulsars: Sequence[Pulsar]) -> Term | None:
    """An offset, and a random walk that forgets over a year: each of the link's size, or more."""

    def sizes_us(pulsar: Pulsar) -> np.ndarray:
        own = [one.rows * one.size_us for one in pulsar.unknown_clocks if one.link == link]
        return np.max([np.zeros(len(pulsar.mjd)), *own], axis=0)

    mjd = np.concatenate([pulsar.mjd[sizes_us(pulsar) > 0] for pulsar in pulsars])
    if not len(mjd):
        return None
    step = _LINK_STEP_DAYS
    while len(nodes := np.union1d(mjd // step, mjd // step + 1) * step) > _MOST_LINK_NODES:
        step *= 1.5
    root = np.linalg.cholesky(1 + _forgetting(nodes))

    def columns(pulsar: Pulsar) -> np.ndarray | None:
        size = sizes_us(pulsar)
        return size[:, None] * (interpolation(nodes, pulsar.mjd) @ root) if size.any() else None

    # Nothing vouches for a clock that was not measured, so the tail is long.
    scales = _SCALES[_SCALES > 0.7]
    family = Scales(len(nodes), scales, -np.log(scales))
    largest_us = max(float(sizes_us(pulsar).max()) for pulsar in pulsars)
    return Term(UNKNOWN_PREFIX + link, family, columns, rms_us=largest_us)
