"""PINT's name for an observatory, from its table of sites and without importing it."""

import json
import unicodedata
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

#: The site of a TOA whose observatory was not given.
UNKNOWN_SITE = "unknown"
_SAME_PLACE_M = 1000.0
_NOT_IN_THE_TABLE = {
    **{"green bank": "gbt", "jodrell bank": "jodrell", "lovell": "jodrell", "nançay": "nancay"},
    **{"westerbork": "wsrt", "murriyang": "parkes"},
    **dict.fromkeys(("coe", "geo", "0", "o"), "geocenter"),
    **dict.fromkeys(("", "-", "nan", "n/a", "none"), UNKNOWN_SITE),
    **dict.fromkeys(("@", "ssb", "bat", "bary", "barycenter"), UNKNOWN_SITE),
}


def site_name(typed: str) -> str:
    """The same name for GBT, gbt, gb and 1. A site that PINT lacks keeps its own, in lower case."""
    words = unicodedata.normalize("NFKC", typed).lower().split()
    name = " ".join(words).removesuffix(".0").rstrip(".")
    return _names_by_alias().get(name, name)


def observatories_of(sites: Iterable[str]) -> dict[str, str]:
    """For each site, the first one in PINT's table at the same place. They share one clock."""
    places = {name: np.array(site["itrf_xyz"]) for name, site in _sites().items()}

    def first_neighbour(site: str) -> str:
        if site not in places:
            return site
        return next(
            name
            for name, place in places.items()
            if np.linalg.norm(place - places[site]) < _SAME_PLACE_M
        )

    return {str(site): first_neighbour(str(site)) for site in sites}


@cache
def _sites() -> dict[str, dict[str, Any]]:
    spec = find_spec("pint")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    table = json.loads((folder / "data" / "runtime" / "observatories.json").read_bytes())
    return {name.lower(): site for name, site in table.items() if "itrf_xyz" in site}


@cache
def _names_by_alias() -> dict[str, str]:
    """As in PINT, the last site to claim an alias has it, and a name outranks any alias."""
    names = dict(_NOT_IN_THE_TABLE)
    for name, site in _sites().items():
        aliases = [site.get("tempo_code"), site.get("itoa_code"), *site.get("aliases", [])]
        names |= {alias.lower(): name for alias in aliases if alias}
    return names | {name: name for name in _sites()}
