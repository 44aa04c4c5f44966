"""What a written time scale tells those who load it."""

import shlex
from collections.abc import Iterable
from pathlib import Path


def corrected_reference(lines: Iterable[str]) -> str | None:
    """The reference that the comments of one of our own clock files name."""
    header = dict(line[2:].strip().partition(": ")[::2] for line in lines if line.startswith("# "))
    return header.get("reference") if "pulsars" in header else None


def how_to_load(name: str, directory: str | Path) -> str:
    """The lines that put TOAs on a written time scale, and keep them there after a refit.

    PINT's fitters write the clock's name into the par file, and PINT reads back only a name that
    starts with BIPM. It also takes CLK, the only spelling that tempo2 knows.
    """
    return f"""\
Put this line in the par file, in place of any CLOCK or CLK line:
    CLK TT(BIPM_{name})
With pint_ensemble:
    model, toas = pe.get_model_and_toas("a.par", "a.tim", clock_dirs=[{str(directory)!r}])
With unmodified PINT, after  export PINT_CLOCK_OVERRIDE={shlex.quote(str(directory))}
    model, toas = pint.models.get_model_and_toas("a.par", "a.tim")"""
