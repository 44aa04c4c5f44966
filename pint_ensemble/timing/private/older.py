"""Faults of the older releases of PINT that we support, which are mended or else reported."""

import re
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
import pint
from astropy.utils import minversion

from ...values.remark import Remark, warning

#: PINT skips a line that it does not know.
_NEW_IN_1_1_8 = re.compile(r"^(A1DOT2|BINARY2|TDSW\w+)\s+(?![-+0.]+(e\S+)?(\s+0\b.*)?$)", re.M)


def require_known(par_text: str) -> None:
    """Refuse a parameter that this PINT would leave out."""
    if not minversion(pint, "1.1.8") and (found := _NEW_IN_1_1_8.search(par_text)):
        raise ValueError(f"{found[1]} needs PINT 1.1.8 or later, and this is {pint.__version__}")


def mend_spans(model: Any) -> None:
    """PINT 1.1.5 mixes years with seconds, and raises, when a noise process is given a span."""
    if not minversion(pint, "1.1.6"):
        for component in model.NoiseComponent_list:
            if hasattr(component, "get_time_frequencies"):
                component.get_time_frequencies = _InHertz(component)


def known_faults(model: Any, sites: np.ndarray) -> list[Remark]:
    """A warning for each way in which a later PINT times this pulsar differently."""
    ddh = "BinaryDDH" in model.components and not model.STIGMA.frozen
    faults = (
        ("1.1.6", ddh, "a wrong derivative for STIGMA in the DDH model"),
        ("1.1.6", "gmrt" in sites, "an outdated position for the GMRT"),
        ("1.1.7", any("jb_mkii" in site for site in sites), "no clock tables for the Mark II"),
        ("1.1.7", "FDJumpDM" in model.components, "the opposite sign for FDJUMPDM"),
    )
    return [
        warning("older-pint", f"PINT {pint.__version__} has {fault}. Install {mended} or later.")
        for mended, applies, fault in faults
        if applies and not minversion(pint, mended)
    ]


@dataclass(eq=False, repr=False)
class _InHertz:
    component: Any

    def __call__(self, toas: Any) -> tuple[np.ndarray, np.ndarray]:
        seconds, frequency = type(self.component).get_time_frequencies(self.component, toas)
        return seconds, u.Quantity(frequency, u.Hz).value
