"""The warning that goes with every use of TT(PT2026), whose values may not be corrected."""

from collections.abc import Iterable

import numpy as np

from ..formats.clockfile import read_realization
from ..formats.first_scale import CLOCK_FILE, FIRST_NAME
from ..values.clocktable import ClockTable
from ..values.remark import Remark, warning
from .tables import SHIPPED

SUPERSEDED = warning(
    "superseded",
    "TT(PT2026) has an excursion at MJD 50209 that is a fault of Parkes's clock, and not of TT. "
    "Use its successor TT(PT2026B), unless you are repeating earlier work.",
)
_AROUND_EXCURSION_MJD = np.array([50109.0, 50209.0, 50309.0])


def superseded_warnings(tables: Iterable[ClockTable | None]) -> list[Remark]:
    """It is known by its values, for users may have built a scale of their own with that name."""
    for table in tables:
        if table is not None and FIRST_NAME.upper() in table.name:
            shipped = read_realization(SHIPPED / FIRST_NAME / CLOCK_FILE)
            if np.allclose(table(_AROUND_EXCURSION_MJD), shipped(_AROUND_EXCURSION_MJD), 0, 1e-3):
                return [SUPERSEDED]
    return []
