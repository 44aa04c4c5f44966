"""The world scale against TT(BIPM) and EAL, and the table that the package ships.

python benchmarks/world.py DIR [score limits sigma_z bipm eal ship rebuild]

DIR is the output of `pint-ensemble world --name PT2026B --out DIR`. The parts bipm and eal build
the scale again on those references. ship writes the scale into the package, once for each name,
and rebuild shows that DIR is the scale that is there.
"""

import argparse
import hashlib
import os
import warnings
from pathlib import Path

import numpy as np
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.arrays.world import CLOCKS, RELEASES, load_world
from pint_ensemble.clocks.tables import SHIPPED, SHIPPED_NAMES
from pint_ensemble.formats.atomic import write_files
from pint_ensemble.timescale.shipping import MAX_BYTES, shipped_files

TRUE = "TT(BIPM2023)"
ERAS = ((40000, 49400), (49400, 53000), (53000, 70000))


def score(scale):
    print(str(scale).partition("\n")[0], scale.summary["estimate"]["sampler"], sep="\n")
    print(scale.compare(TRUE))
    print("\n| MJD | reference (ns) | realised (ns) | predicted (ns) | z rms | amplitude |")
    print("|---" * 6 + "|")
    for era in (None, *ERAS):  # Each has a quadratic of its own removed.
        part = scale.compare(TRUE, era)
        series = part.known, part.difference, part.uncertainty
        cells = [f"{part.mjd[0]:.0f}-{part.mjd[-1]:.0f}"]
        cells += [f"{np.sqrt(np.mean(values**2)).to_value('ns'):.0f}" for values in series]
        cells.append(f"{part.z_rms:.2f}")
        has_amplitude = part.amplitude is not None and np.isfinite(part.amplitude)
        cells.append(f"{part.amplitude:.2f} ± {part.amplitude_error:.2f}" if has_amplitude else "")
        print(f"| {' | '.join(cells)} |")
    print(*(r for r in scale.remarks if r.code == "clock-event" or r.level == "warning"), sep="\n")


def limits(scale):
    """Which pulsars hold the weight in each era, and how red they are."""
    weights, rows = scale.weights(), {row["name"]: row for row in scale.summary["pulsars"]}
    for first, last in ERAS:
        inside = (weights["mjd"] > first) & (weights["mjd"] <= last)
        shares = {name: np.mean(weights[name][inside]) for name in rows}
        for name in sorted(shares, key=shares.get)[:-5:-1]:
            red = rows[name]["red_noise_posterior"]
            print(
                f"MJD {first}-{last}: {name} {shares[name]:.0%}, red noise log10 A = "
                f"{red['log10_amplitude']:.1f} with index {red['index']:.1f}"
            )


def sigma_z(scale):
    """What the pulsars say of the reference's σz, beside the scale's own and the true one."""
    table, known = scale.stability(), scale.compare(TRUE)
    table["tau", "posterior_lower", "posterior_upper", "is_limit", "error"].pprint_all()
    for name, series in ((scale.reference, known.known), (f"TT({scale.name})", known.difference)):
        print(f"{name} against {TRUE}:")
        pe.sigma_z(known.mjd, series).pprint_all()


def bipm(_):
    scale = pe.build_timescale(load_world(), reference=TRUE, cache=True)
    score(scale)
    for row in sorted(scale.summary["checks"]["influence"], key=lambda r: -r["shift_us"])[:3]:
        print(row)


def world_where(wanted):
    """The pulsars with only some of their TOAs, if enough are left."""
    return [
        pulsar if rows.all() else select(pulsar, rows)
        for pulsar in load_world()
        if (rows := wanted(pulsar)).sum() > 20 and np.ptp(pulsar.mjd[rows]) > 365
    ]


def eal(_):
    clock = pe.read_clock(DATA / "atomic" / "TTBIPM.2018", name="EAL")
    pulsars = world_where(lambda pulsar: pulsar.mjd < clock.mjd[-1])
    score(pe.build_timescale(pulsars, reference=clock, cache=True))


