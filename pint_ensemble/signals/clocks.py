"""The clocks whose errors pulsars show: TT, each observatory's, and each one not measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..values.epochs import Epochs, site_dates
from ..values.event import TT
from ..values.posterior import PriorChoice
from .bases import FourierBasis, NodeBasis
from .priors import LOG_RMS_WIDTHS, ScaledIdentity, populations
from .signal import AllTOAs, AtSite, EventPrior, OnLink, Signal
from .spectra import YEAR_DAYS, power_law
from .spectral_priors import EvolvingPowerLaw, FreeSpectrum, PowerLawGrid, SpectralPrior

CLOCK_INDICES = (2.0, 3.0, 4.0, 5.0, 6.0)
#: The default prior's spectra, from shallow to steep. Three add white frequency noise to a random
#: walk, as real clocks do. Without them, a clock's fast noise would vouch for its slow wander.
_EVOLVING_INDICES = (2.0, 4.0, 3.0, 4.0, 4.0, 4.0, 5.0, 6.0)
_EVOLVING_KNEES = (np.inf, 8.0, np.inf, 24.0, 72.0, np.inf, np.inf, np.inf)
_SITE_RMS_US, _ERA_DAYS = np.geomspace(0.005, 10, 45), 8 * YEAR_DAYS
_SITE_POPULATIONS = populations(np.log(_SITE_RMS_US), np.log(_SITE_RMS_US[::2]), LOG_RMS_WIDTHS)
_LINK_SCALES = np.geomspace(0.1, 1e4, 51)[9:]
_MEMORY_DAYS = 365.0
#: One event of each kind is expected in so many years. TT is the work of many laboratories, and an
#: observatory has one maser, whose faults go unnoticed while nobody measures it.
_TT_YEARS_APART, _SITE_YEARS_APART, _LINK_YEARS_APART = 60.0, 10.0, 5.0


def tt_prior(basis: FourierBasis, choice: PriorChoice) -> SpectralPrior:
    """By its name, or as a fixed sum of power laws."""
    if choice == "evolving":
        return EvolvingPowerLaw(PowerLawGrid(basis, _EVOLVING_INDICES, 0.5, knees=_EVOLVING_KNEES))
    if isinstance(choice, str):
        grid = PowerLawGrid(basis, CLOCK_INDICES, 1.0)
        return FreeSpectrum(basis, grid) if choice == "free" else grid
    pairs = np.reshape(choice, (-1, 2))
    powers = np.array([power_law(basis.frequency_per_day, *pair) for pair in pairs])
    variance = powers.sum(axis=0) / basis.period_days
    strongest = float(pairs[np.argmax(powers @ basis.post_fit_power), 1])
    rms_us = np.sqrt([variance @ basis.post_fit_power])
    spectrum = variance if len(pairs) > 1 else None
    return PowerLawGrid(basis, [strongest], 0.0, rms_us, spectrum=spectrum)


def tt_clock(basis: FourierBasis, choice: PriorChoice) -> Signal:
    """The error of the reference, which every TOA sees. Only the default prior has events."""
    events = EventPrior(TT, AllTOAs(), _TT_YEARS_APART) if choice == "evolving" else None
    prior = tt_prior(basis, choice)
    return Signal(
        name="clock", kind="tt", basis=basis, response=AllTOAs(), prior=prior, events=events
    )


def site_clock(site: str, basis: FourierBasis, array: Sequence[Epochs]) -> Signal:
    """An error of any spectrum in one observatory's clock."""
    return Signal(
        name=f"site {site}",
        kind="site",
        basis=basis,
        response=AtSite(site),
        prior=PowerLawGrid(basis, CLOCK_INDICES, 0.5),
        events=_site_events(site, array),
    )


