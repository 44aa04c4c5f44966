"""A simulated pulsar as real PINT objects, which need no clock table, kernel or network."""

from decimal import Decimal

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from pint.models import TimingModel
from pint.toa import TOAs

from ..values.clocktable import TT_TAI
from ..values.pulsar import Pulsar
from .ephemerides import BUILTIN
from .private.builder import build_model
from .private.internals import pint_session, plain_flags
from .private.offline import Sources, localize_zero_phase, remember
from .toas import Arrivals, make_toas

_PAR = """\
PSR {name}
RAJ {ra} 1
DECJ {dec} 1
PMRA {pmra:.3f} 1
PMDEC {pmdec:.3f} 1
PX {parallax:.3f} 1
F0 {f0:.12f} 1
F1 {f1:.6e} 1
DM {dm:.4f}
PEPOCH {epoch}
POSEPOCH {epoch}
TZRMJD {epoch}
TZRSITE ssb
TZRFRQ 0
EPHEM builtin
CLOCK TT(TAI)
UNITS TDB
"""


def realize(pulsar: Pulsar, seed: int) -> tuple[TimingModel, TOAs]:
    """A model, and TOAs at the geocentre whose residuals are the pulsar's, up to a constant.

    Each TOA is the pulse nearest to its ``pulsar.mjd``. The seed draws the model's parameters.
    """
    n, day = len(pulsar.mjd), np.floor(pulsar.mjd)
    arrivals = Arrivals(
        mjd_day=day,
        mjd_fraction=pulsar.mjd - day,
        site=np.full(n, "geocenter"),
        frequency_mhz=pulsar.frequency_mhz,
        error_us=pulsar.error_us,
        flags=[{"name": "toa", "f": "_".join(backend.split())} for backend in pulsar.backend],
        correction_s=np.zeros(n),
    )
    wanted_s = 1e-6 * (pulsar.residual_us - pulsar.residual_us.mean())
    with pint_session():
        model = build_model(_par_text(pulsar, np.random.default_rng(seed)))
        localize_zero_phase(model)
        f0, f1 = float(model.F0.value), float(model.F1.value)
        spin = f0 + f1 * 86400 * (pulsar.mjd - float(model.PEPOCH.value))
        # The Earth's motion leaves a ten-thousandth of each step for the next.
        for remaining in (3, 2, 1, 0):
            toas = make_toas(arrivals, TT_TAI, BUILTIN, planets=False)
            remember(toas, Sources(TT_TAI, pulsar.clock_dirs, BUILTIN))
            if remaining:
                turns = wanted_s * spin - np.asarray(model.phase(toas).frac, dtype=float)
                arrivals.mjd_fraction[:] += (turns - np.round(turns)) / spin / 86400
    return model, toas


def par_and_tim_text(model: TimingModel, toas: TOAs) -> tuple[str, str]:
    """The files for a pair from ``realize``, the same each time and with no digit lost."""
    lines = ["FORMAT 1"]
    frequency = np.nan_to_num(np.asarray(toas.table["freq"]), posinf=0)
    with pint_session():
        columns = frequency, _dates(toas), toas.table["error"], plain_flags(toas)
        for mhz, mjd, error_us, flags in zip(*columns, strict=True):
            lines.append(f"toa {mhz} {mjd} {error_us} coe -f {flags['f']}")
        return model.as_parfile(include_info=False), "\n".join(lines) + "\n"


def _dates(toas: TOAs) -> list[str]:
    """MJDs as a tim file gives them. PINT's own writer rounds them to a nanosecond."""
    mjd1, mjd2 = np.array([(time.jd1 - 2400000.5, time.jd2) for time in toas.table["mjd"]]).T
    day = np.floor(np.longdouble(mjd1) + mjd2).astype(float)
    # Astropy stretches a day that has a leap second, and a tim file does not.
    noon = Time(day, 0.5, format="pulsar_mjd", scale="utc")
    fraction = (mjd1 - day + mjd2) * 0.5 / (noon.jd1 - 2400000.5 - day + noon.jd2)
    return [
        f"{d + Decimal(f):.17f}" for d, f in zip(day.astype(int).tolist(), fraction, strict=True)
    ]


def _par_text(pulsar: Pulsar, rng: np.random.Generator) -> str:
    direction = rng.normal(size=3) if pulsar.position is None else pulsar.position
    place = SkyCoord(*direction, representation_type="cartesian").spherical
    # Slow enough that the residuals stay within a fifth of a turn.
    f0 = min(rng.uniform(150, 450), 2e5 / max(np.ptp(pulsar.residual_us), 1))
    return _PAR.format(
        name="_".join(pulsar.name.split()),
        ra=place.lon.to_string(u.hourangle, sep=":", precision=8),
        dec=place.lat.to_string(u.deg, sep=":", precision=7),
        pmra=rng.normal(0, 5),
        pmdec=rng.normal(0, 5),
        parallax=rng.uniform(0.5, 2),
        f0=f0,
        f1=-(f0**2) * rng.uniform(0.5e-20, 2e-20),
        dm=rng.uniform(5, 50),
        epoch=round(float(np.mean(pulsar.span))),
    )
