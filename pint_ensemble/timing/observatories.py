"""Which of PINT's sites are one observatory, as nancay and ncyobs are."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from pint.observatory import Observatory, get_observatory
from pint.observatory.topo_obs import TopoObs

_SAME_PLACE_M = 1000.0


def observatories_of(sites: Iterable[str]) -> dict[str, str]:
    """For each site, the first one that PINT knows at the same place."""
    return {str(site): neighbours_of(str(site))[0] for site in sites}


@cache
def neighbours_of(site: str) -> tuple[str, ...]:
    """All of PINT's sites at the same place, in its order."""
    if (place := place_m(site)) is None:
        return (site,)
    others = ((name, place_m(name)) for name in Observatory.names())
    near = (n for n, at in others if at is not None and np.linalg.norm(at - place) < _SAME_PLACE_M)
    return tuple(near) or (site,)


@cache
def place_m(site: str) -> np.ndarray | None:
    """Its geocentric coordinates, if it is on the Earth."""
    if not isinstance(found := get_observatory(site), TopoObs):
        return None
    return np.array([part.to_value("m") for part in found.location.geocentric])
