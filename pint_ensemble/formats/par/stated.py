"""What a user may state about par files, in place of what would be guessed."""

from dataclasses import dataclass

from ...errors import EnsembleError

DIALECTS = ("pint", "tempo", "tempo2")
DM_SERIES = ("taylor", "poly")
DM_CONVENTIONS = ("enterprise", "temponest")


@dataclass(frozen=True)
class Stated:
    """Each is None where the files and their TOAs are left to tell.

    Attributes
    ----------
    dialect
        The program for which the files were written.
    dm_series
        Whether DM2, DM3... are derivatives or a polynomial's coefficients, if a file does not say.
    dm_convention
        The normalisation of the amplitude of DM noise.
    """

    dialect: str | None = None
    dm_series: str | None = None
    dm_convention: str | None = None

    def __post_init__(self) -> None:
        options = {"dialect": DIALECTS, "dm_series": DM_SERIES, "dm_convention": DM_CONVENTIONS}
        for name, allowed in options.items():
            if (value := getattr(self, name)) is None:
                continue
            if not isinstance(value, str) or value.lower() not in allowed:
                raise EnsembleError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
            object.__setattr__(self, name, value.lower())


NOTHING_STATED = Stated()
