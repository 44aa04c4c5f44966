"""Linear interpolation as a matrix."""

import numpy as np
from scipy import sparse


def interpolation(known: np.ndarray, wanted: np.ndarray) -> sparse.csr_array:
    """The matrix that does ``np.interp(wanted, known, values)``."""
    if len(known) == 1 or not len(wanted):
        return sparse.csr_array(np.ones((len(wanted), len(known))))
    from scipy.interpolate import BSpline  # Slow to import, and a cached build needs none of it.

    knots = np.r_[known[0], known, known[-1]]
    return BSpline.design_matrix(np.clip(wanted, known[0], known[-1]), knots, 1)
