"""Take real rows out of observatories' tables, and see how well `site_clocks` puts them back.

python benchmarks/site_tables.py [ng12] [parkes] [effelsberg] [--picture]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.clocks.links import Link
from pint_ensemble.clocks.tables import local_table
from pint_ensemble.formats.clockfile import read_site_table
from pint_ensemble.values.epochs import observatory
from pint_ensemble.values.quadratic import remove_quadratic

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "sites.png"
CLOCKS = [DATA / "epta-dr2" / "clockfiles", DATA / "clock", DATA / "clock-early"]
ZEROED_AFTER, ZEROED = 53000, {"arecibo": "time_ao.dat", "gbt": "time_gbt.dat"}
#: For each site: its release, every table that measures it, and the two years that they lose.
CUTS = {
    "parkes": ("ppta-dr2e", ["pks2gps.dr2e.clk", "pks2gps.clk", "time_pks.dat"], (54500, 55230)),
    "effelsberg": ("epta-dr2/DR2full", ["effix2gps.clk", "eff2gps.clk"], (57000, 57730)),
}
NOISE_FILES = {"effelsberg": [DATA / "epta-dr2" / "noisefiles"]}
LESS_OWN = "the same, less the run on whole tables"


def edit_table(name, folder, edit):
    """``edit`` takes a row's date and text, and gives its new text."""
    lines = []
    for line in local_table(name, CLOCKS).read_text("latin-1").splitlines(keepends=True):
        try:
            lines.append(edit(float(line.split()[0]), line))
        except (ValueError, IndexError):
            lines.append(line)
    (folder / name).write_text("".join(lines), "latin-1")


def zeroed(mjd, line):
    return f"{line[:9]}{0:12.3f}{0:12.3f}{line[33:]}" if mjd > ZEROED_AFTER else line


def load(release, folders, args):
    return pe.load_pulsars(DATA / release, "DE440", folders, jobs=args.jobs)


def dates_at(site, pulsars):
    return np.concatenate([p.mjd[observatory(p) == site] for p in pulsars])


def in_us(clock, mjd):
    return [value.to_value("us") for value in clock.at(mjd)]


def judge(label, mjd, truth_us, offset_us, sigma_us, judged=None):
    """A quadratic is fitted over all the dates, and the rms is over those that are ``judged``."""
    one_a_day = np.unique(np.floor(mjd), return_index=True)[1]
    for over, rows in (("TOAs", np.arange(len(mjd))), ("days", one_a_day)):
        keep = slice(None) if judged is None else judged[rows]
        truth = remove_quadratic(mjd[rows], truth_us[rows])[keep]
        left = remove_quadratic(mjd[rows], (offset_us - truth_us)[rows])[keep]
        sigma = sigma_us[rows][keep]
        sizes = " | ".join(f"{1e3 * rms(values):.0f}" for values in (truth, left, sigma))
        print(f"| {label} | {len(left)} {over} | {sizes} | {rms(left / sigma):.2f} |", flush=True)


def rms(values):
    return np.sqrt(np.mean(values**2))


def heading():
    print("\n| site | over | taken out (ns) | left (ns) | predicted (ns) | z rms |")
    print("|---|---|---|---|---|---|")


def print_resets(link, first, last):
    for (start, end), size_us in zip(link.reset_dates, link.steps_us[link.is_reset], strict=True):
        if first < start < last:
            print(f"  True reset: {size_us:+.2f} µs between MJD {start:.1f} and {end:.1f}.")


def link_of(name):
    dialect = "tempo" if name.endswith(".dat") else "tempo2"
    return Link(read_site_table(local_table(name, CLOCKS), dialect))


def ng12(folder, args):
    for name in ZEROED.values():
        edit_table(name, folder, zeroed)
    pulsars = load("ng12-wideband", [folder, DATA / "clock"], args)
    clocks = pe.site_clocks(pulsars, jobs=args.jobs)
    own = pe.site_clocks(load("ng12-wideband", [DATA / "clock"], args), jobs=args.jobs)
    heading()
    for site, name in ZEROED.items():
        mjd = dates_at(site, pulsars)
        truth_us, (offset_us, sigma_us) = link_of(name).table(mjd), in_us(clocks[site], mjd)
        judge(site, mjd, truth_us, offset_us, sigma_us)
        judge(LESS_OWN, mjd, truth_us, offset_us - in_us(own[site], mjd)[0], sigma_us)
    for site, name in ZEROED.items():
        print(f"\n{clocks[site]}")
        print_resets(link_of(name), *clocks[site].mjd[[0, -1]])
        print(f"On the whole tables: {own[site]}")
    if args.picture:
        draw(clocks["gbt"], link_of(ZEROED["gbt"]).table, dates_at("gbt", pulsars))


def draw(clock, table, mjd):
    """The real table on the days of the TOAs, given the quadratic of the estimate."""
    days = np.sort(mjd[np.unique(np.floor(mjd), return_index=True)[1]])
    offset_us = in_us(clock, days)[0]
    truth_us = offset_us - remove_quadratic(days, offset_us - table(days))
    ax = plt.subplots(figsize=(8, 3.6), layout="constrained")[1]
    ax.plot(days, truth_us, "k.", ms=3, zorder=3, label="the GBT's real table, on days with TOAs")
    clock.plot(ax, label="from pulsars alone, ±1σ, ±2σ")
    ax.figure.savefig(PICTURE, dpi=110, metadata={"Software": None})


def cut(site, folder, args):
    """The real site has faults of its own, which a run on the whole tables shows."""
    release, names, (first, last) = CUTS[site]
    for name in names:
        edit_table(name, folder, lambda mjd, line: "" if first < mjd < last else line)
    whole, lacking = (load(release, [*more, *CLOCKS], args) for more in ([], [folder]))
    truth_us = []
    for before, after in zip(whole, lacking, strict=True):
        change_us, here = before.residual_us - after.residual_us, observatory(before) == site
        untouched = ~here | (before.mjd < first - 10) | (before.mjd > last + 10)
        truth_us.append((change_us - np.median(change_us[untouched]))[here])
    mjd, truth_us = dates_at(site, whole), np.concatenate(truth_us)
    inside = (mjd > first) & (mjd < last)
    options = {"noise_files": NOISE_FILES.get(site, ()), "jobs": args.jobs}
    clocks = pe.site_clocks(lacking, **options)
    offset_us, sigma_us = in_us(clocks[site], mjd)
    heading()
    judge(f"{site}, MJD {first}-{last}", mjd, truth_us, offset_us, sigma_us, inside)
    own = pe.site_clocks(whole, **options)[site]
    less_own_us = offset_us - in_us(own, mjd)[0]
    judge(LESS_OWN, mjd, truth_us, less_own_us, sigma_us, inside)
    print(f"\nWith the stretch taken out: {clocks[site]}")
    print_resets(link_of(names[0]), first, last)
    print(f"On the whole tables: {own}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["ng12", *CUTS])
    parser.add_argument("--picture", action="store_true", help=f"draw {PICTURE.name} again")
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    warnings.simplefilter("always", pe.EnsembleWarning.of("sampler-not-converged"))
    for case in args.cases:
        with tempfile.TemporaryDirectory() as folder:
            ng12(Path(folder), args) if case == "ng12" else cut(case, Path(folder), args)


if __name__ == "__main__":
    main()
