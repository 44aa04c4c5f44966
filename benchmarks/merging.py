"""Merging real releases: pieces against the whole, and a release with itself.

With the argument ``world``, it also loads and merges five whole releases.
"""

import shutil
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.noise.precision import InverseCovariance
from pint_ensemble.timescale.summary import post_fit_rms_us

CLOCKS = [DATA / "epta-dr2" / "clockfiles", DATA / "clock", DATA / "clock-early"]
WORLD = ["ipta-dr2", "epta-dr2/DR2full", "ppta-dr2e", "ng9", "ng12-wideband"]
#: These keep the run short. All but the last have TOAs on both sides of each cut.
PIECES = ["B1855+09", "J0030+0451", "J1455-3330", "J1640+2224", "J2317+1439", "J1741+1351"]
#: No sampler and no noise fit, so that two scales differ only by their data.
EXACT = {"noise": "model", "terms": [], "prior": "powerlaw", "reference": "TT(TAI)"}


def load(*releases, **options):
    return pe.load_pulsars([DATA / name for name in releases], "DE440", CLOCKS, jobs=1, **options)


def write_piece(folder, first, last):
    """A release of its own: the par files as they are, and the tim files' TOAs on these dates."""
    folder.mkdir()
    for name in PIECES:
        (par,), (tim,) = (DATA.glob(f"ng9/{name}*.{ending}") for ending in ("par", "tim"))
        rows = [line.split() for line in tim.read_text().splitlines()]
        toas = [row for row in rows if len(row) > 4 and row[0] != "C"]
        kept = [" ".join(row) for row in toas if first <= float(row[2]) < last]
        if kept:
            shutil.copy(par, folder)
            (folder / tim.name).write_text("\n".join(["FORMAT 1", *kept, ""]))
    return folder


def pieces(scratch):
    whole = pe.build_timescale(load("ng9", include=PIECES), **EXACT)
    cuts = {
        "adjoining pieces": [(50000, 55200), (55200, 60000)],
        "overlapping pieces": [(50000, 55500), (54900, 60000)],
    }
    merged = {"itself": pe.merge(2 * load("ng9", include=PIECES))}
    for label, spans in cuts.items():
        folders = [write_piece(scratch / f"{first}-{last}", first, last) for first, last in spans]
        merged[label] = load(*folders, merge=True, cache=False)
    for label, pulsars in merged.items():
        scale = pe.build_timescale(pulsars, **EXACT)
        change = np.abs((scale.offset - whole.offset) / whole.uncertainty).max()
        print(f"ng9 merged from {label}: at most {change:.1g} sigma from the whole")


def b1855():
    """What a pulsar knows of the clock: the precision of each of its ten slowest harmonics."""
    copies = load("ipta-dr2", "ktr94", "ng9", include="B1855+09")
    (alone,) = (copy for copy in copies if copy.info["release"] == "ipta-dr2")
    (merged,) = pe.merge(copies)

    def precision(pulsar):
        phase = 2 * np.pi * np.outer(pulsar.mjd - 50000, np.arange(1, 11)) / np.ptp(alone.mjd)
        return np.diag(
            InverseCovariance(pulsar).products(np.hstack([np.sin(phase), np.cos(phase)]))[0]
        )

    gain = np.sqrt(precision(merged) / precision(alone))
    for source in merged.info["sources"]:
        print(f"B1855+09, {source['release']}: {source['ntoa']} kept, {source['duplicates']} not")
    print(f"Its precision changes by a factor of {gain.min():.3f} to {gain.max():.3f}")


def world(copies):
    """The rms of each merged pulsar, beside that of the same TOAs with a model for each release."""
    started = time.process_time()
    merged = pe.merge(copies)
    print(f"{len(copies)} copies make {len(merged)} in {time.process_time() - started:.0f} CPU s")
    apart = pe.merge([replace(copy, shared_model=None) for copy in copies])
    for one, other in zip(merged, apart, strict=True):
        codes = [remark.code for remark in one.remarks if remark.code.startswith("merge")]
        rms = f"{post_fit_rms_us(one):7.2f} {post_fit_rms_us(other):7.2f} us"
        print(f"{one.name:12} {len(one.mjd):6} TOAs {rms}", *codes)
    for remark in merged[0].info.release_remarks:
        if remark.code in ("duplicates", "copies-disagree"):
            print(remark)
    return merged


if __name__ == "__main__":
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    with tempfile.TemporaryDirectory() as scratch:
        pieces(Path(scratch))
    b1855()
    if "world" in sys.argv[1:]:
        world(load(*WORLD))
