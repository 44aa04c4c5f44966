"""Cold builds against the last release, and later work against a cold build."""

import sys
from functools import cache
from pathlib import Path

from speed_measure import RELEASED, Bench, Cost, row, run

import pint_ensemble as pe
from pint_ensemble.arrays import world as public
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.runtime import cache as disk

_IPTA = "ipta-dr2"
_CLOCKS = [Path(name, inner) for name, inner in public.CLOCKS.items()]
_MONTH_DAYS = 30


def sites(bench: Bench) -> None:
    arguments = bench.arguments("ng12-wideband", public.EPHEMERIS, [bench.clock_dir])
    ours = bench.command("sites", *arguments, cache="sites-cache", out="sites")
    theirs = bench.command("build", *arguments, cache="old-cache", out="old", released=True)
    row(
        "Cold `sites`, ng12-wideband",
        f"`build` at {RELEASED}",
        ours,
        theirs,
        target="1",
        share=True,
    )


def size(bench: Bench) -> None:
    _cold_ipta(bench)
    stored = sum(file.stat().st_size for file in (bench.scratch / "ipta").glob("timescale.*"))
    print(f"| The stored scale, ipta-dr2 |{' |' * 6} 20 MB | {stored / 1e6:.1f} MB |", flush=True)


def world(bench: Bench) -> None:
    folder = bench.world or bench.scratch / "world"
    command = ["-m", "pint_ensemble", "world", "--name", "PT2026B", "--out"]
    ours, theirs = (
        run(
            *command,
            to / "out",
            cwd=code,
            PINT_ENSEMBLE_CACHE=to / "cache",
            PINT_ENSEMBLE_DATA=bench.data,
        )
        for to, code in ((folder, None), (bench.scratch / "old-world", bench.released_code))
    )
    row("Cold `world`", RELEASED, ours, theirs, target="0.7, in 4 GB", share=True)


def rebuild(bench: Bench) -> None:
    cold = _cold_ipta(bench)
    for option in (("--reference", "TT(TAI)"), ("--prior", "powerlaw"), ("--term", "dipole")):
        cost = bench.command("build", *_ipta(bench), *option, cache="ipta-cache", out="again")
        work = f"ipta-dr2 again, with `{' '.join(option)}`"
        row(work, "its cold build", cost, cold, target="0.3", share=True)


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
        target="0.35",
        share=True,
    )


def _ipta(bench: Bench) -> list[object]:
    return bench.arguments(_IPTA, public.EPHEMERIS, [bench.data / folder for folder in _CLOCKS])


@cache
def _cold_ipta(bench: Bench) -> Cost:
    return bench.command("build", *_ipta(bench), cache="ipta-cache", out="ipta")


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
