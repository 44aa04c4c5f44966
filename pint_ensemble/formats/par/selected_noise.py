"""TempoNest's band and group noise: achromatic power laws in some of the TOAs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .. import noise_limits as limits
from ..text import excerpt, to_float
from .lines import Line, Sheet
from .masks import Selection

_SPECTRUM = (limits.LOG10_AMPLITUDE, limits.INDEX, replace(limits.COUNT, low=0))
_LAYOUTS = {
    "TNBANDNOISE": "low_MHz high_MHz log10_A index frequencies",
    "TNGROUPNOISE": "-flag value log10_A index frequencies",
}


@dataclass(frozen=True)
class SelectedNoise:
    """One line. It has either a band, or a flag and its value. The period defaults to the span."""

    line: Line
    band_mhz: tuple[float, float] | None
    flag: tuple[str, ...] | None
    log10_amplitude: float
    index: float
    n_frequencies: int
    period_days: float | None


def read_selected_noise(sheet: Sheet) -> tuple[SelectedNoise, ...]:
    """TNGroupSetSpan only announces the period that follows the count, so it needs no reading."""
    found = [_read(sheet, line) for line in sheet.processes if line.key in _LAYOUTS]
    return tuple(noise for noise in found if noise.n_frequencies and noise.log10_amplitude)


def _read(sheet: Sheet, line: Line) -> SelectedNoise:
    words, is_band = line.value.split(), line.key == "TNBANDNOISE"
    if len(words) not in (5, 6) or not (is_band or words[0].startswith("-")):
        raise sheet.error(
            line,
            f"{line.key} must be followed by '{_LAYOUTS[line.key]}', and not by "
            f"{excerpt(line.value)}. Correct it.",
        )
    allowed = [limits.MEGAHERTZ] * (2 * is_band) + [*_SPECTRUM, limits.PERIOD_DAYS]
    values = []
    for word, limit in zip(words[0 if is_band else 2 :], allowed, strict=False):
        values.append(to_float(word, f"{sheet.path}:{line.number}", f"a value of {line.key}"))
        if values[-1] and not limit.allows(values[-1]):
            raise sheet.error(line, limit.refusal(f"This value of {line.key}", values[-1]))
    band, flag = None, None
    if is_band:
        band, values = (values[0], values[1]), values[2:]
        if band[0] >= band[1]:
            raise sheet.error(line, f"{line.key} must give the lower frequency first. Correct it.")
    else:
        flag = (f"-{words[0].lstrip('-').lower()}", words[1])
    period = values[3] if len(values) > 3 else None
    return SelectedNoise(line, band, flag, values[0], values[1], round(values[2]), period or None)


def bind_selected_noise(
    noises: Sequence[SelectedNoise], sheet: Sheet, selection: Selection
) -> tuple[SelectedNoise, ...]:
    """Those that select some TOAs, with flags by which PINT finds them."""
    bound = []
    for noise in noises:
        selector = noise.flag or ("FREQ", *map(repr, noise.band_mhz or ()))
        if selection.rows(selector).any():
            bound.append(replace(noise, flag=noise.flag and selection.for_pint(noise.flag)))
        else:
            text = f"{noise.line.key} selects no TOAs, and has no effect."
            sheet.note("selects-nothing", noise.line, text)
    return tuple(bound)
