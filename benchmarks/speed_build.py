"""`build` and `build --iterate` against plain PINT scripts, each in a process of its own."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from speed_measure import EPHEMERIS, Bench, Cost, row

import pint_ensemble as pe


def build(bench: Bench, release: str = "ng9") -> None:
    pairs, arrays = bench.pairs(release), bench.scratch / release
    pars = [pair.par for pair in pairs]
    arguments = [*pars, "--clock-dir", bench.clock_dir, "--ephem", EPHEMERIS]
    arrays.mkdir()
    os.environ["PINT_ENSEMBLE_CACHE"] = str(arrays / "cache")
    plain = bench.plain_pint(pairs, "--arrays", arrays)
    cold, warm = bench.build(*arguments), bench.build(*arguments)

    ours = pe.load_pulsars(pars, EPHEMERIS, bench.clock_dir)
    theirs = [_from_plain_pint(pulsar, arrays) for pulsar in ours]
    both = list(zip(ours, theirs, strict=True))
    residual_ns = 1e3 * max(np.abs(a.residual_us - b.residual_us).max() for a, b in both)
    design = max(np.max(np.abs(a.design - b.design) / np.abs(b.design).max(0)) for a, b in both)
    note = f"residuals {residual_ns:.2f} ns, design columns {design:.0e}"
    row(f"Cold `build`, {release}", "plain PINT", cold, plain, note)
    scale, other = pe.Timescale.read(bench.scratch / "out"), pe.build_timescale(theirs)
    moved = np.interp(scale.mjd, other.mjd, other.offset) - scale.offset
    note = f"offset {np.abs(moved / scale.uncertainty).max():.4f} σ"
    row(f"Warm `build`, {release}", "plain PINT", warm, plain, note)


def wideband(bench: Bench) -> None:
    build(bench, "ng12-wideband")


def refine(bench: Bench) -> None:
    pairs = bench.pairs()
    options = ["--clock-dir", bench.clock_dir, "--ephem", EPHEMERIS, "--iterate", "--no-cache"]
    ours = bench.build(*(pair.par for pair in pairs), *options)
    summary = json.loads((bench.scratch / "out" / "summary.json").read_text())
    rounds = len(summary["refine"]["history"])
    # The script's rounds all cost the same, so one is timed.
    one = bench.plain_pint(pairs, "--fit")
    theirs = Cost(rounds * one.wall_s, rounds * one.cpu_s)
    row(f"Cold `build --iterate`, ng9, {rounds} rounds", "reload and `GLSFitter`", ours, theirs)


def _from_plain_pint(pulsar: pe.Pulsar, folder: Path) -> pe.Pulsar:
    with np.load(folder / f"{Path(pulsar.info['par']).name}.npz") as arrays:
        names, ours = arrays["parameters"].tolist(), pulsar.info["parameters"]
        if sorted(names) != sorted(ours):
            raise SystemExit(f"{pulsar.name}: only one side fits {set(names) ^ set(ours)}")
        design = 1e6 * arrays["design"][:, [names.index(name) for name in ours]]
        return replace(pulsar, residual_us=arrays["residual_us"].astype(float), design=design)
