"""The report's tables show what the summary holds, and every cell says what it is."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from small_pulsars import write_table

import pint_ensemble as pe
from pint_ensemble.report.page import render
from pint_ensemble.values.remark import warning

pytestmark = pytest.mark.usefixtures("no_pictures")
USE = {"site": "parkes", "ntoa": 600, "start_mjd": 51544.5, "end_mjd": 55197.0}
CHAIN = {**USE, "clocks": ["UTC(PKS)", "UTC(<X>)", "UTC"], "tables": ["a.clk", None]}
STRETCH = {**USE, "link": "UTC(OP)", "treatment": "held", "table": None, "size_us": 0.5}
EVENT = {"kind": "phase step", "mjd": 54000.2, "mjd_error": 12.0, "size": 0.31234}
EVENT |= {"size_error": 0.0456, "unit": "µs", "width_days": None, "probability": 0.97}


def rows(page):
    """Each row of any table, by the headings that a phone shows."""
    found = re.findall(r"<tr><th[^>]*>([^<]*)</th>(<td.*)</tr>", page)
    cell = r'data-label="([^"]*)"[^>]*>([^<]*)<'
    return [
        (name, {k: html.unescape(v) for k, v in re.findall(cell, rest)}) for name, rest in found
    ]


def test_chains_events_terms_noise_and_sources_are_shown(scale):
    summary = scale.summary
    for row in summary["pulsars"][:2]:
        row |= {"clock_chains": [CHAIN], "unknown_stretches": [STRETCH]}
    first = summary["pulsars"][0]
    first["sources"] = [{"release": r, "ntoa": 5, "duplicates": d} for r, d in (("a", 0), ("b", 2))]
    law = {"log10_amplitude": -14.26, "index": 3.0}
    first["given_noise"] = {"white": {"X": {}}, "processes": {"dm": law}}
    first["found_noise"] = [{"kind": "dip", "description": "<2 µs", "log_bayes_factor": 41.2}]
    summary["estimate"] |= {
        "events": [EVENT],
        "terms": {"ephemeris": {"rms_us": 0.0512}},
        "attribution": "common signal",
        "sampler": {"chains": 4, "sweeps": 300, "r_hat": 1.0123, "effective_size": 412.0},
    }
    page = render(replace(scale._result, summary=summary), "out")
    for name, cells in (
        ("parkes", {"TOAs": "1,200", "Years": "2000.0–2010.0", "Tables": "a.clk, assumed zero"}),
        ("parkes", {"Clocks": "UTC(PKS) → UTC(<X>) → UTC", "Pulsars": "2"}),
        ("parkes", {"Clock": "UTC(OP)", "Prior size (µs)": "0.5"}),
        ("Phase step", {"MJD": "54000 ± 12", "Size": "0.312 ± 0.046 µs", "Probability": "0.97"}),
        ("ephemeris", {"rms (ns)": "51"}),
        (first["name"], {"From noise files": "white noise of 1 back end; dm (−14.3, 3.0)"}),
        (first["name"], {"Found by a search": "dip: <2 µs"}),
        (first["name"], {"Duplicates": "2", "TOAs kept from": "a: 5 of 5; b: 5 of 7"}),
    ):
        assert any(head == name and cells.items() <= row.items() for head, row in rows(page)), cells
    assert "do not show that it is the clock" in page and "R-hat is 1.012" in page
    assert page.count("<td") == page.count("<td data-label=")


def test_the_overlay_comes_with_the_numbers_of_compare(scale, simulation, tmp_path):
    mjd = np.arange(52000, 56000, 5.0)
    seconds = 32.184 - 1e-6 * simulation.clock_us(mjd)
    write_table(tmp_path / "tai2tt_bipm2021.clk", "TAI TT(BIPM2021)", mjd, seconds)
    result = replace(scale._result, clock_dirs=(str(tmp_path),))
    found, page = pe.Timescale(result).compare("BIPM2021"), render(result, "out")
    for value in (
        f"{found.rms.to_value('ns'):.0f} ns",
        f"{found.z_rms:.2f}",
        f"{found.correlation:.2f}",
        f"{found.amplitude:.2f} ± {found.amplitude_error:.2f}",
    ):
        assert f"<dd>{value}</dd>" in page
    assert "dashed" not in render(scale._result, "out")


def test_a_warning_on_the_result_is_not_buried_under_those_on_files(scale):
    many = [warning("clock-gap", f"Gap {n}.", "a.tim:1") for n in range(30)]
    doubted = pe.Timescale(scale._result.with_remarks(*many, warning("poor-fit", "Poor.")))
    in_sight, folded = doubted._repr_html_().split("<details", 1)
    assert "Poor." in in_sight and "Gap" not in in_sight and folded.count("Gap") == 30
    assert "Warning: Poor." in str(doubted) and len(str(doubted).splitlines()) == 12
