"""What each pulsar contributes to the clock, once everything else is held at a typical value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ...values.pulsar import Pulsar
from .joint import clock_sums
from .sampler import posterior_factor
from .sums import PulsarSums
from .terms import Term


def shares(
    pulsars: Sequence[Pulsar],
    sums: Sequence[PulsarSums],
    terms: Sequence[Term],
    states: list[np.ndarray],
    red_variance_us2: np.ndarray,
) -> dict[str, Any]:
    """The arrays from which `StoredSums` filters again, given the spectra.

    Each pulsar's sums have the optional terms' most probable signals taken out. The array's own
    sums have those terms integrated out. All are in the sines and cosines, whose meaning does not
    depend on how an SVD falls out.
    """
    basis, size = terms[0].family.basis, sum(term.size for term in terms)
    clock = slice(basis.size)
    own = [
        pulsar.with_red(basis.root(variance) if pulsar.red else None)
        for pulsar, variance in zip(sums, red_variance_us2, strict=True)
    ]
    information, signal = np.zeros((size, size)), np.zeros(size)
    for placed, (matrix, vector) in zip(sums, own, strict=True):
        information[np.ix_(placed.place, placed.place)] += matrix
        signal[placed.place] += vector
    others = linalg.cho_solve((posterior_factor(information, terms, states), True), signal)
    others[clock] = 0

    def in_fourier(matrix: np.ndarray) -> np.ndarray:
        return basis.to_fourier(basis.to_fourier(matrix[clock, clock]).T)

    cleaned = [v[clock] - m[clock] @ others[p.place] for p, (m, v) in zip(sums, own, strict=True)]
    arrays: dict[str, Any] = {
        "information": np.array([in_fourier(matrix) for matrix, _ in own]),
        "signal": basis.to_fourier(np.array(cleaned)),
    }
    if len(terms) > 1:
        matrix, vector = clock_sums(information, signal, terms, states)
        arrays |= {
            "array_information": in_fourier(matrix),
            "array_signal": basis.to_fourier(vector),
            "other_terms_us": {},
        }
        for pulsar, placed in zip(pulsars, sums, strict=True):
            columns = np.hstack([term.columns(pulsar)[0] for term in terms])
            arrays["other_terms_us"][pulsar.name] = columns @ others[placed.place]
    return arrays
