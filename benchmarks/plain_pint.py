"""What the speed benchmarks are measured against: unmodified PINT, one pulsar after another.

It runs in its own process, and never imports pint_ensemble.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np


def work_offline(clock_dir: Path, kernel: Path) -> None:
    """Put a copy of the IPTA clock repository, and a kernel, where PINT looks for downloads."""
    from astropy.utils import iers
    from astropy.utils.data import import_file_to_cache
    from loguru import logger
    from pint.observatory.global_clock_corrections import global_clock_correction_url_base as url
    from pint.solar_system_ephemerides import load_kernel

    logger.remove()
    warnings.simplefilter("ignore")
    iers.conf.auto_download = False
    for pattern in ("index.txt", "*/clock/*"):
        for path in clock_dir.glob(pattern):
            import_file_to_cache(url + path.relative_to(clock_dir).as_posix(), str(path))
    load_kernel(kernel.stem, path=str(kernel))


def load(par: str, tim: str, ephem: str) -> tuple:
    from pint.models import get_model
    from pint.toa import get_TOAs

    model = get_model(par, allow_T2=True)
    return model, get_TOAs(tim, model=model, ephem=ephem)


def residuals_design_and_noise(par: str, tim: str, ephem: str) -> dict[str, np.ndarray]:
    from pint.residuals import Residuals

    model, toas = load(par, tim, ephem)
    residual_us = Residuals(toas, model).time_resids.to_value("us")
    design, parameters, _ = model.designmatrix(toas)
    model.scaled_toa_uncertainty(toas)
    model.noise_model_designmatrix(toas)
    model.noise_model_basis_weight(toas)
    return {"residual_us": residual_us, "design": design, "parameters": np.array(parameters)}


def reload_and_fit(par: str, tim: str, ephem: str) -> None:
    from pint.fitter import GLSFitter

    model, toas = load(par, tim, ephem)
    try:
        GLSFitter(toas, model).fit_toas(maxiter=1)
    except ValueError as error:  # A plain step can leave a parameter's range; its cost is paid.
        print(f"GLSFitter on {Path(par).name}: {error}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="PAR TIM PAR TIM ...")
    parser.add_argument("--clock-dir", type=Path, required=True)
    parser.add_argument("--kernel", type=Path, required=True)
    parser.add_argument("--cost", type=Path, required=True, help="for the wall and CPU seconds")
    work = parser.add_mutually_exclusive_group(required=True)
    work.add_argument("--arrays", type=Path, help="a folder for one .npz file a par file")
    work.add_argument("--fit", action="store_true", help="load and take one step of GLSFitter")
    args = parser.parse_args()
    pairs = list(zip(args.files[::2], args.files[1::2], strict=True))
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = os.environ["ASTROPY_CACHE_DIR"] = cache
        work_offline(args.clock_dir, args.kernel)
        # What PINT does once in a process must not be multiplied when a sample is scaled up.
        load(*min(pairs, key=lambda pair: Path(pair[1]).stat().st_size), args.kernel.stem)
        wall, cpu = time.perf_counter(), time.process_time()
        for par, tim in pairs:
            if args.fit:
                reload_and_fit(par, tim, args.kernel.stem)
            else:
                arrays = residuals_design_and_noise(par, tim, args.kernel.stem)
                np.savez(args.arrays / f"{Path(par).name}.npz", **arrays)
        args.cost.write_text(json.dumps([time.perf_counter() - wall, time.process_time() - cpu]))


if __name__ == "__main__":
    main()
