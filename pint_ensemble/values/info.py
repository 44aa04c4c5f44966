"""What loading found out about a pulsar, beside its arrays."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, Literal

from .remark import Remark, remarks_from_json, remarks_to_json

_OF_FILES = {"par", "tim", "ephem", "mjd_range", "ntoa_par", "tres_us", "tim_files"}
_OF_FILES |= {"clock_files", "ephemeris_file", "remarks", "release_remarks"}
_OF_MODEL = {"parameters", "spin_hz", "observatories", "backend_flag", "aliases", "remarks"}
_OF_MODEL |= {"clock_chains", "unknown_stretches"}
_SENTENCES = {"notes", "warnings", "release_notes", "release_warnings"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Info(dict):
    """The package reads the typed attributes. Users read the same facts as a dictionary of JSON.

    Attributes
    ----------
    par, tim, ephem, mjd_range, unknown_clocks, stated
        What loads this pulsar again, if it came from files.
    tim_files, clock_files, ephemeris_file, key
        Every file that was read, and a digest of their contents.
    clock_chains, unknown_stretches
        Each site's ways to UTC, and the parts of them that were not measured, as in the summary.
    site_tables
        For each of those chains, the table that would take a correction of the site's clock.
    table_steps
        For each observatory, pairs of dates between which one of its clock tables steps.
    ntoa_par, tres_us
        The par file's NTOA and TRES.
    parameters
        The names of the design matrix's columns.
    observatories
        For each site, the first of PINT's sites at the same place.
    backend_flag
        The flag of the TOAs that names their back ends.
    given_noise
        What noise files gave, as in the summary.
    release, sources
        The name of the input that it came in, or for a merged pulsar what came from each par
        file, as in the summary.
    remarks, release_remarks
        What there is to say about this pulsar, and about the release that it came in.
    extra
        Keys of the user's own.
    """

    par: str | None = None
    tim: str | None = None
    ephem: str | None = None
    mjd_range: tuple[float, float] | None = None
    unknown_clocks: Literal["fit", "drop", "refuse"] = "fit"
    stated: Mapping[str, str] = field(default_factory=dict)
    aliases: tuple[str, ...] = ()
    ntoa_par: int | None = None
    tres_us: float | None = None
    tim_files: tuple[str, ...] = ()
    clock_files: Mapping[str, str] = field(default_factory=dict)
    clock_chains: tuple[Mapping[str, Any], ...] = ()
    unknown_stretches: tuple[Mapping[str, Any], ...] = ()
    site_tables: tuple[Mapping[str, Any], ...] = ()
    table_steps: Mapping[str, Any] = field(default_factory=dict)
    ephemeris_file: str | None = None
    key: str | None = None
    parameters: tuple[str, ...] = ()
    spin_hz: float | None = None
    observatories: Mapping[str, str] = field(default_factory=dict)
    backend_flag: str | None = None
    given_noise: Mapping[str, Any] | None = None
    release: str | None = None
    sources: tuple[Mapping[str, Any], ...] = ()
    remarks: tuple[Remark, ...] = ()
    release_remarks: tuple[Remark, ...] = ()
    extra: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.update(self._as_json())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle made before a field was added has that field's default."""
        made = {
            f.name: f.default_factory() for f in fields(self) if f.default_factory is not MISSING
        }
        vars(self).update(made | state)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Info":
        """From a user's dictionary, or from one of ours that a user has written to."""
        if isinstance(given, Info) and given._is_as_made():
            return given
        names = {item.name for item in fields(cls)} - {"extra"}
        known: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in given.items()
            if key in names
        }
        known["remarks"] = remarks_from_json(given)
        known["release_remarks"] = remarks_from_json(given, "release_")
        return cls(**known, extra={k: v for k, v in given.items() if k not in names | _SENTENCES})

    def with_remarks(self, *remarks: Remark) -> "Info":
        return replace(self, remarks=tuple(dict.fromkeys((*self.remarks, *remarks))))

    def _is_as_made(self) -> bool:
        made = self._as_json()
        return made.keys() == self.keys() and all(
            self[key] is value or (key not in self.extra and self[key] == value)
            for key, value in made.items()
        )

    def _as_json(self) -> dict[str, Any]:
        always = (_OF_FILES if self.par or self.sources else set()) | (
            _OF_MODEL if self.parameters else set()
        )
        shown: dict[str, Any] = {}
        for item in fields(self):
            name, value = item.name, getattr(self, item.name)
            unset = value == ({} if item.default is MISSING else item.default)
            if name == "extra" or (unset and name not in always):
                continue
            if name.endswith("remarks"):
                prefix = name.removesuffix("remarks")
                shown |= {prefix + key: rows for key, rows in remarks_to_json(value).items()}
            else:
                shown[name] = list(value) if isinstance(value, tuple) else value
        return shown | dict(self.extra)
