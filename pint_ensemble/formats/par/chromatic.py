"""Delays that depend on frequency or come and go, from tempo2's keywords to PINT's components."""

import math
from dataclasses import replace

import numpy as np

from ..tim.file import TimFile
from .lines import Line, Sheet

#: The delay in seconds of a unit of DM at 1 MHz, as TEMPO, tempo2 and PINT all have it.
DISPERSION_S = 1 / 2.41e-4

_YEAR_DAYS = 365.25
_LAST_MJD = 99999.0
# How closely the steps of DMX follow the lines of a DMMODEL, as a share of each TOA's uncertainty.
_STEP_ERROR = 0.25


def convert_chromatic(sheet: Sheet) -> None:
    """Everything here but DMMODEL, which has to wait for the TOAs."""
    _annual_dm(sheet)
    _check_dmmodel(sheet)
    _events(sheet)
    for key in sheet.matching(r"CHROMX.*"):
        sheet.note("converted", key, "CHROMX is read as CMX.")
        sheet.rename(key, key.replace("CHROMX", "CMX"))
    if sheet.tempo2 and (terms := sheet.matching(r"CM\d\d?")):
        for key in terms:
            sheet.single[key] = sheet.single[key].scaled(math.factorial(int(key[2:])))
            sheet.note(
                "converted", key, "converted from a polynomial's coefficient to a derivative."
            )
        if "CMEPOCH" not in sheet and (epoch := sheet.word("DMEPOCH") or sheet.word("PEPOCH")):
            sheet.put("CMEPOCH", epoch)
    if sheet.matching(r"TNCHROMAMP|CMX_\d+") and "CM" not in sheet:
        sheet.put("CM", 0)  # PINT keeps the chromatic index with this.
    if scale := sheet.single.pop("FDJUMP_SCALE", None):
        if any(line.key.startswith("FDJUMP") and line.key != "FDJUMPDM" for line in sheet.masks):
            sheet.put("FDJUMPLOG", "N" if scale.value == "LINEAR" else "Y")
        sheet.note("converted", scale, "FDJUMP_SCALE is read as FDJUMPLOG.")


def _annual_dm(sheet: Sheet) -> None:
    if not (keys := sheet.matching("DM_[SC]1YR")):
        return
    if sheet.matching("DMWX.*") or "DMEPOCH" not in sheet:
        raise sheet.error(keys[0], "annual DM terms need DMEPOCH and no DMWX lines. Correct this.")
    sheet.put("DMWXEPOCH", sheet.word("DMEPOCH"))
    sheet.put("DMWXFREQ_0001", 1 / _YEAR_DAYS)
    for key, new in (("DM_S1YR", "DMWXSIN_0001"), ("DM_C1YR", "DMWXCOS_0001")):
        if key in sheet:
            sheet.note("converted", key, "the annual DM terms are carried over to DMWaveX.")
            sheet.rename(key, new)
        else:
            sheet.put(new, 0)


def _check_dmmodel(sheet: Sheet) -> None:
    if "DMMODEL" not in sheet or not sheet.nodes:
        for line in [*sheet.nodes, *map(sheet.single.pop, sheet.matching("DMMODEL|CONSTRAIN"))]:
            sheet.note("ignored", line, "ignored, as a DM model needs both DMMODEL and its nodes.")
        sheet.nodes.clear()
        return
    if sheet.word("DMMODEL") != "DM":
        sheet.put("DM", sheet.word("DMMODEL"), free=False)
        sheet.note(
            "converted", "DMMODEL", "the value of DMMODEL takes the place of DM, as in tempo2."
        )
    for key in sheet.matching(r"DMX.*"):
        sheet.note("ignored", sheet.single.pop(key), "DMX is ignored beside DMMODEL, as in tempo2.")
    sheet.approximate = True


