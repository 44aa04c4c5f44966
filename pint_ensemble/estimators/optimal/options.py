"""The optimal method's options: what was asked for, checked at once, and what it comes to."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...errors import EnsembleError
from ...signals.bases import FourierBasis
from ...signals.sites import site_dates
from ...signals.spectra import YEAR_DAYS
from ...values.posterior import PriorChoice
from ...values.pulsar import Pulsar

TERMS = ("background", "ephemeris", "site-noise", "dipole", "sites")
_PRIORS = ("evolving", "powerlaw", "free")
_MIN_FREQUENCIES, _MAX_FREQUENCIES, _MAX_FREQUENCIES_WITH_SITES = 4, 1000, 100
_MAX_YEARS = 130


@dataclass(frozen=True, kw_only=True)
class OptimalOptions:
    """As `build_timescale` describes them. None stands for a default that depends on the data."""

    prior: PriorChoice = "evolving"
    terms: Collection[str] | None = None
    n_frequencies: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "prior", _checked_prior(self.prior))
        if self.terms is not None:
            object.__setattr__(self, "terms", _checked_terms(self.terms))
        count = self.n_frequencies
        if count is not None and not (
            isinstance(count, Real) and _MIN_FREQUENCIES <= count <= _MAX_FREQUENCIES
        ):
            raise EnsembleError(
                f"n_frequencies must lie between {_MIN_FREQUENCIES} and {_MAX_FREQUENCIES}, not "
                f"{count}."
            )

    def terms_for(self, pulsars: Sequence[Pulsar]) -> list[str]:
        """The named terms, or by default the first three, as far as positions and sites allow."""
        unplaced = [pulsar.name for pulsar in pulsars if pulsar.position is None]
        n_placed = len(pulsars) - len(unplaced)
        if self.terms is None:
            return default_terms(n_placed, len(site_dates(pulsars)))
        spatial = sorted(set(self.terms) - {"sites", "site-noise"})
        if spatial and n_placed < (len(pulsars) if "dipole" in spatial else min(len(pulsars), 2)):
            raise EnsembleError(
                f"{unplaced[0]} needs a position for the {' and the '.join(spatial)}."
            )
        return list(self.terms)

    def basis_for(self, pulsars: Sequence[Pulsar]) -> FourierBasis:
        mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
        if np.ptp(mjd) > _MAX_YEARS * YEAR_DAYS:
            raise EnsembleError(
                f"The TOAs span MJD {mjd.min():.0f}-{mjd.max():.0f}, and the limit is {_MAX_YEARS} "
                "years. Look for a mistyped date, or choose a range with --mjd-range."
            )
        if self.n_frequencies is not None:
            return FourierBasis(float(mjd.min()), float(mjd.max()), int(self.n_frequencies))
        with_sites = "sites" in (self.terms or ())
        limit = _MAX_FREQUENCIES_WITH_SITES if with_sites else _MAX_FREQUENCIES
        return FourierBasis.for_epochs(mjd, limit)


def check(
    pulsars: Sequence[Pulsar],
    *,
    prior: PriorChoice = "evolving",
    terms: Collection[str] | None = None,
    n_frequencies: int | None = None,
) -> None:
    """Refuse options that do not suit these pulsars."""
    options = OptimalOptions(prior=prior, terms=terms, n_frequencies=n_frequencies)
    options.terms_for(pulsars)
    options.basis_for(pulsars)


def default_terms(n_placed: int, n_sites: int) -> list[str]:
    """For an array in which so many pulsars have positions."""
    return ["background", "ephemeris"] * (n_placed > 1) + ["site-noise"] * (n_sites > 1)


def _checked_terms(terms: object) -> tuple[str, ...]:
    named = list(terms) if isinstance(terms, Collection) and not isinstance(terms, str) else [terms]
    if unknown := [str(name) for name in named if name not in TERMS]:
        raise EnsembleError(f"unknown terms {sorted(unknown)}: choose from {TERMS}.")
    return tuple(dict.fromkeys(map(str, named)))


def _checked_prior(prior: object) -> PriorChoice:
    """A name, a pair of floats, or a tuple of such pairs."""
    if isinstance(prior, str):
        if prior not in _PRIORS:
            raise EnsembleError(
                f"unknown prior {prior!r}: use 'evolving', 'powerlaw', 'free' or "
                "(log10_amplitude, index)."
            )
        return prior
    try:
        pairs = np.array(prior, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    is_pairs = pairs.ndim in (1, 2) and pairs.shape[-1] == 2 and pairs.size
    if not (is_pairs and np.all((pairs > [-22, -1e-9]) & (pairs <= [-6, 7]))):
        raise EnsembleError(
            f"a fixed prior is (log10_amplitude, index), such as (-14, 4), not {prior}; the "
            "amplitude must lie between -22 and -6 and the index between 0 and 7."
        )
    rows = tuple((amplitude, index) for amplitude, index in pairs.reshape(-1, 2).tolist())
    return rows[0] if pairs.ndim == 1 else rows
