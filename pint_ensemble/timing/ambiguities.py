"""Letting the TOAs choose between two meanings of a par file.

Both are tried with the file's own values. If one fits and the other misses by 5σ it wins, and
otherwise the first is assumed. (T2) means only in tempo2's files.

- (T2) DM2, with no DM_SERIES: A derivative; or else a coefficient, as before June 2020.
- (T2) FDJUMPn, with no FDJUMP_SCALE: A power of the frequency; or else a power of its logarithm.
- (T2) CM, and CHROMX: Seconds at 1400 MHz; or else PINT's unit, as in June 2023.
- (T2) a term that tempo2's orbit ignores: No effect; or else PINT's.
- (T2) FD beside an orbit: Before the orbit; or else after it, as in PINT.
- (T2) JUMP TEL x: Jumps every other site; or else jumps site x.
- (T2) JUMP in the tim file: Opens or closes a block; or else starts the par file's next JUMP.
- BINARY T2 with H3 alone, or with ECC: No Shapiro delay; or else a Shapiro delay.
- EPHVER 2 with no NE_SW: 9.961; or else 0. With one: as written; or else 9.961.
- KIN, KOM under BINARY DDK, with no header of PINT's: PINT's angles; or else the IAU's, as in
  TEMPO.
- (T2) simulated TOAs from below the horizon: No delay in the troposphere, and no remark; or else
  tempo2's delay.
"""

import copy
from typing import Any

import numpy as np
from pint.models import TimingModel
from pint.toa import TOAs

from ..formats.par.lines import Ambiguity, Line
from ..signals.spectra import YEAR_DAYS
from ..values.remark import Remark, note, warning
from .failures import cannot_evaluate
from .private.shortcuts import freeze
from .sites import find_site

_SIGMAS = 5.0
# The TOAs of a day count as one.
_DECISIVE_CHI2 = _SIGMAS**2
# So few that red noise is nearly independent from one to the next.
_STRETCHES = 6


def decide(model: TimingModel, toas: TOAs, ambiguity: Ambiguity) -> Remark:
    """Give the model the other meaning if the TOAs plainly prefer it, and say what they showed.

    Nothing is refitted, since the file's values were fitted with the right meaning.
    """
    other = copy.deepcopy(model)
    _set(other, ambiguity.lines)
    as_read, otherwise = (
        _whitened(phase_inplace(each, toas).frac, model, toas)
        for each in (copy.deepcopy(model), other)
    )
    mjd, say = np.asarray(toas.table["mjd_float"]), warning if ambiguity.warns else note
    if _beats(otherwise, as_read, mjd):
        _set(model, ambiguity.lines)
        return say("decided-by-toas", f"the TOAs show that {ambiguity.otherwise}.", ambiguity.place)
    if _beats(as_read, otherwise, mjd):
        return say("decided-by-toas", f"the TOAs show that {ambiguity.as_read}.", ambiguity.place)
    text = (
        f"the TOAs cannot tell whether {ambiguity.as_read}, as is assumed, or "
        f"{ambiguity.otherwise}. {ambiguity.cure}"
    )
    return say("assumed", text, ambiguity.place)


def are_wanted(turns: np.ndarray, model: TimingModel, toas: TOAs) -> bool:
    """Whether the TOAs plainly call for these phases to be added."""
    plain = np.asarray(phase_inplace(copy.deepcopy(model), toas).frac, dtype=float)
    added, without = (_whitened(each, model, toas) for each in (plain + turns, plain))
    return _beats(added, without, np.asarray(toas.table["mjd_float"]))


def phase_inplace(model: TimingModel, toas: TOAs) -> Any:
    """The phase of each TOA, by a model that is not wanted afterwards."""
    try:
        return model.phase(freeze(model, toas), abs_phase=False)
    except (ValueError, LookupError, AttributeError, TypeError, ArithmeticError) as error:
        raise cannot_evaluate(error) from error


def _set(model: TimingModel, lines: tuple[Line, ...]) -> None:
    for line in lines:
        value = line.value == "Y" if line.value in ("Y", "N") else float(line.value)
        (_jump(model, line) if line.selector else model[line.key]).value = value


def _jump(model: TimingModel, line: Line) -> Any:
    kind, value = line.selector
    wanted = kind.lower(), [find_site(value, "JUMP").name if kind == "TEL" else value]
    jumps = model.components["PhaseJump"].get_jump_param_objects()
    return next(jump for jump in jumps if (jump.key.lower(), jump.key_value) == wanted)


def _beats(better: np.ndarray, worse: np.ndarray, mjd: np.ndarray) -> bool:
    """Whether the difference of two meanings is plainly absent from one, and present in the other.

    A lower χ² is not enough: what a model misses for other reasons can resemble the difference.
    """
    if not np.isfinite(worse).all():
        return bool(np.isfinite(better).all())
    difference, chi2 = worse - better, better @ better
    if not worse @ worse - chi2 > _DECISIVE_CHI2 * max(chi2 / len(np.unique(np.floor(mjd))), 1):
        return False
    stretch = np.digitize(mjd, np.linspace(mjd.min(), mjd.max(), _STRETCHES + 1)[1:-1])
    fraction = np.bincount(stretch, better * difference) / (difference @ difference)
    return bool(abs(fraction.sum()) < 0.25 and _SIGMAS * np.linalg.norm(fraction) < 1)


def _whitened(phase: Any, model: TimingModel, toas: TOAs) -> np.ndarray:
    """Residuals less the slow and the yearly terms that another clock or ephemeris would add."""
    turns = np.array(phase, dtype=float)
    turns += np.asarray(toas.table["delta_pulse_number"], dtype=float)
    turns -= np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi)
    if not np.isfinite(turns).all():
        return turns
    weight = 1 / (toas.get_errors().to_value("s") * float(model.F0.value))
    years = np.asarray(toas.table["mjd_float"]) / YEAR_DAYS
    years -= years.mean()
    yearly = np.array([np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)])
    design = (np.vstack([years**0, years, years**2, yearly, years * yearly]) * weight).T
    whitened = (turns - np.round(turns)) * weight
    return whitened - design @ np.linalg.lstsq(design, whitened)[0]
