"""Putting every release's TOAs on one timing model.

A residual is the observed pulse less a model's. Adding the difference between two models' phases
gives the residual about the other model exactly, whatever their epochs, frames and kinds of orbit.
That difference is never wrapped, and each release keeps a free offset, so no turn is counted.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...signals.spectra import YEAR_DAYS
from ...timing.evaluate_shared import Evaluator, Part
from ...values.pulsar import Pulsar
from .stack import column_names

#: The delay in µs of unit DM at 1 MHz.
DISPERSION_US = 1e6 / 2.41e-4
_DM_TERM = re.compile(r"DM(\d+)")


@dataclass(frozen=True, eq=False)
class Change:
    """What one copy's residuals gain on the common model, by the part that is replaced.

    A constant is left out of the spin's part. ``mean_turns`` is that, less its whole turns.
    """

    shift_us: dict[Part, np.ndarray]
    mean_turns: float = 0.0

    @property
    def whole_us(self) -> np.ndarray:
        return self.of(self.shift_us)

    def of(self, parts: Collection[Part]) -> np.ndarray:
        # In a fixed order, so that every process rounds alike.
        return np.sum([self.shift_us[part] for part in Part if part in parts], axis=0)

    def at(self, rows: np.ndarray) -> "Change":
        return replace(self, shift_us={part: us[rows] for part, us in self.shift_us.items()})


def geometry_of(copies: Sequence[Pulsar]) -> np.ndarray:
    return np.vstack([copy.shared_model.geometry for copy in copies if copy.shared_model])


def changes_to(
    common: Evaluator, copies: Sequence[Pulsar], models: Sequence[Evaluator]
) -> list[Change]:
    """How each copy's residuals move when the common model takes the place of its own."""
    changes = []
    for copy, copy_model in zip(copies, models, strict=True):
        if copy_model is common:
            changes.append(Change(dict.fromkeys(Part, np.zeros(len(copy.mjd)))))
            continue
        new, old = (model.predict(geometry_of([copy])) for model in (common, copy_model))
        turns = new.turns - old.turns
        whole_us = (turns - turns.mean()).astype(float) * 1e6 / common.spin_hz
        shifts = {p: (old.delay_us[p] - new.delay_us[p]).astype(float) for p in new.delay_us}
        shifts[Part.SPIN] = whole_us - sum(shifts.values())
        changes.append(Change(shifts, float(turns.mean() % 1)))
    return changes


def with_columns(
    copy: Pulsar,
    removed: Collection[str],
    names: Sequence[str],
    columns: np.ndarray,
    dm_columns: np.ndarray | None = None,
) -> Pulsar:
    """The copy with these columns in front, in place of those that are removed."""
    old_names = column_names(copy)
    kept = [n for n, name in enumerate(old_names) if name not in removed]
    if (dm := copy.wideband) is not None:
        added = np.zeros_like(columns) if dm_columns is None else dm_columns
        dm = replace(dm, design=np.hstack([added, dm.design[:, kept]]))
    return replace(
        copy,
        design=np.hstack([columns, copy.design[:, kept]]),
        wideband=dm,
        info=replace(copy.info, parameters=(*names, *(old_names[n] for n in kept))),
    )


def on_one_dm(
    copies: Sequence[Pulsar], models: Sequence[Evaluator]
) -> tuple[list[Pulsar], list[str]]:
    """Give the copies the first one's DM polynomial, and name the columns that they now share.

    A polynomial for each would free a quadratic wherever a release has one band, and lose the
    spin's hold on it. Each keeps a DM offset. One that tabulates its DM needs no polynomial.
    """
    smooth = [n for n, c in enumerate(copies) if c.shared_model and not c.shared_model.tabulates_dm]
    if len(smooth) < 2:
        return list(copies), []
    terms = (_DM_TERM.fullmatch(name) for n in smooth for name in column_names(copies[n]))
    powers = np.arange(1 + max((int(term[1]) for term in terms if term), default=0))
    names = [f"DM{power or ''}" for power in powers]
    middle, changed = np.mean(copies[smooth[0]].span), list(copies)
    for n in smooth:
        copy = copies[n]
        delay_us = DISPERSION_US / copy.frequency_mhz**2
        excess = models[n].dm(copy.mjd) - models[smooth[0]].dm(copy.mjd)
        excess -= excess.mean()
        dm = copy.wideband and replace(copy.wideband, residual=copy.wideband.residual + excess)
        copy = replace(copy, residual_us=copy.residual_us + delay_us * excess, wideband=dm)
        columns = ((copy.mjd[:, None] - middle) / YEAR_DAYS) ** powers
        changed[n] = with_columns(copy, names, names, columns * delay_us[:, None], columns)
    return changed, names[1:]
