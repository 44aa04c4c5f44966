"""The optimal method's options: what was asked for, checked at once, and what it comes to."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ...errors import EnsembleError
from ...signals.bases import FourierBasis
from ...signals.spectra import YEAR_DAYS
from ...values.epochs import observatory
from ...values.posterior import PriorChoice
from ...values.pulsar import Pulsar
from ...values.remark import Remark, note
from ...values.site_names import UNKNOWN_SITE

TERMS = ("background", "ephemeris", "site-noise", "dipole", "sites")
_PRIORS = ("evolving", "powerlaw", "free")
_MIN_FREQUENCIES, _MAX_FREQUENCIES = 4, 1000
_MAX_YEARS = 130


@dataclass(frozen=True, kw_only=True)
class OptimalOptions:
    """As `build_timescale` describes them. None stands for a default that depends on the data.

    With ``exact_reference`` TT is held at zero, and only the sites' clocks are estimated. Without
    ``rescale_noise`` a pulsar's noise is kept as it is, however poorly it fits.
    """

    prior: PriorChoice = "evolving"
    terms: Collection[str] | None = None
    n_frequencies: int | None = None
    exact_reference: bool = False
    rescale_noise: bool = True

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

    def resolved_for(self, pulsars: Sequence[Pulsar]) -> "OptimalOptions":
        """With the named terms, or else the first three as far as positions and sites allow."""
        unplaced = [pulsar.name for pulsar in pulsars if pulsar.position is None]
        n_placed = len(pulsars) - len(unplaced)
        if self.terms is None:
            n_sites = len(_sites(pulsars) - {UNKNOWN_SITE}) + self.exact_reference
            return replace(self, terms=default_terms(n_placed, n_sites))
        spatial = sorted(set(self.terms) - {"sites", "site-noise"})
        if spatial and n_placed < (len(pulsars) if "dipole" in spatial else min(len(pulsars), 2)):
            raise EnsembleError(
                f"{unplaced[0]} needs a position for the {' and the '.join(spatial)}."
            )
        return self

    def left_out(self, pulsars: Sequence[Pulsar]) -> Iterator[Remark]:
        """Notes on the terms that some pulsars lack the positions or the sites for."""
        asked = set(TERMS[:3] if self.terms is None else self.terms)
        unplaced = [pulsar.name for pulsar in pulsars if pulsar.position is None]
        if unplaced and asked & {"background", "ephemeris"}:
            names = "the pulsars" if len(unplaced) == len(pulsars) else ", ".join(unplaced)
            text = (
                f"No position is known for {names}, so gravitational waves that they share with "
                "others, and errors of the ephemeris, are not allowed for."
            )
            yield note("terms-left-out", text)
        if UNKNOWN_SITE in _sites(pulsars) and asked & {"site-noise", "sites"}:
            text = (
                "Some TOAs have no site, so errors of their observatories' clocks are not allowed "
                "for, and may pass for an error of TT."
            )
            yield note("terms-left-out", text)

    def basis_for(self, pulsars: Sequence[Pulsar]) -> FourierBasis:
        mjd = np.concatenate([pulsar.mjd for pulsar in pulsars])
        if np.ptp(mjd) > _MAX_YEARS * YEAR_DAYS:
            raise EnsembleError(
                f"The TOAs span MJD {mjd.min():.0f}-{mjd.max():.0f}, and the limit is {_MAX_YEARS} "
                "years. Look for a mistyped date, or choose a range with --mjd-range."
            )
        if self.n_frequencies is not None:
            return FourierBasis(float(mjd.min()), float(mjd.max()), int(self.n_frequencies))
        return FourierBasis.for_epochs(mjd, _MAX_FREQUENCIES)


def check(
    pulsars: Sequence[Pulsar],
    *,
    prior: PriorChoice = "evolving",
    terms: Collection[str] | None = None,
    n_frequencies: int | None = None,
) -> None:
    """Refuse options that do not suit these pulsars."""
    options = OptimalOptions(prior=prior, terms=terms, n_frequencies=n_frequencies)
    options.resolved_for(pulsars)
    options.basis_for(pulsars)


def default_terms(n_placed: int, n_sites: int) -> list[str]:
    """For an array in which so many pulsars have positions."""
    return ["background", "ephemeris"] * (n_placed > 1) + ["site-noise"] * (n_sites > 1)


def _sites(pulsars: Sequence[Pulsar]) -> set[str]:
    return {site for pulsar in pulsars for site in np.unique(observatory(pulsar)).tolist()}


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