def _events(sheet: Sheet) -> None:
    for key in sheet.matching(r"EXPEP_\d+"):
        if (index := key.replace("EP_", "INDEX_")) not in sheet:
            sheet.put(index, -2)
    for key in sheet.matching(r"GAUSEP_\d+"):
        n = key.removeprefix("GAUSEP_")
        amplitude, width = sheet.number(f"GAUSAMP_{n}"), abs(sheet.number(f"GAUSSIG_{n}"))
        if not (amplitude and width):
            continue
        sheet.note("converted", key, "the Gaussian event is carried over to CHROMGAUSS.")
        # tempo2 adds the event to the phase, and PINT to the delay.
        sheet.put(f"CHROMGAUSS_SIGN_{n}", -math.copysign(1, amplitude))
        for old, new, value in (
            ("EP", "EPOCH", sheet.word(key)),
            ("AMP", "LOGAMP", math.log10(abs(amplitude))),
            ("SIG", "LOGSIG", math.log10(width)),
            ("INDEX", "CHROMIDX", -sheet.number(f"GAUSINDEX_{n}")),
        ):
            sheet.put(f"CHROMGAUSS_{new}_{n}", value, sheet.is_free(f"GAUS{old}_{n}"))
            sheet.single.pop(f"GAUS{old}_{n}", None)
    for key in sheet.matching(r"GAUS.*"):
        sheet.give_up(sheet.single.pop(key), "the event lacks an epoch, an amplitude or a width")


def convert_dmmodel(sheet: Sheet, tim: TimFile) -> None:
    """Turn tempo2's straight lines between nodes into PINT's DMX, which has only steps.

    Each node gets a window around it, which is fitted if the nodes are. Narrow windows, never
    fitted, are laid over those wherever a TOA could tell the slope from the step.
    """
    if not sheet.nodes:
        return
    model, constrained = sheet.single.pop("DMMODEL"), sheet.single.pop("CONSTRAIN", None)
    node_mjd, node_dm = np.array(sorted(list(map(float, n.value.split())) for n in sheet.nodes)).T
    sheet.nodes = []
    order = np.argsort(tim.mjd, kind="stable")
    mjd = tim.mjd[order]
    frequency = np.where(tim.frequency_mhz > 0, tim.frequency_mhz, np.inf)
    dm_error = (1e-6 * tim.error_us * frequency**2 / DISPERSION_S)[order]

    # Windows part only between observations, so that no TOA is on an edge.
    starts = np.flatnonzero(np.diff(mjd, prepend=-np.inf) > 0.1)
    edges = np.r_[0.0, (mjd[starts[1:]] + mjd[starts[1:] - 1]) / 2, _LAST_MJD]
    node_of = np.searchsorted((node_mjd[1:] + node_mjd[:-1]) / 2, mjd[starts])
    rest = np.interp(mjd[starts], node_mjd, node_dm) - node_dm[node_of]
    slack = _STEP_ERROR * np.minimum.reduceat(dm_error, starts)
    weight = np.bincount(node_of, np.add.reduceat(dm_error**-2.0, starts))
    # tempo2 holds the nodes' mean. To hold the best-known node has the same effect on a fit.
    held = weight.argmax() if constrained or sheet.is_free("DM") else None

    windows, steps = [], []
    for node in np.unique(node_of):
        first, last = np.searchsorted(node_of, [node, node + 1])
        windows.append((first, last, node_dm[node], model.free and node != held))
        found = _steps(rest[first:last], slack[first:last])
        steps += [(first + begin, first + end, value, False) for begin, end, value in found]
    for index, (first, last, value, free) in enumerate(windows + steps, 1):
        line = Line(f"DMX_{index:04}", repr(float(value)), bool(free))
        sheet.single[line.key] = replace(line, number=model.number)
        sheet.put(f"DMXR1_{index:04}", f"{max(edges[first], mjd[0] - 1):.5f}")
        sheet.put(f"DMXR2_{index:04}", f"{min(edges[last], mjd[-1] + 1):.5f}")
    sheet.note(
        "converted",
        model,
        f"DMMODEL is carried over to DMX: {len(windows)} windows around its nodes, and "
        f"{len(steps)} fixed ones for the slopes between them.",
    )
    if constrained:
        sheet.note(
            "converted",
            constrained,
            "CONSTRAIN is met by holding one window. tempo2 counts each constraint in NTOA.",
        )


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
