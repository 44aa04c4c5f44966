"""Telling PINT's own account of a failure from an accident inside it."""

import traceback

from ..errors import EnsembleError


def pints_reason(error: BaseException) -> str | None:
    """The message, if PINT wrote it. One of Python's or numpy's would explain nothing to a user."""
    frames = list(traceback.walk_tb(error.__traceback__))
    if not frames or not frames[-1][0].f_globals.get("__name__", "").startswith("pint."):
        return None
    line = traceback.extract_tb(error.__traceback__)[-1].line or ""
    reason = " ".join(str(error).split()).rstrip(".")
    return reason if line.startswith("raise ") and reason else None


def cannot_evaluate(error: BaseException) -> EnsembleError:
    """The error for a model that PINT accepted, but cannot apply."""
    frames = traceback.walk_tb(error.__traceback__)
    owners = [frame.f_locals.get("self") for frame, _ in frames]
    parts = [type(owner).__name__ for owner in owners if hasattr(type(owner), "category")]
    where = f"its {parts[-1]} part" if parts else "it"
    reason = pints_reason(error) or f"{where} lacks a parameter, or has one that it cannot use"
    return EnsembleError(
        f"PINT cannot evaluate the model for these TOAs: {reason}. Correct the par file."
    )
