"""The clocks whose errors pulsars show: TT, each observatory's, and each one not measured."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..algebra.interpolation import interpolation
from ..values.posterior import PriorChoice
from ..values.pulsar import Pulsar
from .bases import FourierBasis, NodeBasis
from .events import EventPrior
from .priors import ScaledIdentity
from .signal import AllTOAs, AtSite, Epochs, OnLink, Signal, observatory
from .sites import daily_weights, site_dates
from .spectra import YEAR_DAYS, power_law
from .spectral_priors import EvolvingPowerLaw, FreeSpectrum, PowerLawGrid, SpectralPrior

CLOCK_INDICES = (2.0, 3.0, 4.0, 5.0, 6.0)
#: The default prior's spectra, from shallow to steep. Three add white frequency noise to a random
#: walk, as real clocks do. Without them, a clock's fast noise would vouch for its slow wander.
_EVOLVING_INDICES = (2.0, 4.0, 3.0, 4.0, 4.0, 4.0, 5.0, 6.0)
_EVOLVING_KNEES = (np.inf, 8.0, np.inf, 24.0, 72.0, np.inf, np.inf, np.inf)
_SITE_RMS_US, _ERA_DAYS = np.geomspace(0.005, 10, 45), 8 * YEAR_DAYS
_FAIR_SHARE, _SHAPES_A_NODE, _AFFORDABLE_SHAPES = 0.2, 0.5, 400
_LINK_SCALES = np.geomspace(0.1, 1e4, 51)[9:]
_NODE_DAYS, _MEMORY_DAYS, _MAX_LINK_NODES = 30.0, 365.0, 40


def tt_prior(basis: FourierBasis, choice: PriorChoice) -> SpectralPrior:
    """By its name, or as a fixed sum of power laws."""
    if choice == "evolving":
        return EvolvingPowerLaw(PowerLawGrid(basis, _EVOLVING_INDICES, 0.5, knees=_EVOLVING_KNEES))
    if isinstance(choice, str):
        return FreeSpectrum(basis) if choice == "free" else PowerLawGrid(basis, CLOCK_INDICES, 1.0)
    pairs = np.reshape(choice, (-1, 2))
    powers = np.array([power_law(basis.frequency_per_day, *pair) for pair in pairs])
    variance = powers.sum(axis=0) / basis.period_days
    strongest = float(pairs[np.argmax(powers @ basis.post_fit_power), 1])
    rms_us = np.sqrt([variance @ basis.post_fit_power])
    spectrum = variance if len(pairs) > 1 else None
    return PowerLawGrid(basis, [strongest], 0.0, rms_us, spectrum=spectrum)


def tt_clock(basis: FourierBasis, choice: PriorChoice, pulsars: Sequence[Pulsar]) -> Signal:
    """The error of the reference, which every TOA sees."""
    prior = tt_prior(basis, choice)
    events = EventPrior(basis, pulsars) if choice == "evolving" else None
    return Signal(
        name="clock", kind="tt", basis=basis, response=AllTOAs(), prior=prior, events=events
    )


def site_clock(site: str, basis: FourierBasis) -> Signal:
    """An error of any spectrum in one observatory's clock."""
    prior = PowerLawGrid(basis, CLOCK_INDICES, 0.5)
    return Signal(name=f"site {site}", kind="site", basis=basis, response=AtSite(site), prior=prior)


def site_wander(pulsars: Sequence[Pulsar]) -> list[Signal]:
    """The wander of each site's time transfer and back ends, with a level for each of its eras.

    A site is tied to GPS, so this forgets over a year, and leaves slower signals to TT.
    """
    sites = site_dates(pulsars)
    first, last = min(mjd[0] for mjd in sites.values()), max(mjd[-1] for mjd in sites.values())
    nodes = np.arange(first, last + 2 * _NODE_DAYS, _NODE_DAYS)
    weights = np.zeros((len(sites), len(nodes)))
    for weight, site in zip(weights, sites, strict=True):
        for pulsar in pulsars:
            days, each = daily_weights(pulsar, observatory(pulsar) == site)
            weight += each @ interpolation(nodes, days)
    fractions = weights / np.maximum(ndimage.uniform_filter1d(weights.sum(axis=0), 3), 1e-12)
    eras, needs = [], []
    for (site, dates), fraction in zip(sites.items(), fractions, strict=True):
        edges = np.linspace(dates[0], dates[-1] + 1, 2 + int(np.ptp(dates) / _ERA_DAYS))
        for start, end in pairwise(edges):
            inside = (nodes > start - _NODE_DAYS) & (nodes < end + _NODE_DAYS)
            if np.any((dates >= start) & (dates < end)):
                eras.append((AtSite(site, start, end), nodes[inside], fraction[inside]))
                leading = _SHAPES_A_NODE * np.count_nonzero(fraction[inside] > _FAIR_SHARE)
                needs.append(leading + (end - start) / YEAR_DAYS + 2)
    plenty = max(_AFFORDABLE_SHAPES / sum(needs), 1)
    return [_era(*era, int(plenty * need)) for era, need in zip(eras, needs, strict=True)]


def _era(response: AtSite, nodes: np.ndarray, fraction: np.ndarray, count: int) -> Signal:
    """One era's wander, in the ``count`` shapes that would move TT most."""
    root = np.linalg.cholesky(_ornstein_uhlenbeck(nodes))
    shapes = root @ np.linalg.eigh(root.T * fraction.clip(1e-6, 1) @ root)[1][:, -count:]
    shapes *= np.where(np.sqrt(np.arange(len(nodes))) @ shapes < 0, -1, 1)
    era = f"from MJD {response.start_mjd:.0f} to {response.end_mjd:.0f}"
    return Signal(
        name=f"noise of {response.site} {era}",
        kind="site",
        basis=NodeBasis(nodes, shapes),
        response=response,
        prior=ScaledIdentity(shapes.shape[1], _SITE_RMS_US, np.zeros(len(_SITE_RMS_US))),
    )


def link_clocks(array: Sequence[Epochs]) -> list[Signal]:
    """For each clock that was not measured, an offset and a wander: each of its size, or more."""
    signals = []
    for link in sorted({link for epochs in array for link in epochs.link_us}):
        response = OnLink(link)
        mjd = np.concatenate([epochs.mjd[response(epochs) > 0] for epochs in array])
        if not len(mjd):
            continue
        step = _NODE_DAYS
        while len(nodes := np.union1d(mjd // step, mjd // step + 1) * step) > _MAX_LINK_NODES:
            step *= 1.5
        basis = NodeBasis(nodes, np.linalg.cholesky(1 + _ornstein_uhlenbeck(nodes)))
        size_us = max(float(response(epochs).max()) for epochs in array)
        # Nothing vouches for a clock that was not measured, so the tail is long.
        prior = ScaledIdentity(len(nodes), _LINK_SCALES, -np.log(_LINK_SCALES), size_us)
        signals.append(
            Signal(name=f"unknown {link}", kind="link", basis=basis, response=response, prior=prior)
        )
    return signals


def _ornstein_uhlenbeck(nodes: np.ndarray) -> np.ndarray:
    return np.exp(-np.abs(nodes - nodes[:, None]) / _MEMORY_DAYS)
