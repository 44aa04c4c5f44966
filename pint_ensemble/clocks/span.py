"""What TOAs get from a pulsar time scale on dates that its pulsars did not measure."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..formats.text import read_lines
from ..values.remark import Remark, warning

#: Spans are written to a thousandth of a day.
_MARGIN_DAYS = 1e-3
_NUMBER = r"(\d+(?:\.\d+)?)"


def span_warnings(
    name: str, span: tuple[float, float], predicted_to: float | None, mjd: np.ndarray
) -> list[Remark]:
    """One warning for the TOAs that got a prediction, and one for those that got a constant."""
    first, last = span
    outside = (mjd < first - _MARGIN_DAYS) | (mjd > last + _MARGIN_DAYS)
    predicted = outside & (mjd > last) & (mjd <= (predicted_to or last) + _MARGIN_DAYS)
    start = f"{{count}} TOAs lie outside the measured span of {name}, MJD {first:.0f}-{last:.0f}."
    remarks = []
    if predicted.any():
        text = f"{start} They got its prediction, whose uncertainty Timescale.at gives."
        remarks.append(warning("predicted", text, count=int(predicted.sum())))
    if (held := outside & ~predicted).any():
        text = (
            f"{start} They got its reference plus the offset at the nearest end of the "
            f"{'span or of the prediction' if predicted_to else 'span'}, held constant. Update "
            "the scale, or apply or write it with predict_days."
        )
        remarks.append(warning("outside-span", text, count=int(held.sum())))
    return remarks


def file_span_warnings(name: str, path: str | Path, mjd: np.ndarray) -> list[Remark]:
    """The same for a clock file, if its comments say that it holds a pulsar scale."""
    comments = "\n".join(takewhile(lambda line: line.startswith("#"), read_lines(path)))
    if not (span := re.search(rf"^# span_mjd: {_NUMBER} {_NUMBER}", comments, re.MULTILINE)):
        return []
    until = re.search(rf"^# predicted_to_mjd: {_NUMBER}", comments, re.MULTILINE)
    measured = float(span[1]), float(span[2])
    return span_warnings(name, measured, float(until[1]) if until else None, mjd)
