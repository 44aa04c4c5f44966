"""What a summary records of one observatory's tables, gathered from its pulsars' rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Row = Mapping[str, Any]


@dataclass(frozen=True)
class SiteRecord:
    """``pulsars`` are the rows of a summary. An observatory may be several of PINT's sites."""

    observatory: str
    pulsars: Sequence[Row]

    def rows(self, key: str, *, elsewhere: bool = False) -> list[Row]:
        """Its rows of each pulsar's list of this name, or else all other observatories'."""
        return [
            row
            for pulsar in self.pulsars
            for row in pulsar.get(key, ())
            if self._is_here(pulsar, row["site"]) != elsewhere
        ]

    @property
    def pulsar_names(self) -> list[str]:
        return [p["name"] for p in self.pulsars if any(self._is_here(p, s) for s in p["sites"])]

    @property
    def resets_mjd(self) -> list[float]:
        return sorted({mjd for row in self.rows("site_tables") for mjd in row["resets_mjd"]})

    @property
    def unmeasured_mjd(self) -> list[tuple[float, float]]:
        """The first and last TOA of each stretch that its own tables do not measure."""
        tables = {row["table"] for row in self.rows("site_tables")} - {None}
        return [span for table in sorted(tables) for span in self.unmeasured_in(table).values()]

    def unmeasured_in(self, table: str) -> dict[str, tuple[float, float]]:
        """The same for one table, by the stretch's name."""
        dates: dict[str, list[float]] = {}
        for row in self.rows("unknown_stretches"):
            if row["table"] == table:
                dates.setdefault(row["link"], []).extend((row["start_mjd"], row["end_mjd"]))
        return {link: (min(mjd), max(mjd)) for link, mjd in dates.items()}

    def _is_here(self, pulsar: Row, site: str) -> bool:
        return pulsar.get("observatories", {}).get(site, site) == self.observatory
