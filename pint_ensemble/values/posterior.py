"""What the optimal method stores, so that it can filter again without the TOAs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .epochs import ReducedPulsar

#: A name, a fixed (log10 amplitude, index), or several such that add up.
PriorChoice = str | tuple[float, float] | tuple[tuple[float, float], ...]
SPECTRUM_QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)
#: The fields that stored folders and earlier pickles know by other names.
STORED_NAMES = {"per_pulsar": "each", "combined": "whole", "log_amplitude_drop": "trend"}


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredPosterior:
    """Each pulsar's likelihood of the clock, and the spectra that were inferred.

    A likelihood is a matrix of whitened rows [F r], whose products are FᵀPF and FᵀPr.

    Attributes
    ----------
    pulsars, prior, n_frequencies
        The pulsars in the order of the arrays, and the clock's prior and basis.
    combined
        The likelihood of the clock's smooth part, with all else integrated out.
    total, per_pulsar
        For typical spectra: the array's likelihood of the smooth part and the events, and what it
        would lose without each pulsar. Formats 1 and 2 have no ``total``. Each pulsar's rows are
        then its own, with further columns for other signals, of unit prior variance.
    events
        A column for each event that was drawn: its kind, date, width, rms size and mean size.
    reduced, terms
        In a small array, all that is needed to infer the scale again.
    axes
        The columns F as mixtures of the sines and cosines, one a row. None means those themselves.
    spectrum_us2_day
        `SPECTRUM_QUANTILES` of the clock's one-sided power at each frequency, over the span.
    log_amplitude_drop
        How far the logarithm of the clock's noise amplitude falls over each half of the span.
    red_variance_us2
        The posterior mean variance of each pulsar's fitted red noise at each frequency.
    """

    pulsars: list[str]
    prior: PriorChoice
    n_frequencies: int
    per_pulsar: list[np.ndarray]
    spectrum_us2_day: np.ndarray
    red_variance_us2: np.ndarray
    combined: np.ndarray | None = None
    axes: np.ndarray | None = None
    total: np.ndarray | None = None
    events: np.ndarray | None = None
    reduced: list[ReducedPulsar] | None = None
    terms: tuple[str, ...] = ()
    log_amplitude_drop: tuple[float, float] = (0.0, 0.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "each" in state:
            state.pop("events", None)
        renamed = {name: state.pop(old) for name, old in STORED_NAMES.items() if old in state}
        vars(self).update(state | renamed)