def site_wander(site: str, basis: FourierBasis, array: Sequence[Epochs]) -> list[Signal]:
    """The wander of one observatory's clock, time transfer and back ends: a signal for each era.

    A site is tied to GPS, so this forgets its past over a year and leaves slower signals to TT.
    Each era adds noise of its own level to what the earlier ones left. The levels of all sites and
    eras come from one population. Were they independent, one level for TT would explain the wander
    of several lone sites more cheaply than theirs could.
    """
    dates = site_dates(array)[site]
    wander = _ornstein_uhlenbeck(dates, basis)
    count = min(1 + int(np.ptp(dates) / _ERA_DAYS), len(wander.seen_mjd))
    edges = np.linspace(dates[0], dates[-1] + 1, count + 1)
    eras = np.searchsorted(edges[1:-1], wander.seen_mjd)
    signals: list[Signal] = []
    for era in np.unique(eras):
        shapes = wander.shapes[:, eras == era]
        flat = np.zeros(len(_SITE_RMS_US))
        signal = Signal(
            name=f"noise of {site} from MJD {edges[era]:.0f} to {edges[era + 1]:.0f}",
            kind="site",
            basis=replace(wander, shapes=shapes, seen_mjd=wander.seen_mjd[eras == era]),
            response=AtSite(site),
            prior=ScaledIdentity(
                shapes.shape[1], _SITE_RMS_US, flat, populations=_SITE_POPULATIONS
            ),
            events=None if signals else _site_events(site, array),
        )
        signals.append(signal)
    return signals


def link_clocks(basis: FourierBasis, array: Sequence[Epochs]) -> list[Signal]:
    """For each clock that was not measured, an offset and a wander: each of its size, or more."""
    signals = []
    for link in sorted({link for epochs in array for link in epochs.link_us}):
        response = OnLink(link)
        dates = np.concatenate([epochs.mjd[response(epochs) > 0] for epochs in array])
        if not len(dates):
            continue
        wander = _ornstein_uhlenbeck(dates, basis, offset=1.0)
        size_us = max(float(response(epochs).max()) for epochs in array)
        signal = Signal(
            name=f"unknown {link}",
            kind="link",
            basis=wander,
            response=response,
            # Nothing vouches for a clock that was not measured, so the tail is long.
            prior=ScaledIdentity(
                len(wander.seen_mjd), _LINK_SCALES, -np.log(_LINK_SCALES), size_us
            ),
            events=EventPrior(link, response, _LINK_YEARS_APART),
        )
        signals.append(signal)
    return signals


def unresolved_variance(seen_mjd: np.ndarray, nodes: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """What a wander of unit rms may do, beyond all that its nodes with data determine."""
    seen = np.r_[-np.inf, seen_mjd, np.inf]
    after = np.searchsorted(seen, mjd)
    kept = np.exp(-2 * np.array([mjd - seen[after - 1], seen[after] - mjd]) / _MEMORY_DAYS)
    bridge = (1 - kept[0]) * (1 - kept[1]) / (1 - kept[0] * kept[1])
    # Between neighbouring nodes, the mean of that bridge serves for every date.
    return np.maximum(bridge, (nodes[1] - nodes[0]) / (3 * _MEMORY_DAYS))


def _site_events(site: str, array: Sequence[Epochs]) -> EventPrior:
    steps = {(a, b) for epochs in array for a, b in epochs.table_steps.get(site, ())}
    return EventPrior(site, AtSite(site), _SITE_YEARS_APART, tuple(sorted(steps)))


def _ornstein_uhlenbeck(dates: np.ndarray, basis: FourierBasis, offset: float = 0.0) -> NodeBasis:
    """A process of unit rms, with two nodes to the shortest period of TT's basis.

    The columns are its innovations at the nodes beside these dates. Nodes in a gap follow those.
    """
    spacing = basis.period_days / (2 * basis.n_frequencies)
    below = ((dates - basis.start_mjd) // spacing).astype(int)
    nodes = basis.start_mjd + spacing * np.arange(below.min(), below.max() + 2)
    seen = np.union1d(below, below + 1) - below.min()
    covariance = offset**2 + np.exp(-np.abs(nodes - nodes[seen, None]) / _MEMORY_DAYS)
    root = np.linalg.cholesky(covariance[:, seen])
    return NodeBasis(nodes, linalg.solve_triangular(root, covariance, lower=True).T, nodes[seen])
