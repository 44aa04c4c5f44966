"""Set our residuals beside those that tempo2 2023.05.1 computed for the same files.

A pulsar agrees if the weighted rms of the difference is under 10 ns once the timing model is
projected out. The shared difference is the weighted mean in each 100 days that hold two pulsars. It
passes 5 ns in five bins before MJD 53300, in epta-dr2 and ipta-dr2, because tempo2 uses older
positions for Effelsberg and AOUTC than PINT does. There are no tempo2 residuals for ppta-dr2e
J0437-4715.

The Parkes clock was reset in a gap of pks2tid.clk, and tempo2 spreads that step over the gap. So
the tables are printed twice, and the targets are for the second, which lacks those TOAs. A last
table asks the TOAs in the gap which correction they prefer.
"""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from inputs import DATA
from releases import arguments, print_table

from pint_ensemble.arrays.load import load_each
from pint_ensemble.values.pulsar import Pulsar

#: Each release's folder, and the ephemeris with which tempo2 was run.
RELEASES = {
    "ktr94": ("ktr94", "DE421"),
    "ppta-dr1e": ("ppta-dr1e", "DE421"),
    "ppta-dr2e": ("ppta-dr2e", "DE440"),
    "ppta-dr3-sample": ("ppta-dr3-sample", "DE440"),
    "epta-dr2": ("epta-dr2/DR2full", "DE440"),
    "ipta-dr2": ("ipta-dr2", "DE440"),
}
AGREED_NS, SHARED_NS, BIN_DAYS = 10.0, 5.0, 100
PARKES_GAP_MJD, APART_NS = (49922.5, 49934.75), 300.0


@dataclass(frozen=True)
class Difference:
    """Our residuals less tempo2's, with the timing model projected out."""

    name: str
    mjd: np.ndarray
    ns: np.ndarray
    weight: np.ndarray
    unmatched: int
    uncorrected: int
    turns: int
    #: Our own post-fit residuals, over their uncertainties.
    z: np.ndarray
    in_gap: np.ndarray

    @property
    def rms_ns(self) -> float:
        return float(np.sqrt(np.average(self.ns**2, weights=self.weight)))


def load(release: str, data: Path = DATA, **options) -> list[Pulsar]:
    folder, ephem = RELEASES[release]
    loaded = load_each(data / folder, ephem, [data / "clock", data / "clock-early"], **options)
    if loaded.failures:
        raise SystemExit("\n".join(f"{name}: {why}" for name, why in loaded.failures.items()))
    return loaded.pulsars


def difference(
    pulsar: Pulsar, release: str, data: Path = DATA, *, with_gap: bool = True
) -> Difference | None:
    """None if tempo2 has no table for this pulsar."""
    names = (pulsar.name, f"J{pulsar.name}", *pulsar.info.aliases)
    tables = [data / "tempo2-residuals" / release / f"{name}.txt" for name in names]
    if not (table := next(filter(Path.exists, tables), None)):
        return None
    text = table.read_text()
    assert f"# ephemeris {pulsar.ephemeris}\n# clock {pulsar.clock.name}\n" in text
    mjd, residual_s = np.loadtxt(table, usecols=(0, 3)).T
    ours, theirs = _matched(pulsar.mjd, mjd)
    unmatched = len(pulsar.mjd) + len(mjd) - 2 * len(ours)
    # The header names the TOAs to which tempo2 applied no site clock at all.
    named = ",".join(re.findall(r"assumed UTC; data rows ([\d,]+)", text))
    sound = ~np.isin(theirs + 1, [int(row) for row in named.split(",") if row])
    first, last = PARKES_GAP_MJD
    in_gap = (pulsar.site == "parkes") & (pulsar.mjd > first) & (pulsar.mjd < last)
    compared = sound & (with_gap | ~in_gap[ours])
    ours, theirs = ours[compared], theirs[compared]
    turns = (1e-6 * pulsar.residual_us[ours] - residual_s[theirs]) * pulsar.info.spin_hz
    # tempo2 takes the nearest turn to its first TOA's, and so can lose the count.
    whole = np.round(turns - np.median(turns))
    whitened = (turns - whole) * 1e9 / pulsar.info.spin_hz / pulsar.error_us[ours]
    design = pulsar.design[ours] / pulsar.error_us[ours, None]
    design /= np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    both = np.c_[whitened, pulsar.residual_us[ours] / pulsar.error_us[ours]]
    whitened, z = (both - design @ np.linalg.lstsq(design, both, rcond=1e-12)[0]).T
    return Difference(
        pulsar.name,
        pulsar.mjd[ours],
        whitened * pulsar.error_us[ours],
        pulsar.error_us[ours] ** -2.0,
        unmatched=unmatched,
        uncorrected=int(np.count_nonzero(~sound)),
        turns=int(np.count_nonzero(whole)),
        z=z,
        in_gap=in_gap[ours],
    )


