"""One warning for each observatory, in place of one for each stretch of its unknown clocks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..values.dates import mjd_span
from ..values.pulsar import Pulsar, UnknownClock
from ..values.remark import Remark, warning
from .provenance import is_of_stretch

#: Some TOAs' dates and observatories, and the unknown clocks that they depend on.
Toas = tuple[np.ndarray, np.ndarray, Sequence[UnknownClock]]


def remarks_in_brief(pulsars: Sequence[Pulsar]) -> list[Remark]:
    """The pulsars' own remarks, with those on unknown clocks summed up for each observatory."""
    affected = [pulsar for pulsar in pulsars if pulsar.info.unknown_stretches]
    remarks = [
        remark
        for pulsar in pulsars
        for remark in pulsar.remarks
        if not (pulsar.info.unknown_stretches and is_of_stretch(remark))
    ]
    return remarks + site_warnings((p.mjd, observatories(p), p.unknown_clocks) for p in affected)


def observatories(pulsar: Pulsar) -> np.ndarray:
    """Each TOA's telescope, whichever of its clocks the site stands for."""
    sites, site_of = np.unique(pulsar.site, return_inverse=True)
    return np.array([pulsar.info.observatories.get(site, site) for site in sites.tolist()])[site_of]


def site_warnings(sets: Iterable[Toas]) -> list[Remark]:
    """A TOA counts once, however many of its links are unknown."""
    dates: dict[str, list[float]] = defaultdict(list)
    sizes_us: dict[str, dict[str, float]] = defaultdict(dict)
    for mjd, site, links in sets:
        unmeasured = np.any([np.zeros(len(mjd), bool), *(link.rows for link in links)], axis=0)
        for name in np.unique(site[unmeasured]).tolist():
            here = site == name
            dates[name] += mjd[unmeasured & here].tolist()
            sizes_us[name] |= {link.link: link.size_us for link in links if link.rows[here].any()}
    return [_warning(name, dates[name], sizes_us[name]) for name in sorted(dates)]


def _warning(site: str, mjd: list[float], sizes_us: dict[str, float]) -> Remark:
    sizes = " to ".join(
        f"{us:g}" for us in sorted({min(sizes_us.values()), max(sizes_us.values())})
    )
    what = f"{len(sizes_us)} spans of dates" if len(sizes_us) > 1 else next(iter(sizes_us))
    text = (
        f"At {site}, {{count}} TOAs in {mjd_span(min(mjd), max(mjd))} depend on a clock that "
        f"was not measured ({what}; {sizes} µs). Only the optimal method allows for that. "
        "'pint-ensemble check' tells which tables fall short, and --unknown-clocks drop leaves "
        "them out."
    )
    return warning("site-clock", text, count=len(mjd))
