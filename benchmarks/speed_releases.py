"""Cold builds and loading against the released code, and later work against a cold build."""

import sys
from functools import cache
from pathlib import Path

from speed_measure import EPHEMERIS, RELEASED, Bench, Cost, row, run

import pint_ensemble as pe
from pint_ensemble.arrays import world as public
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.runtime import cache as disk

_IPTA, _EPTA = "ipta-dr2", "epta-dr2/DR2full"
_CLOCKS = ("epta-dr2/clockfiles", "clock", "clock-early")
_BASELINE = f"cold ng9 at {RELEASED}"
_MONTH_DAYS = 30


def ipta(bench: Bench) -> None:
    costs = _cold_ipta(bench), _released_ng9(bench)
    row("Cold `build`, ipta-dr2", _BASELINE, *costs, target="4", share=True)


def size(bench: Bench) -> None:
    _cold_ipta(bench)
    stored = sum(file.stat().st_size for file in (bench.scratch / "ipta").glob("timescale.*"))
    print(f"| The stored scale, ipta-dr2 |{' |' * 6} 20 MB | {stored / 1e6:.1f} MB |", flush=True)


def world(bench: Bench) -> None:
    folder = bench.world or bench.scratch / "world"
    command = ["-m", "pint_ensemble", "world", "--name", "PT2026", "--out", folder / "out"]
    cost = run(*command, PINT_ENSEMBLE_CACHE=folder / "cache", PINT_ENSEMBLE_DATA=bench.data)
    row("Cold `world`", _BASELINE, cost, _released_ng9(bench), target="15, in 8 GB", share=True)


def rebuild(bench: Bench) -> None:
    cold = _cold_ipta(bench)
    for option in (("--reference", "TT(TAI)"), ("--prior", "powerlaw"), ("--term", "dipole")):
        cost = bench.command("build", *_ipta(bench), *option, cache="ipta-cache", out="again")
        work = f"ipta-dr2 again, with `{' '.join(option)}`"
        row(work, "its cold build", cost, cold, target="0.25", share=True)


def update(bench: Bench) -> None:
    cold = _cold_ipta(bench)
    arguments = [bench.data, bench.scratch / "published", *bench.chosen(_IPTA)]
    run(__file__, *arguments, PINT_ENSEMBLE_CACHE=bench.scratch / "ipta-cache")
    arguments = [bench.scratch / "published", *_ipta(bench)]
    cost = bench.command("update", *arguments, cache="ipta-cache", out="updated")
    note = (bench.scratch / "published.txt").read_text()
    row(
        "`update` of ipta-dr2 by a month",
        "its cold build",
        cost,
        cold,
        note,
        target="0.1",
        share=True,
    )


def loading(bench: Bench) -> None:
    """In one process, so that the CPU time does not depend on how the work was shared."""
    clocks = [str(bench.data / folder) for folder in _CLOCKS]
    script = (
        f"import pint_ensemble as pe; pe.load_pulsars({str(bench.data / _EPTA)!r}, "
        f"clock_dirs={clocks}, include={bench.chosen(_EPTA)}, jobs=1, cache=False)"
    )
    costs = run("-c", script), run("-c", script, cwd=bench.released_code)
    row("Loading epta-dr2 on one core", RELEASED, *costs, target="0.5", share=True)


def _ipta(bench: Bench) -> list[object]:
    return bench.arguments(_IPTA, public.EPHEMERIS, [bench.data / folder for folder in _CLOCKS])


@cache
def _cold_ipta(bench: Bench) -> Cost:
    return bench.command("build", *_ipta(bench), cache="ipta-cache", out="ipta")


@cache
def _released_ng9(bench: Bench) -> Cost:
    arguments = bench.arguments("ng9", EPHEMERIS, [bench.clock_dir])
    return bench.command("build", *arguments, cache="old-cache", out="old", released=True)


def _publish(data: str, out: str, *include: str) -> None:
    """Write the scale of a month earlier, and leave the cache as a month's new TOAs would."""
    clocks = [Path(data, folder) for folder in _CLOCKS]
    pulsars = pe.load_pulsars(Path(data, _IPTA), public.EPHEMERIS, clocks, include=include)
    last = max(pulsar.span[1] for pulsar in pulsars) - _MONTH_DAYS
    pe.build_timescale([select(p, p.mjd <= last) for p in pulsars], cache=True).write(
        out, report=False
    )
    observed = {pulsar.name for pulsar in pulsars if pulsar.span[1] > last}
    for entry in disk.entries():
        if isinstance(kept := disk.load(entry.stem), pe.Pulsar) and kept.name in observed:
            entry.unlink()
    Path(f"{out}.txt").write_text(f"{len(observed)} of {len(pulsars)} pulsars have new TOAs")


if __name__ == "__main__":
    _publish(*sys.argv[1:])