def shared_ns(differences: list[Difference]) -> np.ndarray:
    """The weighted mean of all differences, in each bin that holds two pulsars or more."""
    bins = [(each.mjd // BIN_DAYS).astype(int) for each in differences]
    every = np.concatenate(bins)
    total = np.bincount(every, np.concatenate([each.ns * each.weight for each in differences]))
    weight = np.bincount(every, np.concatenate([each.weight for each in differences]))
    several = np.bincount(np.concatenate([np.unique(own) for own in bins])) > 1
    return total[several] / weight[several]


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _matched(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that both have. Both are in the files' order, and offsets are under a minute."""
    pairs, start = [], 0
    for row, mjd in enumerate(ours):
        if len(near := np.flatnonzero(np.abs(theirs[start : start + 2000] - mjd) < 1e-3)):
            pairs.append((row, start + near[0]))
            start += near[0] + 1
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


def report(found: dict[str, list[Difference]]) -> bool:
    """Print the tables, and say whether every release meets the targets."""
    each, totals, met = [], [], True
    for release, differences in found.items():
        each += [
            [release, d.name, f"{d.rms_ns:.1f}", d.unmatched, d.uncorrected, d.turns]
            for d in differences
        ]
        agreed = [d for d in differences if d.rms_ns < AGREED_NS]
        every, shared = shared_ns(differences), shared_ns(agreed)
        median = np.median([d.rms_ns for d in differences])
        figures = (median, _rms(every), _rms(shared), np.abs(shared).max(initial=0))
        count = f"{len(agreed)} of {len(differences)}"
        totals.append([release, count, *(f"{figure:.1f}" for figure in figures)])
        met &= len(agreed) >= 0.9 * len(differences) and _rms(shared) < SHARED_NS
    print_table(
        ["release", "pulsar", "rms (ns)", "unmatched", "without a clock", "on another turn"], each
    )
    headings = ["median (ns)", "shared by all", "by those that agree", "their worst bin"]
    print_table(["release", f"under {AGREED_NS:g} ns", *headings], totals)
    return met


def report_gap(found: dict[str, list[Difference]]) -> None:
    """The χ², with white noise alone, of the TOAs in the gap that the programs disagree on."""
    rows = []
    for release, differences in found.items():
        ns, weight, z, in_gap = (
            np.concatenate([getattr(d, name) for d in differences])
            for name in ("ns", "weight", "z", "in_gap")
        )
        if (apart := in_gap & (np.abs(ns) > APART_NS)).any():
            theirs = z - 1e-3 * ns * np.sqrt(weight)
            chi2 = (f"{np.sum(each[apart] ** 2):.1f}" for each in (z, theirs))
            rows.append([release, apart.sum(), f"{np.abs(ns[apart]).max():.0f}", *chi2])
    print_table(["release", "TOAs in dispute", "by up to (ns)", "our χ²", "tempo2's χ²"], rows)


def main() -> int:
    args = arguments(__doc__, list(RELEASES))
    loaded = {release: load(release, args.data, jobs=args.jobs) for release in args.releases}
    found: dict[bool, dict[str, list[Difference]]] = {True: {}, False: {}}
    for with_gap in found:
        print("All TOAs:\n" if with_gap else "Without the TOAs in Parkes's gap:\n")
        for release, pulsars in loaded.items():
            each = (difference(p, release, args.data, with_gap=with_gap) for p in pulsars)
            found[with_gap][release] = list(filter(None, each))
        met = report(found[with_gap])
    report_gap(found[True])
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
