"""`build` and `build --iterate` against plain PINT and tempo2, each in a process of its own."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from speed_measure import EPHEMERIS, Bench, row, run

import pint_ensemble as pe
from pint_ensemble.formats.release import Pair
from pint_ensemble.formats.tim.file import read_tim

#: Plain PINT takes one pulsar in this many, in order of size.
_EVERY = 6


def ng9(bench: Bench, release: str = "ng9") -> None:
    arguments = ["build", *bench.arguments(release, EPHEMERIS, [bench.clock_dir])]
    cold, warm = (bench.command(*arguments, cache=release, out="out") for _ in range(2))
    (arrays := bench.scratch / f"{release}-arrays").mkdir()
    sample, factor = _sample(bench, release)
    plain = bench.plain_pint(sample, "--arrays", arrays).times(factor)

    os.environ["PINT_ENSEMBLE_CACHE"] = str(bench.scratch / release)
    ours = pe.load_pulsars([pair.par for pair in sample], EPHEMERIS, bench.clock_dir)
    both = [(pulsar, _from_plain_pint(pulsar, arrays)) for pulsar in ours]
    residual_ns = 1e3 * max(np.abs(a.residual_us - b.residual_us).max() for a, b in both)
    design = max(np.max(np.abs(a.design - b.design) / np.abs(b.design).max(0)) for a, b in both)
    note = f"residuals agree to {residual_ns:.2f} ns, design columns to {design:.0e}"
    row(f"Cold `build`, {release}", "plain PINT", cold, plain, note, target="15×")
    note = f"PINT timed on {len(sample)} pulsars, with {1 / factor:.0%} of the TOAs"
    row(f"Warm `build`, {release}", "plain PINT", warm, plain, note, target="100×")


def wideband(bench: Bench) -> None:
    ng9(bench, "ng12-wideband")


def tempo2(bench: Bench) -> None:
    """Each makes residuals and design matrices on one core. tempo2 also solves for the fit."""
    sample = _sample(bench, "ng9")[0]
    load = [str(pair.par) for pair in sample], EPHEMERIS, str(bench.clock_dir)
    ours = run("-c", f"import pint_ensemble as pe; pe.load_pulsars(*{load}, jobs=1, cache=False)")
    commands = [["tempo2", "-npsr", "1", "-f", str(pair.par), str(pair.tim)] for pair in sample]
    script = f"import subprocess\nfor command in {commands}: subprocess.run(command, check=True)"
    row(
        f"Loading {len(sample)} pulsars of ng9",
        "tempo2",
        ours,
        run("-c", script, cwd=bench.scratch),
    )


def refine(bench: Bench) -> None:
    arguments = [*bench.arguments("ng9", EPHEMERIS, [bench.clock_dir]), "--iterate"]
    ours = bench.command("build", *arguments, cache="refine", out="refined")
    summary = json.loads((bench.scratch / "refined" / "summary.json").read_text())
    rounds, (sample, factor) = len(summary["refine"]["history"]), _sample(bench, "ng9")
    # The script's rounds all cost the same, so one is timed.
    theirs = bench.plain_pint(sample, "--fit").times(rounds * factor)
    row(f"Cold `build --iterate`, ng9, {rounds} rounds", "reload and `GLSFitter`", ours, theirs)


def _sample(bench: Bench, release: str) -> tuple[list[Pair], float]:
    """Pulsars of all sizes, and how many times more TOAs the whole release has."""
    sizes = {pair.name: len(read_tim(pair.tim).site) for pair in bench.pairs(release)}
    pairs = sorted(bench.pairs(release), key=lambda pair: sizes[pair.name])
    sample = pairs if bench.full or len(pairs) < _EVERY else pairs[_EVERY // 2 :: _EVERY]
    return sample, sum(sizes.values()) / sum(sizes[pair.name] for pair in sample)


def _from_plain_pint(pulsar: pe.Pulsar, folder: Path) -> pe.Pulsar:
    with np.load(folder / f"{Path(pulsar.info['par']).name}.npz") as arrays:
        names, ours = arrays["parameters"].tolist(), pulsar.info["parameters"]
        if sorted(names) != sorted(ours):
            raise RuntimeError(f"{pulsar.name}: only one side fits {set(names) ^ set(ours)}")
        design = 1e6 * arrays["design"][:, [names.index(name) for name in ours]]
        return replace(pulsar, residual_us=arrays["residual_us"].astype(float), design=design)
