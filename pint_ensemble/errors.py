"""The package's exceptions. Every message says what is wrong and how to cure it."""

import re
import sys
import warnings
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .values.remark import Remark

#: What a terminal obeys: control codes but for tab and newline, and marks that reorder text.
_CONTROLS = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def printable(text: str) -> str:
    """Text that may come from users' files, with its control codes spelt out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


class EnsembleError(ValueError):
    """A fault in the input or the surroundings, which the user can cure."""

    def __str__(self) -> str:
        return printable(super().__str__())


class FileFormatError(EnsembleError):
    """A file that cannot be read. The message starts with ``path:line:``."""


class MissingDataError(EnsembleError):
    """A clock table or an ephemeris that is absent, or does not cover the data."""


class OutputError(EnsembleError, OSError):
    """An output that cannot be written."""


class OutOfRangeError(EnsembleError):
    """A tim file with no TOAs on the dates that were asked for."""


class EnsembleWarning(UserWarning):
    """Something that affects the result, but does not stop the work.

    ``code`` says what kind it is, and ``remark`` is the `Remark` behind it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", EnsembleWarning.of("site-clock"))
    """

    code: str | None = None
    remark: "Remark | None" = None

    @staticmethod
    @cache
    def of(code: str) -> "type[EnsembleWarning]":
        """The category of the warnings that have this code, for Python's warning filters.

        Parameters
        ----------
        code
            A `Remark`'s code, such as "site-clock".
        """
        return type("EnsembleWarning", (EnsembleWarning,), {"code": code, "__module__": __name__})

    def __reduce__(self) -> str | tuple:
        # A category from `of` cannot be found by its name.
        return super().__reduce__() if self.remark is None else (_as_warning, (self.remark,))


def warn_of(remarks: "Iterable[Remark]", stacklevel: int = 2) -> None:
    """Raise the warnings among some remarks. ``stacklevel`` counts from the caller."""
    # pint.logging.setup sends warnings to PINT's log, whose level may well hide them.
    shown_by = warnings.showwarning
    if diverted := getattr(shown_by, "__module__", None) == "pint.logging":
        warnings.showwarning = _show
    try:
        for remark in remarks:
            if remark.level == "warning":
                warnings.warn(_as_warning(remark), stacklevel=stacklevel + 1)
    finally:
        if diverted:
            warnings.showwarning = shown_by


def _show(message: Warning | str, category: type[Warning], *place: Any, **_: Any) -> None:
    print(warnings.formatwarning(message, category, *place[:2]), end="", file=sys.stderr)


def _as_warning(remark: "Remark") -> EnsembleWarning:
    raised = EnsembleWarning.of(remark.code)(printable(str(remark)))
    raised.remark = remark
    return raised
