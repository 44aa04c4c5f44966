"""The package's exceptions. Every message says what is wrong and how to cure it."""

import warnings
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .values.remark import Remark


class EnsembleError(ValueError):
    """A fault in the input or the surroundings, which the user can cure."""


class FileFormatError(EnsembleError):
    """A file that cannot be read. The message starts with ``path:line:``."""


class MissingDataError(EnsembleError):
    """A clock table or an ephemeris that is absent, or does not cover the data."""


class OutputError(EnsembleError, OSError):
    """An output that cannot be written."""


class EnsembleWarning(UserWarning):
    """Something that affects the result, but does not stop the work.

    ``code`` says what kind it is, and ``remark`` is the `Remark` behind it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", EnsembleWarning.of("clock-gap"))
    """

    code: str | None = None
    remark: "Remark | None" = None

    @staticmethod
    @cache
    def of(code: str) -> "type[EnsembleWarning]":
        """The category of the warnings that have this code, for Python's warning filters."""
        return type("EnsembleWarning", (EnsembleWarning,), {"code": code, "__module__": __name__})

    def __reduce__(self) -> str | tuple:
        # A category from `of` cannot be found by its name.
        return super().__reduce__() if self.remark is None else (_as_warning, (self.remark,))


def warn_of(remarks: "Iterable[Remark]", stacklevel: int = 2) -> None:
    """Raise the warnings among some remarks. ``stacklevel`` counts from the caller."""
    for remark in remarks:
        if remark.level == "warning":
            warnings.warn(_as_warning(remark), stacklevel=stacklevel + 1)


def _as_warning(remark: "Remark") -> EnsembleWarning:
    raised = EnsembleWarning.of(remark.code)(str(remark))
    raised.remark = remark
    return raised
