"""The default method on public data: known clock errors, basis size, sites, and the loop."""

import argparse
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from inputs import DATA, sinusoid_and_bump_us

import pint_ensemble as pe
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.formats.clockfile import format_realization
from pint_ensemble.values.clocktable import ClockTable

TRUE = "TT(BIPM2023)"
WAVEFORMS = {
    "sinusoid and bump": sinusoid_and_bump_us,
    "frequency step": lambda mjd: 2e-14 * 86400e6 * np.clip(mjd - 55200, 0, 2000),
    "2 µs phase step": lambda mjd: 2.0 * (mjd > 55700),
    "1 µs spike of 20 days": lambda mjd: np.exp(-0.5 * ((mjd - 56000) / 20) ** 2),
}


def load(data, name, *first, ephem=None):
    """ktr94 names DE405, which the offline extra does not bring."""
    own = [data / name / "clockfiles"] if name == "epta-dr2" else []
    ephem = "DE421" if name == "ktr94" else ephem
    return pe.load_pulsars(data / name, ephem, [*first, *own, data / "clock", data / "clock-early"])


def write_false_reference(data, waveform, folder):
    true = find_realization(TRUE, [data / "clock"])
    mjd = np.union1d(true.mjd, np.arange(53000.0, 57000.0))
    table = ClockTable("TT(BIPM_FALSE)", mjd, true(mjd) + waveform(mjd))
    (folder / "tai2tt_bipm_false.clk").write_text(format_realization(table, []))


def table(*heads):
    print(f"\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def ns(value):
    return f"{value.to_value('ns'):.0f} ns"


def rms_sigmas(one, other):
    shift = one.offset - np.interp(one.mjd, other.mjd, other.offset)
    return float(np.sqrt(np.mean((shift / one.uncertainty) ** 2)))


def injected(data, folder):
    """The command itself, on ng9 with a false reference."""
    table("error in the reference", "its rms", "left", "z rms")
    for name, waveform in {"none": np.zeros_like, **WAVEFORMS}.items():
        write_false_reference(data, waveform, folder)
        command = [sys.executable, "-m", "pint_ensemble", "build", data / "ng9", "--jobs", "1"]
        command += ["--clock-dir", folder, "--clock-dir", data / "clock", "--out", folder / "out"]
        subprocess.run([*command, "--reference", "TT(BIPM_FALSE)"], check=True, capture_output=True)
        found = pe.Timescale.read(folder / "out").compare(TRUE)
        row(name, ns(found.known.std()), ns(found.rms), f"{found.z_rms:.2f}")
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"\nPeak memory: {peak_gb:.1f} GB")


def basis(data, folder):
    write_false_reference(data, WAVEFORMS["sinusoid and bump"], folder)
    pulsars = load(data, "ng9", folder)
    # With these options nothing is sampled, so only the basis changes.
    options = {"reference": "TT(BIPM_FALSE)", "noise": "model", "prior": "powerlaw", "terms": []}
    default = pe.build_timescale(pulsars, **options)
    chosen = default.summary["estimate"]["n_frequencies"]
    table("frequencies", "left", "median uncertainty", "rms change from the default")
    for count in (chosen // 4, chosen // 2, chosen, 2 * chosen):
        scale = default
        if count != chosen:
            scale = pe.build_timescale(pulsars, n_frequencies=count, **options)
        change = "the default" if scale is default else f"{rms_sigmas(default, scale):.2f}σ"
        row(count, ns(scale.compare(TRUE).rms), ns(np.median(scale.uncertainty)), change)


def tai(data, folder):
    table("data", "against", "known", "error", "z rms", "ρ", "amplitude", "Bayes factor")
    files = {"noise_files": data / "epta-dr2" / "noisefiles"}
    for name, against, dates, options in (
        ("ktr94", "TT(BIPM06)", (46450, 48950), {}),
        ("ktr94", TRUE, None, {}),
        ("ppta-dr1e", TRUE, None, {}),
        ("epta-dr2", TRUE, None, {}),
        ("epta-dr2", TRUE, None, files),
    ):
        scale = pe.build_timescale(load(data, name), reference="TT(TAI)", cache=True, **options)
        found = scale.compare(against, dates)
        row(
            name + (", its noise files" if options else ""),
            against + (f", MJD {dates[0]}-{dates[1]}" if dates else ""),
            *(ns(found.known.std()), ns(found.rms), f"{found.z_rms:.2f}"),
            f"{found.correlation:.2f}",
            f"{found.amplitude:.2f} ± {found.amplitude_error:.2f}",
            f"{10 ** scale.summary['estimate']['log10_bayes_factor']:.2g}",
        )


def ephemeris(data, folder):
    table("terms", "ppta-dr1e: rms change from DE421 to DE440")
    arrays = [load(data, "ppta-dr1e", ephem=name) for name in ("DE421", "DE440")]
    for label, options in (("default", {}), ("none", {"terms": []})):
        old, new = (
            pe.build_timescale(a, reference="TT(TAI)", cache=True, **options) for a in arrays
        )
        row(label, ns(old.compare(new).rms))


def sites(data, folder, when=57500):
    """A 1 µs bump is added to Nançay's own clock table."""
    (source,) = (data / "epta-dr2" / "clockfiles").rglob("ncyobs2obspm.clk")
    lines = [line.split() for line in source.read_text().splitlines()]
    mjd, seconds = np.array([w[:2] for w in lines if w and w[0][0].isdigit()], float).T
    added = np.setdiff1d(np.arange(when - 600.5, when + 600), mjd)
    order = np.argsort(np.append(mjd, added), kind="stable")
    rows = np.column_stack(
        [np.append(mjd, added), np.append(seconds, np.interp(added, mjd, seconds))]
    )
    rows[:, 1] += 1e-6 * np.exp(-0.5 * ((rows[:, 0] - when) / 100) ** 2)
    np.savetxt(folder / source.name, rows[order], "%.6f %.15f", header=" ".join(lines[0][1:]))
    scales = [
        pe.build_timescale(load(data, "epta-dr2", *first), terms=["sites"], cache=True)
        for first in ([], [folder])
    ]
    table("series", f"at MJD {when}, as published", "with the bump")
    for name in ("TT", *scales[0].parts):
        cells = []
        for series in (scale if name == "TT" else scale.parts[name] for scale in scales):
            value, error = (
                np.interp(when, series.mjd, x) for x in (series.offset, series.uncertainty)
            )
            inside = series.mjd[0] < when < series.mjd[-1]
            cells.append(f"{value.to_value('ns'):.0f} ± {ns(error)}" if inside else "no TOAs")
        row(name, *cells)
    print(
        "",
        *(note for note in scales[1].summary["notes"] if note.startswith("The clock of")),
        sep="\n",
    )


def loop(data, folder):
    table("data", "rounds", "converged", "largest change in the last", "rms change from one pass")
    for name in ("ktr94", "ng9"):
        pulsars = load(data, name)
        result = pe.refine(pulsars, reference="TT(TAI)")
        change = rms_sigmas(result.timescale, pe.build_timescale(pulsars, reference="TT(TAI)"))
        last = result.history[-1]["change_sigma"]
        row(name, len(result.history), result.converged, f"{last:.3f}σ", f"{change:.3f}σ")


def main():
    parts = {part.__name__: part for part in (injected, basis, tai, ephemeris, sites, loop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {list(parts)}")
    parser.add_argument("--data", type=Path, default=DATA)
    args = parser.parse_args()
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    for name in args.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](args.data, Path(folder))


if __name__ == "__main__":
    main()
