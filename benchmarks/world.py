"""The world scale against TT(BIPM) and EAL, and the table that the package ships.

python benchmarks/world.py DIR [score limits sigma_z bipm parkes eal ship]

DIR is the output of `pint-ensemble world --name PT2026 --out DIR`. The parts bipm and eal build
the scale again on those references, and parkes does so on TT(BIPM) without that site's TOAs
before 2004. ship writes the package's table, once for each name.
"""

import argparse
import io
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.arrays.catalogue import DATASETS
from pint_ensemble.arrays.merge.stack import select
from pint_ensemble.arrays.world import RELEASES, load_world
from pint_ensemble.clocks.tables import SHIPPED
from pint_ensemble.formats.atomic import write_files
from pint_ensemble.formats.clockfile import format_realization
from pint_ensemble.formats.store import provenance
from pint_ensemble.values.clocktable import ClockTable
from pint_ensemble.values.epochs import observatory

TRUE = "TT(BIPM2023)"
ERAS = ((40000, 49400), (49400, 53000), (53000, 70000))


def score(scale):
    print(str(scale).partition("\n")[0], scale.summary["estimate"]["sampler"], sep="\n")
    print(f"log10 of the Bayes factor: {scale.summary['estimate']['log10_bayes_factor']:.1f}")
    print(whole := scale.compare(TRUE))
    print(
        "\n| MJD | known (ns) | error (ns) | z rms | z rms, with the era's own quadratic removed |"
    )
    print("|---" * 5 + "|")
    for first, last in ERAS:
        inside = (whole.mjd > first) & (whole.mjd <= last)
        known, error, z = (
            np.sqrt(np.mean(values[inside] ** 2))
            for values in (whole.known, whole.difference, whole.difference / whole.uncertainty)
        )
        print(
            f"| {whole.mjd[inside][0]:.0f}-{whole.mjd[inside][-1]:.0f} | "
            f"{known.to_value('ns'):.0f} | {error.to_value('ns'):.0f} | {z:.2f} | "
            f"{scale.compare(TRUE, (first, last)).z_rms:.2f} |"
        )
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
    print(table["tau", "posterior_lower", "posterior_upper", "is_limit", "error"])
    for name, series in ((scale.reference, known.known), (f"TT({scale.name})", known.difference)):
        print(f"{name} against {TRUE}:", pe.sigma_z(known.mjd, series), sep="\n")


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


def parkes(_):
    pulsars = world_where(lambda pulsar: (observatory(pulsar) != "parkes") | (pulsar.mjd > 53000))
    score(pe.build_timescale(pulsars, reference=TRUE, cache=True))


def eal(_):
    clock = pe.read_clock(DATA / "atomic" / "TTBIPM.2018", name="EAL")
    pulsars = world_where(lambda pulsar: pulsar.mjd < clock.mjd[-1])
    score(pe.build_timescale(pulsars, reference=clock, cache=True))


def ship(scale):
    name, result = scale.name, scale._result
    if (SHIPPED / f"{name.lower()}.ecsv").exists():
        raise SystemExit(f"TT({name}) is shipped already, and must never change. Use a new name.")
    made = provenance(result) | {"command": f"pint-ensemble world --name {name} --out DIR"}
    made["data"] = {key: DATASETS[key].source for key in (*RELEASES, "clock", "clock-early")}
    made["credit"] = {key: DATASETS[key].credit for key in made["data"]}
    stability = scale.stability()
    made["sigma_z"] = {"tau_days": stability["tau"].to_value("day").round().tolist()}
    for key in ("posterior_lower", "posterior_upper", "error"):
        made["sigma_z"][key] = [float(f"{value:.2g}") for value in stability[key]]
    made["sigma_z"]["is_limit"] = stability["is_limit"].tolist()
    comments = [f"{key}: {made[key]}" for key in ("name", "reference", "anchor", "command")]
    comments += [f"{key}: {' '.join(map(str, made[key]))}" for key in ("ephemerides", "pulsars")]
    comments += [f"{key} {value}" for key, value in made["versions"].items()]
    comments += [f"data {key}: {made['data'][key]}" for key in made["data"]]
    table = ClockTable(f"TT({name})", scale.mjd, result.table(scale.mjd))
    files = {
        f"tai2tt_{twin.lower()}.clk": format_realization(
            replace(table, name=f"TT({twin})"), comments
        )
        for twin in (name, f"BIPM_{name}")
    }
    columns, text = Table(scale.to_table(), meta=made), io.StringIO()
    columns["offset"].description = f"TT({name}) - {scale.reference}"
    formats = {"mjd": ".3f", "offset": ".5e", "uncertainty": ".2e"}
    for key, spec in formats.items():
        columns[key][:] = [float(format(value, spec)) for value in columns[key]]
    columns.write(text, format="ascii.ecsv")
    write_files(SHIPPED, files | {f"{name.lower()}.ecsv": text.getvalue()})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (score, limits, sigma_z, bipm, parkes, eal, ship)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["score", "limits"])
    args = parser.parse_args()
    os.environ.setdefault("PINT_ENSEMBLE_DATA", str(DATA))
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    for part in args.parts:
        parts[part](pe.Timescale.read(args.folder))
