"""Invented releases of one binary pulsar, each with its own dates, back end and timing model."""

import numpy as np

from pint_ensemble.timing.from_files import get_model_and_toas

TRUTH = {
    "PSR": "J1857+0943",
    "RAJ": "18:57:36.39 1",
    "DECJ": "09:43:17.2 1",
    "PMRA": "-2.7 1",
    "PMDEC": "-5.4 1",
    "PX": "0.8 1",
    "POSEPOCH": "55400",
    "F0": "186.494 1",
    "F1": "-6.2e-16 1",
    "PEPOCH": "55400",
    "DM": "13.3 1",
    "DM1": "2e-4 1",
    "DMEPOCH": "55400",
    "BINARY": "ELL1",
    "PB": "12.327 1",
    "A1": "9.23 1",
    "TASC": "55400.5 1",
    "EPS1": "1e-5 1",
    "EPS2": "2e-5 1",
    "JUMP": "-fe low 0 1",
    "EPHEM": "builtin",
    "CLOCK": "TT(TAI)",
    "UNITS": "TDB",
}
#: The same pulsar as another group might have it: a few µs off, and in other terms throughout.
RETOLD = {
    **dict.fromkeys(("RAJ", "DECJ", "PMRA", "PMDEC", "TASC", "EPS1", "EPS2")),
    "PSR": "B1855+09",
    "ELONG": "{elong} 1",
    "ELAT": "{elat} 1",
    "PMELONG": "-3.4 1",
    "PMELAT": "-5.0 1",
    "F0": "186.49399996785930 1",
    "PEPOCH": "56000",
    "DM": "13.3004 1",
    "DM1": "5e-4 1",
    "DMEPOCH": "56000",
    "BINARY": "DD",
    "A1": "9.230002 1",
    "T0": "{t0} 1",
    "OM": "26.565051177 1",
    "ECC": "2.2360680e-5 1",
    "CLOCK": "TT(BIPM2023)",
}


def par_text(**changes):
    return "".join(f"{key} {value}\n" for key, value in (TRUTH | changes).items() if value)


def retold():
    from astropy.coordinates import SkyCoord

    place = SkyCoord("18:57:36.39 09:43:17.2", unit=("hourangle", "deg"))
    tilt = np.radians(84381.406 / 3600)
    x, y, z = place.cartesian.xyz.value
    y, z = y * np.cos(tilt) + z * np.sin(tilt), z * np.cos(tilt) - y * np.sin(tilt)
    values = {
        "elong": np.degrees(np.arctan2(y, x)) % 360 + 2e-7,
        "elat": np.degrees(np.arcsin(z)),
        "t0": 55400.5 + 12.327 * (40 + 26.565051177 / 360),
    }
    return {key: value and value.format(**values) for key, value in RETOLD.items()}


def dates(first, last, count=30, seed=0):
    return np.sort(np.random.default_rng(seed).uniform(first, last, count))


def write_release(folder, clocks, days, *, par=None, truth=None, delay_us=None, be="A", seed=0):
    """TOAs at three bands with 0.3 µs of noise, which ``truth`` predicts but for ``delay_us``.

    ``par`` and ``truth`` are changes to TRUTH. Returns the folder.
    """
    folder.mkdir(parents=True, exist_ok=True)
    truth = truth or {}
    name = (TRUTH | truth | (par or {}))["PSR"]
    par_path, tim = folder / f"{name}.par", folder / f"{name}.tim"
    mjd, mhz = np.repeat(days, 3).astype(np.longdouble), np.tile([700, 1400, 3100], len(days))

    def write():
        lines = (
            f"toa {f} {np.format_float_positional(day, 15, unique=False)} 0.3 pks -f {be} "
            f"-fe {'low' if f < 1000 else 'high'}\n"
            for day, f in zip(mjd, mhz, strict=True)
        )
        tim.write_text("FORMAT 1\n" + "".join(lines))

    par_path.write_text(par_text(**truth))
    wanted_us = 0.3 * np.random.default_rng(seed).normal(size=len(mjd))
    wanted_us += delay_us(mjd.astype(float), mhz) if delay_us else 0
    for wanted in (wanted_us, wanted_us):
        write()
        model, toas = get_model_and_toas(par_path, tim, clock_dirs=clocks)
        turns = model.phase(toas, abs_phase=False).frac.value - 1e-6 * wanted * model.F0.value
        mjd -= (turns - np.round(turns)) / model.F0.value / 86400
    write()
    par_path.write_text(par_text(**truth | (par or {})))
    return folder
