"""Users' own styles, several scales on one axes, and the plot of a comparison."""

import pickle
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from matplotlib.colors import same_color
from small_pulsars import write_table

import pint_ensemble as pe


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("kind", ["offset", "sigma_z", "spectrum", "residuals", "leave_one_out"])
def test_the_main_curve_takes_a_label_a_colour_and_a_width(scale, kind, ax):
    scale.plot(kind, ax, label=r"mine, $\alpha$", c="purple", lw=3).figure.canvas.draw()
    (line,) = (line for line in ax.lines if line.get_linewidth() == 3)
    assert line.get_color() == "purple" and r"mine, $\alpha$" in legend(ax)
    if kind in ("offset", "spectrum"):
        assert same_color(ax.collections[-1].get_facecolor()[0][:3], "purple")
    elif kind == "sigma_z":
        assert {line.get_color() for line in ax.lines} == {"purple", "0.4"}


def test_weights_take_a_heading_and_tints(scale, ax):
    scale.plot("weights", ax, label="mine", color="purple", alpha=0.5)
    assert ax.get_legend().get_title().get_text() == "mine"
    assert same_color(ax.collections[0].get_facecolor()[0], ("purple", 0.5))
    with pytest.raises(pe.EnsembleError, match="no marker"):
        scale.plot("weights", marker="x")


@pytest.mark.parametrize("kind", ["offset", "sigma_z"])
def test_scales_of_one_name_are_told_apart(by_method, kind, ax):
    def names():
        return sorted({label.split(",")[0] for label in legend(ax) if label.startswith("TT(")})

    for method in ("optimal", "rodin"):
        by_method(method).plot(kind, ax)
    assert names() == ["TT(PT) by optimal", "TT(PT) by rodin"]
    by_method("rodin").plot(kind, ax)
    assert names() == [f"TT(PT) no. {n}" for n in (1, 2, 3)]
    assert len(set(legend(ax))) == len(legend(ax))


def test_several_scales_share_one_overlay(by_method, tmp_path, ax):
    mjd = np.arange(52000, 56000, 10.0)
    write_table(tmp_path / "tai2tt_bipm2021.clk", "TAI TT(BIPM2021)", mjd, 32.184 + 0 * mjd)
    for method, options in (("optimal", {}), ("gls", {}), ("rodin", {"overlay": "BIPM2021"})):
        result = replace(by_method(method)._result, clock_dirs=(str(tmp_path),))
        pe.Timescale(result).plot(ax=ax, **options)
    assert legend(ax).count("TT(BIPM2021)") == 1 and len(legend(ax)) == 4


@pytest.mark.parametrize("difference", [False, True])
def test_a_comparison_is_drawn_in_microseconds(by_method, difference, ax):
    comparison = pickle.loads(pickle.dumps(by_method("optimal").compare(by_method("rodin"))))
    assert isinstance(comparison, pe.Comparison)
    assert str(comparison).startswith("TT(PT) by optimal against TT(PT) by rodin")
    assert comparison.plot(ax, difference=difference, color="purple") is ax
    expected = [comparison.difference] if difference else [comparison.offset, comparison.known]
    for line, values in zip(ax.lines[1:], expected, strict=True):
        np.testing.assert_allclose(line.get_ydata(), values.to_value(u.us))
    assert "by rodin" in legend(ax)[-1]


def test_comparisons_of_namesakes_are_told_apart(by_method, ax):
    comparison = by_method("optimal").compare(by_method("rodin"))
    for _ in range(2):
        comparison.plot(ax, color=None)
    assert len(set(legend(ax))) == 3 and "no. 2" in legend(ax)[-1]
    assert same_color(ax.collections[-1].get_facecolor()[0][:3], ax.lines[-1].get_color())
