"""The values that a noise parameter may have, in a par file or a noise file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limit:
    """A closed range, and what the number means."""

    low: float
    high: float
    meaning: str
    whole: bool = False

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high and not (self.whole and value % 1)

    def refusal(self, name: str, value: float) -> str:
        return (
            f"{name} is {self.meaning}, and must lie between {self.low:g} and {self.high:g}, "
            f"not {value:g}. Correct it."
        )


LOG10_AMPLITUDE = Limit(-100, -5, "log10 of an amplitude, such as -13.5")
LOG10_WIND_AMPLITUDE = Limit(-100, 3, "log10 of an amplitude")
LOG10_DENSITY = Limit(-100, 3, "log10 of electrons per cm³")
LOG10_SECONDS = Limit(-100, -1, "log10 of seconds, such as -6.5")
LOG10_DM = Limit(-100, 2, "log10 of a DM in pc/cm³")
LOG10_DAYS = Limit(-2, 5, "log10 of days")
INDEX = Limit(-10, 20, "a spectral index")
CHROMATIC_INDEX = Limit(-10, 15, "a power of the observing frequency")
COUNT = Limit(1, 2000, "a whole number of frequencies", whole=True)
LOW_COUNT = Limit(0, 100, "a whole number of frequencies", whole=True)
FREQUENCY_RATIO = Limit(1, 100, "a ratio of frequencies")
PERIOD_YEARS = Limit(1e-3, 1e4, "a period in years")
PERIOD_DAYS = Limit(1, 1e6, "a period in days")
TEMPO_AMPLITUDE = Limit(0, 1e7, "an amplitude in µs yr^½")
TEMPO_INDEX = Limit(-20, 10, "minus a spectral index")
EFAC = Limit(1e-3, 1e3, "a positive factor")
MICROSECONDS = Limit(0, 1e5, "a number of microseconds")
DM_ERROR = Limit(0, 100, "a DM in pc/cm³")
DENSITY = Limit(-100, 1000, "a number of electrons per cm³")
MEGAHERTZ = Limit(0, 1e9, "a frequency in MHz")
MJD = Limit(30_000, 100_000, "an MJD")
PHASE = Limit(-100, 100, "a phase in radians")
SIGN = Limit(-1, 1, "a sign")
