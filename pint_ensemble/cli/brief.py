"""What a command that makes a scale prints: the result, and then its remarks by kind."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..values.remark import Level, Remark, warning

if TYPE_CHECKING:
    from ..timescale.scale import Timescale

#: So few warnings, or notes, are given whole.
_FEW = 3
_PULSARS_NAMED = 3


@contextmanager
def held_warnings() -> Iterator[list[Remark]]:
    """Keep warnings for `tell`. Any that are left are shown at the end, for an error may follow."""
    held: list[Remark] = []

    def hold(message: Warning | str, *_: object, **__: object) -> None:
        held.append(getattr(message, "remark", None) or warning("uncoded", str(message)))

    shown_by, warnings.showwarning = warnings.showwarning, hold
    try:
        yield held
    finally:
        warnings.showwarning = shown_by
        _warn(map(str, held))


def tell(scale: "Timescale", held: list[Remark], out: Path) -> None:
    """Print the verdict, the warnings and the notes of a scale that was written to ``out``."""
    details = out / ("report.html" if (out / "report.html").exists() else "summary.json")
    print(str(scale).partition("\n")[0])
    remarks = scale.remarks
    # The report lacks some warnings, such as those on the output folder, so they are not cut.
    stored = {(remark.code, remark.text) for remark in remarks}
    others = [str(remark) for remark in held if (remark.code, remark.text) not in stored]
    raised = {remark.code for remark in held}
    held.clear()
    _warn([*in_brief([r for r in remarks if r.code in raised], "warning", details), *others])
    for line in in_brief(remarks, "note", details):
        print(line)


def in_brief(remarks: Sequence[Remark], level: Level, details: Path) -> list[str]:
    """If there are many of this level, one sentence for each code."""
    remarks = [remark for remark in remarks if remark.level == level]
    if len(remarks) <= _FEW:
        return list(map(str, remarks))
    kinds: dict[str, list[Remark]] = {}
    for remark in remarks:
        kinds.setdefault(remark.code, []).append(remark)
    lines = [
        f"{code}{f' (the first of {len(alike)})' * (len(alike) > 1)}: {_opening(alike[0])}"
        for code, alike in kinds.items()
    ]
    return [*lines, f"All {len(remarks)} {level}s are in full in {details}."]


def _opening(remark: Remark) -> str:
    """Its first sentence, without its places or a long list of pulsars."""
    count = len(remark.pulsars)
    who = remark.pulsars if count <= _PULSARS_NAMED else (f"{count} pulsars",)
    text = re.split(r"(?<=\.) (?=[A-Z])", remark.text, maxsplit=1)[0]
    return str(replace(remark, text=text, pulsars=who, places=(), unlisted=0))


def _warn(lines: Iterable[str]) -> None:
    sys.stdout.flush()  # In a log of both streams, the result must still come first.
    for line in lines:
        print(f"warning: {line}", file=sys.stderr)
