"""tempo2's DMMODEL: offsets of DM at nodes, joined by straight lines."""

from dataclasses import dataclass

import numpy as np

from ..tim.file import TimFile
from .chromatic import DISPERSION_S
from .lines import Sheet

_MAX_NODES = 2000
# How closely windows of DMX follow the lines, and how far apart two TOAs must be to be parted.
_STEP_ERROR_S = 5e-10
_PARTED_DAYS = 1e-3


@dataclass(frozen=True, eq=False)
class DmNodes:
    """The nodes, and the TOAs at which a stand-in has to agree with their lines.

    Attributes
    ----------
    mjd, dm, free
        Each node's date in UTC, its offset, and whether that is fitted.
    constrained
        Whether a node is held for the sake of a CONSTRAIN line.
    toa_mjd, toa_mhz
        The TOAs, in order of time.
    """

    mjd: np.ndarray
    dm: np.ndarray
    free: np.ndarray
    constrained: bool
    toa_mjd: np.ndarray
    toa_mhz: np.ndarray

    def share(self, node: int, mjd: np.ndarray) -> np.ndarray:
        """How much of one node's offset applies on each date."""
        return np.interp(mjd, self.mjd, np.arange(len(self.mjd)) == node)

    def as_windows(self) -> list[tuple[float, float, float, bool]]:
        """The first date, last date, value and fit flag of DMX windows with the same delays.

        Each node gets a window around it. Fixed ones are laid over those for the slopes.
        """
        mjd = self.toa_mjd
        starts = np.flatnonzero(np.diff(mjd, prepend=-np.inf) > _PARTED_DAYS)
        edges = np.r_[mjd[0] - 1, (mjd[starts[1:]] + mjd[starts[1:] - 1]) / 2, mjd[-1] + 1]
        middle = (mjd[starts] + np.maximum.reduceat(mjd, starts)) / 2
        node_of = np.searchsorted((self.mjd[1:] + self.mjd[:-1]) / 2, middle)
        rest = np.interp(middle, self.mjd, self.dm) - self.dm[node_of]
        slack = _STEP_ERROR_S * np.minimum.reduceat(self.toa_mhz, starts) ** 2 / DISPERSION_S
        windows, steps = [], []
        for node in np.unique(node_of):
            first, last = np.searchsorted(node_of, [node, node + 1])
            windows.append((edges[first], edges[last], self.dm[node], bool(self.free[node])))
            for begin, end, value in _steps(rest[first:last], slack[first:last]):
                steps.append((edges[first + begin], edges[first + end], value, False))
        return windows + steps


def check_dmmodel(sheet: Sheet) -> None:
    """All that can be done without the TOAs."""
    if "DMMODEL" not in sheet or not sheet.nodes:
        for line in [*sheet.nodes, *map(sheet.single.pop, sheet.matching("DMMODEL|CONSTRAIN"))]:
            sheet.note("ignored", line, "ignored, as a DM model needs both DMMODEL and its nodes.")
        sheet.nodes.clear()
        return
    if len(sheet.nodes) > _MAX_NODES:
        raise sheet.error(
            sheet.nodes[_MAX_NODES], f"a DMMODEL has at most {_MAX_NODES:,} nodes. Use fewer."
        )
    dates = set()
    for line in sheet.nodes:
        if (date := float(line.value.split()[0])) in dates:
            raise sheet.error(line, "there is a node on this date already. Remove one.")
        dates.add(date)
    if sheet.word("DMMODEL") != "DM":
        sheet.put("DM", sheet.word("DMMODEL"), free=False)
        sheet.note(
            "converted", "DMMODEL", "the value of DMMODEL takes the place of DM, as in tempo2."
        )
    for key in sheet.matching(r"DMX.*"):
        sheet.note("ignored", sheet.single.pop(key), "DMX is ignored beside DMMODEL, as in tempo2.")


def bind_dmmodel(sheet: Sheet, tim: TimFile) -> DmNodes | None:
    """The nodes, of which those are free that the TOAs can tell from DM and DM1."""
    if not sheet.nodes:
        return None
    model, constraint = sheet.single.pop("DMMODEL"), sheet.single.pop("CONSTRAIN", None)
    mjd, dm = np.array(sorted(list(map(float, n.value.split())) for n in sheet.nodes)).T
    order = np.argsort(tim.mjd, kind="stable")
    mhz = np.where(tim.frequency_mhz > 0, tim.frequency_mhz, 1e9)
    nodes = DmNodes(mjd, dm, np.zeros(len(mjd), bool), bool(constraint), tim.mjd[order], mhz[order])
    precision = (tim.error_us * mhz**2)[order] ** -2.0
    weight = np.array([nodes.share(node, nodes.toa_mjd) @ precision for node in range(len(mjd))])
    nodes.free[:] = model.free & (weight > 0)
    # tempo2 holds the nodes' mean, and their slope if DM1 is fitted. Holding the best-known
    # nodes leaves the same shapes to the fit.
    covered = mjd[0] <= nodes.toa_mjd[0] and nodes.toa_mjd[-1] <= mjd[-1]
    held = int(nodes.constrained or sheet.is_free("DM")) + int(covered and sheet.is_free("DM1"))
    nodes.free[np.argsort(-weight)[:held]] = False
    sheet.note(
        "converted", model, f"the {len(mjd)} nodes of DMMODEL are the parameters DMOFF_0001..."
    )
    if constraint:
        sheet.note(
            "converted",
            constraint,
            "CONSTRAIN is met by holding one node. tempo2 counts each constraint in NTOA.",
        )
    return nodes


def _steps(values: np.ndarray, slack: np.ndarray) -> list[tuple[int, int, float]]:
    """The fewest runs over which a constant is within the slack of each value, save those of 0."""
    runs, begin = [], 0
    while begin < len(values):
        low = np.maximum.accumulate((values - slack)[begin:])
        high = np.minimum.accumulate((values + slack)[begin:])
        length = max(int(np.count_nonzero(low <= high)), 1)
        if not low[length - 1] <= 0 <= high[length - 1]:
            runs.append((begin, begin + length, (low[length - 1] + high[length - 1]) / 2))
        begin += length
    return runs
