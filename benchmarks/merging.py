"""Merging real releases: pieces against the whole, a release with itself, and the world set."""

import time
import warnings
from dataclasses import replace

import numpy as np
from inputs import DATA

import pint_ensemble as pe
from pint_ensemble.noise.precision import Precision
from pint_ensemble.timescale.summary import post_fit_rms_us

CLOCKS = [DATA / "epta-dr2" / "clockfiles", DATA / "clock", DATA / "clock-early"]
WORLD = ["ipta-dr2", "epta-dr2/DR2full", "ppta-dr2e", "ng9", "ng12-wideband"]
#: No sampler and no noise fit, so that two scales differ only by their data.
EXACT = {"noise": "model", "terms": [], "prior": "powerlaw", "reference": "TT(TAI)"}


def load(*releases, **options):
    return pe.load_pulsars([DATA / name for name in releases], "DE440", CLOCKS, **options)


def pieces():
    pulsars = load("ng9")
    whole = pe.build_timescale(pulsars, **EXACT)
    cuts = {
        "itself": [(50000, 60000)] * 2,
        "adjoining pieces": [(50000, 55200), (55200, 60000)],
        "overlapping pieces": [(50000, 55500), (54900, 60000)],
    }
    for label, spans in cuts.items():
        copies = []
        for first, last in spans:
            names = [p.name for p in pulsars if ((p.mjd >= first) & (p.mjd <= last)).any()]
            copies += load("ng9", include=names, mjd_range=(first, last))
        scale = pe.build_timescale(pe.merge(copies), **EXACT)
        change = np.abs((scale.offset - whole.offset) / whole.uncertainty).max()
        print(f"ng9 merged from {label}: at most {change:.1g} sigma from the whole")


def b1855():
    """What a pulsar knows of the clock: the precision of each of its ten slowest harmonics."""
    copies = load("ipta-dr2", "ktr94", "ng9", include="B1855+09")
    (alone,) = (copy for copy in copies if copy.info["release"] == "ipta-dr2")
    (merged,) = pe.merge(copies)

    def precision(pulsar):
        phase = 2 * np.pi * np.outer(pulsar.mjd - 50000, np.arange(1, 11)) / np.ptp(alone.mjd)
        return np.diag(Precision(pulsar).sums(np.hstack([np.sin(phase), np.cos(phase)]))[0])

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
    pieces()
    b1855()
    world(load(*WORLD))
