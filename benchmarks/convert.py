"""Every release, converted and then read by unmodified PINT in a process of its own.

usage: convert.py [RELEASE[:PULSAR,...]]...
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.timing.ephemerides import find_kernel

RELEASES = {
    "ktr94": "ktr94",
    "ng9": "ng9",
    "ng12-wideband": "ng12-wideband",
    "ppta-dr1e": "ppta-dr1e",
    "ppta-dr2e": "ppta-dr2e",
    "ppta-dr3-sample": "ppta-dr3-sample",
    "epta-dr2": "epta-dr2/DR2full",
    "ipta-dr2": "ipta-dr2",
}
PLAIN = """
import sys, warnings
from pathlib import Path
import numpy as np
from astropy.utils.data import import_file_to_cache
from loguru import logger
logger.remove()
warnings.simplefilter("ignore")
from pint.models import get_model_and_toas
from pint.observatory.global_clock_corrections import global_clock_correction_url_base as URL
from pint.residuals import Residuals
from pint.solar_system_ephemerides import load_kernel
out, clock, kernel = map(Path, sys.argv[1:])
for path in [clock / "index.txt", *clock.glob("*/clock/*")]:
    import_file_to_cache(URL + path.relative_to(clock).as_posix(), str(path))
load_kernel("de440", path=str(kernel))
for par in out.glob("par/*.par"):
    model, toas = get_model_and_toas(par, out / "tim" / f"{par.stem}.tim")
    found = Residuals(toas, model).time_resids, model.scaled_toa_uncertainty(toas)
    np.save(out / par.stem, [column.to_value("us").astype(float) for column in found])
"""


def compare(release: str, names: list[str], out: Path) -> None:
    clocks = [DATA / "epta-dr2/clockfiles"] * (release == "epta-dr2")
    clocks += [DATA / "clock", DATA / "clock-early"]
    folder, options = DATA / RELEASES[release], [f"--clock-dir={clock}" for clock in clocks]
    options += ["--ephem=DE440", "--jobs=1", *(f"--include={name}" for name in names)]
    assert main(["convert", str(folder), f"--out={out}", *options]) == 0
    arguments = [out, DATA / "clock", find_kernel("DE440").path]
    home = {"HOME": str(out), "XDG_CACHE_HOME": str(out), "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", PLAIN, *arguments], check=True, env=home)
    ours = pe.load_pulsars(folder, "DE440", clocks, include=names, jobs=1)
    for pulsar, again in zip(ours, pe.load_pulsars(out, "DE440", clocks, jobs=1), strict=True):
        residual_us, error_us = np.load(out / f"{pulsar.name}.npy")
        misses = [
            1e3 * np.abs(r - pulsar.residual_us).max() for r in (residual_us, again.residual_us)
        ]
        errors = np.abs(error_us / pulsar.noise.white_us - 1).max()
        print(
            f"| {release} | {pulsar.name} | {len(error_us)} | {misses[0]:.2f} | {misses[1]:.2f} "
            f"| {errors:.0e} |"
        )


if __name__ == "__main__":
    print("| release | pulsar | TOAs | PINT, worst (ns) | read back (ns) | errors, worst ratio |")
    for asked in sys.argv[1:] or RELEASES:
        release, _, names = asked.partition(":")
        with tempfile.TemporaryDirectory() as out:
            compare(release, names.split(",") if names else [], Path(out))
