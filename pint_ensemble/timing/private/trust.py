"""Which shortcuts hold with the PINT that is installed.

Tests hold them for `TESTED`. With any other release each is tried once against PINT's public way,
on a few TOAs, and that way is taken for the rest of the process if the two differ.
"""

from collections.abc import Callable, Hashable

import pint

from ...values.remark import Remark, note

TESTED = ("1.1.5", "1.1.6", "1.1.7", "1.1.8")

_verdicts: dict[tuple[str, Hashable], bool] = {}


def holds(purpose: str, agrees: Callable[[], object], kind: Hashable = None) -> bool:
    """Whether to take the shortcut for this purpose, and for this kind of input."""
    return pint.__version__ in TESTED or confirmed(purpose, agrees, kind)


def confirmed(purpose: str, agrees: Callable[[], object], kind: Hashable = None) -> bool:
    """The same whatever the release, for a check that costs nothing or is of another library."""
    if (purpose, kind) not in _verdicts:
        try:
            _verdicts[purpose, kind] = bool(agrees())
        except Exception:  # A changed library can raise anything. The public way raises its own.
            _verdicts[purpose, kind] = False
    return _verdicts[purpose, kind]


def slower_ways() -> list[Remark]:
    """A note of the shortcuts that this process has given up."""
    purposes = sorted({purpose for (purpose, _), good in _verdicts.items() if not good})
    text = (
        f"With PINT {pint.__version__} and the libraries beside it, the quick way of "
        f"{' and of '.join(purposes)} does not hold, so the public, slower way was used."
    )
    return [note("slower-way", text)] if purposes else []
