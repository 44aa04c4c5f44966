"""Small invented pulsars with clock tables of their own, and PINT in a process of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

from pint_ensemble.timing.from_files import get_model_and_toas

PAR = """\
PSR {name}
ELONG 286.86 1
ELAT 32.32 1
PMELONG -3.2 1
PMELAT -5.1 1
PX 0.8 1
POSEPOCH 55400
F0 186.494 1
F1 -6.2e-16 1
PEPOCH 55400
DM 13.3
TZRMJD 55400.3
TZRSITE pks
TZRFRQ 1400
PLANET_SHAPIRO Y
EPHEM builtin
CLOCK {clock}
UNITS TDB
"""
_OFFLINE = """\
import socket, sys, warnings
def refuse(*args, **kwargs):
    raise socket.gaierror("no network")
socket.getaddrinfo = refuse
warnings.simplefilter("ignore")
import numpy as np
from astropy.utils.data import import_file_to_cache
from loguru import logger
logger.remove()
from pint.fitter import WLSFitter
from pint.models import get_model, get_model_and_toas
from pint.observatory.global_clock_corrections import global_clock_correction_url_base as URL
from pint.residuals import Residuals
from pint.toa import get_TOAs
open("empty", "w").close()
import_file_to_cache(URL + "index.txt", "empty")
"""


def write_table(path, header, mjd, seconds):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [f"{day:.5f} {value:.13f}" for day, value in zip(mjd, seconds, strict=True)]
    path.write_text("\n".join([f"# {header}", *rows]) + "\n")


def write_realization(folder, version, amplitude_us):
    mjd = np.arange(54000, 57001, 20.0)
    seconds = 32.184 + 1e-6 * (27 + amplitude_us * np.sin(mjd / 100))
    write_table(folder / f"tai2tt_{version.lower()}.clk", f"TAI TT({version})", mjd, seconds)


def write_clocks(folder):
    """Tables for Parkes, GPS and TT(BIPM2023), from MJD 54000 to 57000."""
    mjd = np.arange(54000, 57001, 20.0)
    write_table(folder / "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, 2e-6 * np.cos(mjd / 70))
    write_table(folder / "gps2utc.clk", "UTC(GPS) UTC", mjd, 5e-8 * np.cos(mjd / 30))
    write_realization(folder, "BIPM2023", 0.2)
    return folder


def write_pulsar(folder, clock_dirs, name="J1857+0943", clock="TT(BIPM2023)", extra="", flags=""):
    """60 TOAs from Parkes in 20 epochs, two on days with leap seconds. Returns both paths."""
    folder.mkdir(parents=True, exist_ok=True)
    par, tim = folder / f"{name}.par", folder / f"{name}.tim"
    par.write_text(PAR.format(name=name, clock=clock) + extra)
    rng = np.random.default_rng(1)
    epochs = np.sort([54831.9, 56108.8, *rng.uniform(54700, 56200, 18)])
    mjd, mhz = np.repeat(epochs, 3).astype(np.longdouble), np.tile([700, 1400, 3100], 20)
    noise_s = 1e-6 * rng.normal(size=60)

    def write():
        lines = [
            f"toa {mhz[n]} {np.format_float_positional(mjd[n], 15, unique=False)} {1 + n % 4 / 4} "
            f"pks -f {'AB'[n // 30]} -be {'XY'[n // 3 % 2]} {flags}"
            for n in range(60)
        ]
        tim.write_text("\n".join(["FORMAT 1", *lines]) + "\n")

    write()
    model, toas = get_model_and_toas(par, tim, clock_dirs=clock_dirs)
    mjd += (noise_s - model.phase(toas).frac.value / 186.494) / 86400
    write()
    return par, tim


def run_offline(script, folder, clock_dir=None, plain=True):
    """Run a script with PINT set up as an offline user would, and return its dict ``found``."""
    ending = "assert 'pint_ensemble' not in sys.modules\n" * plain + "np.savez('found', **found)"
    home = str(Path(folder, "home"))
    Path(home).mkdir(exist_ok=True)
    environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home}
    if clock_dir:
        environment["PINT_CLOCK_OVERRIDE"] = str(clock_dir)
    code = f"{_OFFLINE}found = {{}}\n{textwrap.dedent(script)}\n{ending}"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    with np.load(Path(folder, "found.npz")) as found:
        return dict(found)
