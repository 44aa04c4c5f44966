"""What our PINT objects remember, so that PINT can go on working with them with no network.

PINT finds tables and kernels through caches that belong to the process. We leave those alone, and
give each object its own versions of the three methods that would consult them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pint.toa import TOAs

from ...clocks.tables import DEFAULT_CLOCK, find_realization, local_table, realization_file
from ...values.clocktable import TT_TAI, ClockTable
from ..columns import add_ecliptic_velocity
from ..ephemerides import Kernel, find_kernel
from ..sites import find_site, site_corrections
from ..toas import Arrivals, make_toas
from .internals import pint_session, using_kernel


@dataclass(frozen=True, eq=False)
class Sources:
    """The table that was applied to some TOAs, where others are, and the ephemeris if known."""

    clock: ClockTable
    clock_dirs: tuple[str, ...]
    kernel: Kernel | None

    def __deepcopy__(self, memo: dict) -> "Sources":
        return self


def sources_of(toas: TOAs) -> Sources | None:
    """What these TOAs remember. Those that PINT loaded remember nothing."""
    return getattr(toas, "ensemble_sources", None)


def remember(toas: TOAs, sources: Sources) -> None:
    """Attach the sources to TOAs that we made. Copies and selections inherit them."""
    toas.ensemble_sources = sources
    if sources.kernel is not None:
        for method in ("compute_posvels", "add_vel_ecl"):
            if hasattr(TOAs, method):
                setattr(toas, method, _WithKernel(toas, method, sources.kernel))


def localize_zero_phase(model: Any, clock_dirs: tuple[str, ...] = ()) -> None:
    """Make a model build its TZR TOA from our tables. A fitter rebuilds it at every step."""
    component = model.components.get("AbsPhase")
    if component is not None and "get_TZR_toa" not in vars(component):
        component.get_TZR_toa = _ZeroPhaseTOA(component, model, clock_dirs)


@dataclass
class _WithKernel:
    """A method of TOAs, run with the kernel that they were loaded with."""

    toas: TOAs = field(compare=False)
    method: str
    kernel: Kernel

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        asked = kwargs.get("ephem", args[0] if args and isinstance(args[0], str) else None)
        name = asked or self.toas.ephem
        kernel = self.kernel if name.upper() == self.kernel.name.upper() else find_kernel(name)
        with using_kernel(name, kernel.path):
            getattr(TOAs, self.method)(self.toas, *args, **kwargs)


@dataclass(eq=False, repr=False)
class _ZeroPhaseTOA:
    """Stands in for ``AbsPhase.get_TZR_toa``."""

    component: Any
    model: Any
    clock_dirs: tuple[str, ...]
    made_for: tuple | None = None
    toa: TOAs | None = None

    def __call__(self, toas: TOAs) -> TOAs:
        epoch = self.component.TZRMJD.quantity
        wanted = (
            (epoch.jd1, epoch.jd2, self.component.TZRSITE.value, self.component.TZRFRQ.value),
            (toas.ephem, toas.planets, dict(toas.clock_corr_info)),
        )
        if wanted != self.made_for:
            with pint_session():
                self.toa, self.made_for = self._make(toas), wanted
        return self.toa

    def _make(self, toas: TOAs) -> TOAs:
        sources = sources_of(toas)
        folders = (*(sources.clock_dirs if sources else ()), *self.clock_dirs)
        kernel = sources.kernel if sources else None
        if kernel is None or kernel.name.upper() != toas.ephem.upper():
            kernel = find_kernel(toas.ephem)
        site = find_site(self.component.TZRSITE.value, "TZRSITE")
        epoch = self.component.TZRMJD.quantity
        day, fraction = np.array([epoch.jd1 - 2400000.5]), np.array([epoch.jd2])
        clock = TT_TAI
        if toas.clock_corr_info["include_bipm"] and site.timescale != "tdb":
            # PINT puts this TOA on its default realization, whichever the others are on. The
            # choice moves all residuals alike, so it is not worth a download.
            if sources is None or local_table(realization_file(DEFAULT_CLOCK), folders):
                clock = find_realization(DEFAULT_CLOCK, folders)
            else:
                clock = sources.clock
        stated = getattr(getattr(toas, "ensemble_applied", None), "stated", ())
        found = site_corrections(np.array([site.name]), day + fraction, folders, stated)
        arrival = Arrivals(
            mjd_day=day,
            mjd_fraction=fraction,
            site=np.array([site.name]),
            frequency_mhz=np.array([self.component.TZRFRQ.value or np.inf]),
            error_us=np.zeros(1),
            flags=[{}],
            correction_s=1e-6 * (found.offset_us + clock(day + fraction)),
        )
        toa = make_toas(arrival, clock, kernel, planets=toas.planets)
        toa.tzr = True
        add_ecliptic_velocity(toa, self.model)
        remember(toa, Sources(clock, folders, kernel))
        return toa