def ship(scale):
    folder = SHIPPED / scale.name.lower()
    if folder.name not in SHIPPED_NAMES:
        raise SystemExit(f"Add {folder.name!r} to SHIPPED_NAMES in clocks/tables.py first.")
    if folder.exists():
        raise SystemExit(f"TT({scale.name}) is in {folder}. Once released it must never change.")
    if (scale.reference, scale.summary["anchor"]) != ("TT(TAI)", TRUE):
        raise SystemExit("Build it with pint-ensemble world, on the default reference.")
    command = f"pint-ensemble world --name {scale.name} --out DIR"
    files = shipped_files(scale._result, list(RELEASES | CLOCKS), command)
    for name, content in files.items():
        print(f"{name:<26}{len(content):>10,}  {hashlib.sha256(content).hexdigest()}")
    if (size := sum(map(len, files.values()))) > MAX_BYTES:
        raise SystemExit(f"That is {size:,} bytes. Round more coarsely in timescale/abridge.py.")
    write_files(folder, files)
    print(f"{size:,} bytes were written to {folder}.")


def rebuild(scale):
    """How far DIR lies from the shipped scale. Right after ship, that is the cost of abridging."""
    shipped = pe.Timescale.read(pe.fetch(scale.name.lower()))
    mjd, names = shipped.mjd, [row["name"] for row in shipped.summary["pulsars"]]

    def apart(ours, theirs, dates):
        (offset, band), (other, other_band) = ours.at(dates), theirs.at(dates)
        return np.abs([((offset - other) / other_band).value, (band / other_band - 1).value])

    def worst(pairs):
        return np.max([apart(*pair).max(axis=1) for pair in pairs], axis=0)

    sites = [(scale.sites[name], clock, clock.mjd) for name, clock in shipped.sites.items()]
    rows = {
        "The offset": worst([(scale, shipped, mjd)]),
        "Its prediction for ten years": worst([(scale, shipped, mjd[-1] + np.arange(1, 3653, 30))]),
        "Any site's clock": worst(sites),
        "Without any one pulsar": worst((scale.without(n), shipped.without(n), mjd) for n in names),
    }
    # A made-up curve, so that this part does not show how well the scale does.
    curve = pe.Clock(mjd, 5e-7 * np.sin(mjd / 700), name="CURVE", against="TT(TAI)")
    for label, dates in (("all dates", None), ("the last third", (mjd[-len(mjd) // 3], mjd[-1]))):
        ours, theirs = scale.compare(curve, dates), shipped.compare(curve, dates)
        rows[f"A curve's amplitude over {label}"] = (
            abs(ours.amplitude - theirs.amplitude) / theirs.amplitude_error,
            abs(ours.amplitude_error / theirs.amplitude_error - 1),
        )
    print("| what | largest difference (σ) | of the uncertainty |\n|---|---|---|")
    for label, (sigmas, ratio) in rows.items():
        print(f"| {label} | {sigmas:.4f} | {ratio:.2%} |")
    # Another machine's rounding sends the Markov chains another way.
    rms = np.sqrt(np.mean(apart(scale, shipped, mjd)[0] ** 2))
    expected = np.hypot(*(one.summary["estimate"]["sampler"]["error"] for one in (scale, shipped)))
    print(
        f"\nThe offsets differ by {rms:.4f}σ rms, and two runs of the sampler by {expected:.2f}σ."
    )
    if rms > 3 * expected:
        raise SystemExit(f"This build is not the shipped TT({scale.name}).")


if __name__ == "__main__":
    known = score, limits, sigma_z, bipm, eal, ship, rebuild
    parts = {part.__name__: part for part in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["score", "limits"])
    args = parser.parse_args()
    os.environ.setdefault("PINT_ENSEMBLE_DATA", str(DATA))
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    for part in args.parts:
        parts[part](pe.Timescale.read(args.folder))
