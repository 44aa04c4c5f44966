"""Keeping a model's residuals clear of the half turn, at which PINT's fitters lose count."""

import copy
from contextlib import suppress

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from ..errors import EnsembleError
from ..values.remark import Remark, warning
from .ambiguities import phase_inplace
from .refit import refit

_SAFE_TURNS = 0.4


def clear_of_wraps(model: TimingModel, toas: TOAs) -> tuple[TimingModel, list[Remark]]:
    """The model, refitted if PINT might put some TOAs on the wrong turn and a fit cures that."""
    numbered = "pulse_number" in toas.table.colnames and model.TRACK.value != "0"
    if numbered or (farthest := _farthest_turns(model, toas)) < _SAFE_TURNS:
        return model, []
    # A model that has lost phase connection is still of use to someone who means to restore it.
    with suppress(EnsembleError):
        if _farthest_turns(fitted := refit(model, toas), toas) < _SAFE_TURNS:
            text = (
                f"The par file leaves residuals of {farthest:.2f} turns, which PINT's fitters "
                "could take for the wrong pulse. The model is refitted."
            )
            return fitted, [warning("refitted", text)]
    return model, []


def _farthest_turns(model: TimingModel, toas: TOAs) -> float:
    """PINT takes the turn that is nearest to the first TOA's."""
    turns = np.array(phase_inplace(copy.deepcopy(model), toas).frac, dtype=float)
    turns += np.asarray(toas.table["delta_pulse_number"], dtype=float)
    turns -= turns[0]
    return float(np.abs(turns - np.round(turns)).max())
