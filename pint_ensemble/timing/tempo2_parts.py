"""What tempo2's timing model has and PINT's lacks, as components that PINT's fitters can use.

Neither is registered with PINT, so only the models that are made here have them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pint import dmu
from pint.models import TimingModel, binary_ell1
from pint.models.dispersion_model import Dispersion
from pint.models.parameter import floatParameter
from pint.toa import TOAs

from ..formats.par.dmmodel import DmNodes


class DispersionNodes(Dispersion):
    """Offsets of DM at nodes, joined by straight lines: tempo2's DMMODEL."""

    category = "dispersion_dmx"

    def __init__(self, nodes: DmNodes) -> None:
        super().__init__()
        self.dm_nodes = nodes
        for number, (mjd, dm, free) in enumerate(zip(nodes.mjd, nodes.dm, nodes.free, strict=True)):
            self.add_param(
                floatParameter(
                    name=f"DMOFF_{number + 1:04}",
                    value=float(dm),
                    units=dmu,
                    frozen=not free,
                    description=f"Offset of DM at MJD {mjd}",
                    convert_tcb2tdb=False,
                )
            )
        self.dm_value_funcs += [self.dm_value]
        self.delay_funcs_component += [self.nodes_delay]

    def setup(self) -> None:
        super().setup()
        for name in self.params:
            self.register_deriv_funcs(self.d_delay_d_dmparam, name)
            self.register_dm_deriv_funcs(self.d_dm_d_node, name)

    def dm_value(self, toas: TOAs) -> Any:
        nodes = self._as_fitted()
        return np.interp(np.asarray(toas.table["mjd_float"]), nodes.mjd, nodes.dm) * dmu

    def nodes_delay(self, toas: TOAs, acc_delay: Any = None) -> Any:
        return self.dispersion_type_delay(toas)

    def d_dm_d_node(self, toas: TOAs, name: str, acc_delay: Any = None) -> Any:
        mjd = np.asarray(toas.table["mjd_float"])
        return self.dm_nodes.share(self.params.index(name), mjd) * dmu / dmu

    def print_par(self, format: str = "pint") -> str:
        """Lines for both programs: PINT skips DMMODEL, and tempo2 skips the DMX beside it."""
        nodes = self._as_fitted()
        lines = [f"DMMODEL DM {int(nodes.free.any())}"]
        for name, mjd, dm in zip(self.params, nodes.mjd.tolist(), nodes.dm.tolist(), strict=True):
            lines.append(f"DMOFF {mjd!r} {dm!r} {getattr(self, name).uncertainty_value or 0:.6g}")
        lines += ["CONSTRAIN DMMODEL"] * nodes.constrained
        windows = [] if format.lower() == "tempo2" else nodes.as_windows()
        for number, (first, last, dm, free) in enumerate(windows, 1):
            lines.append(f"DMX_{number:04} {dm:.12e} {int(free)}")
            lines += [f"DMXR1_{number:04} {first:.6f}", f"DMXR2_{number:04} {last:.6f}"]
        return "\n".join([*lines, ""])

    def _as_fitted(self) -> DmNodes:
        parameters = [getattr(self, name) for name in self.params]
        dm = np.array([parameter.value for parameter in parameters], dtype=float)
        return replace(self.dm_nodes, dm=dm, free=np.array([not p.frozen for p in parameters]))


class BinaryELL1H(binary_ell1.BinaryELL1H):
    """PINT's orbit, under the name by which models find it, with as few harmonics as asked for."""

    def setup(self) -> None:
        asked = self.NHARMS.value
        super().setup()
        self.NHARMS.value = asked
        self.update_binary_object(None)


def keep_harmonics(model: TimingModel, count: int) -> None:
    """Beside H4, PINT raises NHARMS to 7 whenever a model is set up."""
    orbit = model.components["BinaryELL1H"]
    orbit.__class__, orbit.NHARMS.value = BinaryELL1H, count
    orbit.setup()
