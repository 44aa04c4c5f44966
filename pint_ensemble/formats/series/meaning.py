"""The sign and the unit of one column. Words that leave either in doubt are refused."""

from ...errors import FileFormatError
from ..text import excerpt
from . import heading
from .heading import Difference
from .rows import Rows

_EXAMPLE = "as in 'LAB - TT(TAI) [ns]'"


def stated_by(
    where: str, title: str, notes: list[str], given: list[str], *, unit_given: bool
) -> tuple[Difference | None, str | None]:
    """The column's own title is believed before the lines above it."""
    title, notes = heading.tidy_names(title), [heading.tidy_names(line) for line in notes]
    differences = heading.differences_in(title, given, title=True) or {
        found for line in notes for found in heading.differences_in(line, given)
    }
    units = heading.units_in(title, title=True)
    other_units = [heading.foreign_unit(title), heading.altered_unit(title)]
    other_units.append(heading.says_frequency_data(title))
    if not units:
        units = heading.units_in("\n".join(notes))
        for line in notes:
            if heading.differences_in(line, given) or "unit" in line.lower():
                other_units.append(heading.altered_unit(line))
            # A line of titles may speak of frequencies in another column.
            if not title or title not in line or len(line.split()) == 2:
                other_units.append(heading.says_frequency_data(line))
    for other in filter(None, other_units):
        raise FileFormatError(
            f"{where}: the offsets are in {excerpt(other)}. Give them as times, in s, ms, us, ns "
            "or ps."
        )
    for line in [title, *notes] if not units and not unit_given else []:
        if heading.mentions_frequency(line):
            raise FileFormatError(
                f"{where}: {excerpt(line)} suggests frequencies, and no unit of time is stated. If "
                "the numbers are time offsets, give unit= (--unit on the command line)."
            )
    for stated in ([" - ".join(pair) for pair in differences], units):
        if len(stated) > 1:
            raise FileFormatError(
                f"{where}: the heading speaks of {' and of '.join(sorted(stated))}. Title the "
                f"column with the one that holds, {_EXAMPLE}."
            )
    for line in [title, *notes] if len(given) == 2 and not differences else []:
        if heading.hints_at_other_sign(line, *given):
            raise FileFormatError(
                f"{where}: {excerpt(line)} suggests that the numbers are not {' - '.join(given)}. "
                f"Write there which clock minus which they are, {_EXAMPLE}. If it says so already, "
                "spell name= and against= (--series) as it does."
            )
    return next(iter(differences), None), next(iter(units), None)


def stated_in_rows(
    rows: Rows, column: int, title: str, given: list[str], *, unit_given: bool
) -> tuple[Difference | None, str | None]:
    """What the heading states, if units beside the numbers and later headings agree with it."""
    difference, unit = stated_by(
        f"{rows.path}:1", title, rows.heading, given, unit_given=unit_given
    )

    def changed(number: int) -> FileFormatError:
        return FileFormatError(
            f"{rows.path}:{number}: this line gives other clocks or another unit than those above "
            "it. Make the whole file one series."
        )

    for number, cells in zip(rows.numbers, rows.cells, strict=True):
        word = "".join(cells[column + 1 : column + 2])
        for own in heading.units_in(word, title=True) if word.isalpha() else ():
            if (unit := unit or own) != own:
                raise changed(number)
    for number, line in rows.later_comments.items():
        later, units = heading.differences_in(line, given), heading.units_in(line)
        if (
            difference
            and line not in rows.heading
            and (difference[::-1] in later or (difference in later and unit and units - {unit}))
        ):
            raise changed(number)
    return difference, unit
