"""report.html and the summary that Jupyter shows."""

import base64
import io
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

import pint_ensemble as pe
from pint_ensemble.report.overlay import overlay_figures
from pint_ensemble.report.page import render
from pint_ensemble.values.clocktable import ClockTable


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def pictures(self):
        sources = {a["alt"]: a["src"].split(",")[1] for tag, a in self.tags if tag == "img"}
        return {alt: imread(io.BytesIO(base64.b64decode(src))) for alt, src in sources.items()}


def report(scale, folder):
    scale.write(folder)
    return Page((folder / "report.html").read_text("utf-8"))


def assert_white_margins(page):
    for title, picture in page.pictures.items():
        edges = picture[0], picture[-1], picture[:, 0], picture[:, -1]
        assert np.all(np.concatenate(edges) == 1), f"{title} is cut off at an edge"


def test_the_page_has_the_verdict_plots_pulsars_provenance_and_clock_lines(scale, tmp_path):
    with matplotlib.rc_context({"figure.facecolor": "black", "text.usetex": True, "font.size": 30}):
        page = report(scale, tmp_path)
    assert "A signal common to the pulsars is detected" in page.text
    assert all(warning in page.text for warning in scale.summary["warnings"])
    assert len(page.pictures) == 6
    assert_white_margins(page)
    for row in scale.summary["pulsars"]:
        assert f"{row['name']}{row['ntoa']}" in page.text
    for words in (f"pint-ensemble {pe.__version__}", "CLK TT(BIPM_PT)", str(tmp_path)):
        assert words in page.text
    terms = scale.summary["estimate"]["chosen_terms"]
    assert terms and f"terms {', '.join(terms)}" in page.text.partition("Provenance")[2]
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith("data:") for link in links)


def test_a_curve_that_is_only_rounding_gets_no_amplitude(scale):
    mjd = scale.mjd
    for size_us, is_curve in ((4e-4, False), (0.1, True)):
        other = ClockTable("TT(OTHER)", mjd, size_us * np.sin(mjd / 100))
        labels = " ".join(label for label, _ in overlay_figures(scale._result, other)["figures"])
        assert ("Amplitude" in labels) == ("amplitude" in str(scale.compare(other))) == is_curve


def test_no_signal_gives_a_limit(build, tmp_path):
    page = report(build(pe.simulate_array(3, years=3, clock=0.0).pulsars), tmp_path)
    assert "No common signal is detected" in page.text
    assert "at 95%" in page.text


@pytest.mark.parametrize(("method", "count"), [("rodin", 4), ("average", 4), ("gls", 3)])
def test_other_methods_get_the_plots_that_they_have(by_method, method, count, tmp_path):
    page = report(by_method(method), tmp_path)
    assert len(page.pictures) == count
    assert_white_margins(page)


def test_derived_scales_have_a_page(scale, by_method, simulation, tmp_path):
    name = simulation.pulsars[0].name
    for derived, words in (
        (scale.without(name), f"without {name}"),
        (scale.smooth(), "smoothed"),
        (by_method("rodin").parts[name], f"the part {name}"),
    ):
        page = report(derived, tmp_path)
        assert words in page.text
        assert list(page.pictures)[:2] == ["Offset", "Stability"]


def test_cached_pictures_follow_the_scale_and_its_overlay(build, simulation, tmp_path, monkeypatch):
    drawn = []

    def draw(result, overlay):
        drawn.append(overlay)
        return {"offset": f"picture{len(drawn)}"}

    monkeypatch.setattr("pint_ensemble.report.pictures.draw_pictures", draw)
    monkeypatch.setenv("PINT_ENSEMBLE_CACHE", str(tmp_path / "cache"))
    one, two = (build(simulation.pulsars[:n], clock_dirs=tmp_path)._result for n in (2, 3))
    assert "picture1" in render(one, "out")
    assert not (tmp_path / "cache").exists()
    assert render(one, "out", cache=True) == render(one, "out", cache=True)
    assert "picture3" in render(two, "out", cache=True)
    rows = "".join(f"{mjd} 32.18402\n" for mjd in (50000, 59000, 60000))
    (tmp_path / "tai2tt_bipm2021.clk").write_text(f"# TAI TT(BIPM2021)\n{rows}")
    assert "picture4" in render(two, "out", cache=True)
    assert drawn[-1].name == "TT(BIPM2021)"


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
def test_text_from_files_stays_text(build, simulation, tmp_path):
    def odd(word):
        return f'<i class="{word}">{{{{ 7 * 7 }}}} &amp; $\\frac{{$ 脉'

    first, *others = simulation.pulsars[:3]
    residual = first.residual_us + 50 * (np.arange(len(first.mjd)) == 20)
    labels = {key: np.full(len(first.mjd), odd(key)) for key in ("site", "backend")}
    info = {"notes": [odd("note")], "warnings": [odd("warning")]}
    first = replace(
        first, name=odd("name"), ephemeris=odd("ephem"), residual_us=residual, info=info, **labels
    )
    scale = build([first, *(replace(other, ephemeris=first.ephemeris) for other in others)])
    page, summary = report(scale, tmp_path / "<i>"), Page(scale._repr_html_())
    for word in ("name", "site", "backend", "note", "warning", "ephem"):
        assert odd(word) in page.text
    assert odd("name") in summary.text
    assert not any(tag == "i" for tag, _ in page.tags + summary.tags)
    assert len(page.pictures) == 6 + len(scale.sites) == 8
    assert_white_margins(page)
