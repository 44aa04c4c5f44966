"""The plots show the right numbers, in the right units, on the axes that they are given."""

from dataclasses import replace

import astropy.units as u
import matplotlib
import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import cbook, pyplot

import pint_ensemble as pe
from pint_ensemble.report.axes import plain
from pint_ensemble.values.quadratic import remove_quadratic

KINDS = ("offset", "sigma_z", "spectrum", "weights", "residuals", "leave_one_out")
MISSING = {
    "optimal": (),
    "rodin": ("spectrum", "leave_one_out"),
    "average": ("spectrum", "leave_one_out"),
    "gls": ("spectrum", "leave_one_out", "weights"),
}


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().startswith(label))
    return line.get_xydata().T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def outline(band, x):
    """The lower and upper edges of a filled band."""
    points = band.get_paths()[0].vertices
    return np.transpose([np.sort(points[points[:, 0] == at, 1])[[0, -1]] for at in x])


def write_realization(folder, name, shape_us, span=(52000, 56000)):
    mjd = np.arange(*span, 5.0)
    rows = [f"{day} {32.184 + 1e-6 * us:.15f}" for day, us in zip(mjd, shape_us(mjd), strict=True)]
    path = folder / f"tai2tt_{name.lower()}.clk"
    path.write_text("\n".join([f"# TAI TT({name})", *rows, ""]))


@pytest.mark.parametrize("method", MISSING)
@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_is_drawn_on_the_given_axes_or_refused(by_method, method, kind, ax):
    figures = pyplot.get_fignums()
    if kind in MISSING[method]:
        with pytest.raises(pe.EnsembleError, match="optimal"):
            by_method(method).plot(kind)
    else:
        assert by_method(method).plot(kind, ax) is ax
        assert ax.get_xlabel() and legend(ax)
    assert pyplot.get_fignums() == figures


@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_fits_a_journal_column(scale, kind, ax):
    ax.figure.set_size_inches(3.4, 3)
    with matplotlib.rc_context({"font.size": 8}):
        scale.plot(kind, ax).figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert box.y0 >= ax.bbox.y1 and box.x1 <= ax.figure.bbox.x1
    assert ax.bbox.width > 0.5 * ax.figure.bbox.width


def test_the_offset_is_minus_the_injected_signal_within_its_bands(scale, simulation, ax):
    mjd, drawn = curve(scale.plot(ax=ax), "TT(PT)")
    truth = -remove_quadratic(mjd, simulation.clock_us(mjd))
    assert np.std(drawn - truth) < 0.25 * truth.std()
    assert ax.get_ylabel() == "Offset from TT(TAI) (µs)"
    for band, sigmas in zip(ax.collections, (2, 1), strict=True):
        width = sigmas * scale.uncertainty.to_value(u.us)
        np.testing.assert_allclose(outline(band, mjd), [drawn - width, drawn + width], atol=1e-9)


@pytest.mark.parametrize("days", [200, 1500, 15000])
def test_ticks_fall_on_the_dates_that_they_name(scale, ax, days):
    scale.plot(ax=ax).set_xlim(53100, 53100 + days)
    labels = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert len(set(labels)) > 2
    np.testing.assert_allclose(
        ax.get_xticks(), Time(labels, format="decimalyear", scale="tt").mjd, atol=1.5
    )
    minor = Time(ax.get_xticks(minor=True), format="mjd", scale="tt").decimalyear
    np.testing.assert_allclose(minor, minor.round(), atol=0.005)


def test_the_newest_local_bipm_is_laid_over_without_its_quadratic(build, simulation, tmp_path, ax):
    write_realization(tmp_path, "BIPM2019", np.zeros_like)
    write_realization(tmp_path, "BIPM2021", lambda mjd: np.sin(mjd / 200) + 1e-3 * mjd)
    write_realization(tmp_path, "BIPM2022", np.zeros_like, (40000, 41000))
    scale = build(simulation.pulsars[:3], clock_dirs=tmp_path)
    mjd, drawn = curve(scale.plot(ax=ax), "TT(BIPM2021)")
    np.testing.assert_allclose(drawn, remove_quadratic(mjd, np.sin(mjd / 200)), atol=1e-3)
    ax.clear()
    with pytest.raises(pe.EnsembleError, match=r"TT\(BIPM2022\) covers too little"):
        scale.plot(ax=ax, overlay="TT(BIPM2022)")
    assert len(legend(scale.plot(ax=ax, overlay=False))) == 1


def test_another_scale_is_laid_over_its_own_span(by_method, ax):
    other = by_method("rodin")
    by_method("optimal").plot(ax=ax, overlay=other)
    mjd, drawn = ax.lines[-1].get_xydata().T
    assert other.mjd[0] - 1e-3 <= mjd[0] and mjd[-1] <= other.mjd[-1] + 1e-3
    own = np.interp(mjd, other.mjd, other.offset.to_value(u.us))
    np.testing.assert_allclose(remove_quadratic(mjd, drawn - own), 0, atol=1e-6)


def test_an_anchor_moves_every_curve_alike(build, simulation, tmp_path, ax):
    write_realization(tmp_path, "BIPM2021", lambda mjd: 1e-3 * (mjd - 50000))
    scale = build(simulation.pulsars[:3], clock_dirs=tmp_path, anchor="TT(BIPM2021)")
    mjd, drawn = curve(scale.plot(ax=ax), "TT(BIPM2021)")
    np.testing.assert_allclose(drawn, 1e-3 * (mjd - 50000), atol=1e-6)
    ax.clear()
    for line in scale.plot("leave_one_out", ax).lines:
        assert line.get_ydata().mean() == pytest.approx(drawn.mean())


def test_scales_share_axes_only_on_one_reference(by_method, build, simulation, tmp_path, ax):
    for method in ("optimal", "rodin"):
        by_method(method).plot(ax=ax)
    assert len({handle.get_color() for handle in ax.get_legend().legend_handles}) == 2
    assert ax.get_xlim()[0] < by_method("optimal").mjd[0] < by_method("rodin").mjd[0]
    write_realization(tmp_path, "BIPM2021", np.zeros_like)
    other = build(simulation.pulsars[:3], clock_dirs=tmp_path, reference="TT(BIPM2021)")
    with pytest.raises(pe.EnsembleError, match="one reference"):
        other.plot(ax=ax)


def test_each_site_has_its_curve(build, simulation, ax):
    pulsars = [
        replace(pulsar, site=np.full(len(pulsar.mjd), site))
        for pulsar, site in zip(simulation.pulsars, ["gbt", "parkes"] * 2, strict=False)
    ]
    scale = build(pulsars, terms=["sites"], n_frequencies=10)
    for name, part in scale.parts.items():
        ax.clear()
        np.testing.assert_allclose(curve(scale.plot(ax=ax), name)[1], part.offset.to_value(u.us))
    assert len(legend(ax)) == 3


def test_the_spectrum_is_the_table(scale, ax):
    frequency, power = curve(scale.plot("spectrum", ax), "TT(PT), median")
    np.testing.assert_allclose(frequency, scale.spectrum()["frequency"].to_value(1 / u.yr))
    np.testing.assert_allclose(power, scale.spectrum()["power"].to_value(u.s**3))


def test_background_lines_are_drawn_once(by_method, ax):
    for method in ("optimal", "gls"):
        by_method(method).plot("sigma_z", ax)
    assert sum("Omega" in label for label in legend(ax)) == 2


@pytest.mark.parametrize("method", ["optimal", "average"])
def test_weights_fill_the_axes_and_name_the_best_pulsar_first(by_method, simulation, method, ax):
    labels = legend(by_method(method).plot("weights", ax))
    assert (labels[0], labels[-1]) == (simulation.pulsars[0].name, "3 others")
    top = ax.collections[-1]
    dates = np.unique(top.get_paths()[0].vertices[:, 0])
    np.testing.assert_allclose(outline(top, dates[1:-1])[1], 1)


def test_leaving_one_out_draws_the_scales_without_them(scale, simulation, ax):
    best = simulation.pulsars[0].name
    assert legend(scale.plot("leave_one_out", ax))[1] == f"without {best}"
    assert len(ax.lines) == 1 + len(simulation.pulsars)
    # The curves hold the spectra, which `without` infers anew for a pulsar of this weight.
    mjd, drawn = curve(ax, f"without {best}")
    expected, sigma = (values.to_value(u.us) for values in scale.without(best).at(mjd))
    assert np.std(drawn - expected) < np.std(scale.offset.to_value(u.us) - expected) / 3
    assert np.std((drawn - expected) / sigma) < 0.3


def test_the_correction_leaves_the_best_pulsar_white(scale, simulation, ax):
    pulsar = simulation.pulsars[0]
    scale.plot("residuals", ax, pulsar=pulsar.name)
    (mjd, before), (_, after) = curve(ax, "on TT(TAI)"), curve(ax, "on TT(PT)")
    np.testing.assert_allclose(mjd, pulsar.mjd)
    assert after.std() < 1.2 * pulsar.error_us.mean() < 0.5 * before.std()


@pytest.mark.parametrize("whitened", [False, True])
def test_sub_bands_are_averaged_over_each_observation(build, whitened, ax):
    quiet = pe.simulate_array(3, years=8, white_us=1.0, clock=0.0).pulsars
    rows = np.arange(len(quiet[0].mjd)).repeat(16)
    names = ("mjd", "residual_us", "design", "frequency_mhz", "backend", "site")
    split = {name: getattr(quiet[0], name)[rows] for name in names}
    errors = np.ones(len(rows))
    first = replace(quiet[0], **split, error_us=errors, noise=quiet[0].noise.undescribed(errors))
    scale = build(pe.simulate_array([first, *quiet[1:]], clock=0.0).pulsars)
    mjd, values = curve(
        scale.plot("residuals", ax, pulsar=first.name, whitened=whitened), "on TT(T"
    )
    np.testing.assert_allclose(mjd, quiet[0].mjd)
    assert values.std() == pytest.approx(1 if whitened else 1 / 4, rel=0.2)


@pytest.mark.parametrize("alone", [False, True])
def test_a_wild_point_is_marked_and_does_not_set_the_range(build, simulation, alone, ax):
    first, *others = simulation.pulsars[:3]
    wild = np.where(np.arange(len(first.mjd)) == 20, 500.0, 0.0)
    errors = first.error_us + wild
    changes = {"residual_us": first.residual_us + wild, "noise": first.noise.undescribed(errors)}
    scale = build([replace(first, error_us=errors, **changes), *others])
    scale.plot("residuals", ax, pulsar=first.name if alone else None)
    assert np.isclose(curve(ax, "off scale")[0], first.mjd[20], rtol=0, atol=1e-6).any()
    assert np.ptp(ax.get_ylim()) < 10


def test_stored_and_derived_scales_are_drawn(scale, simulation, tmp_path, ax):
    scale.write(tmp_path, report=False)
    for kind in KINDS:
        ax.clear()
        assert legend(pe.Timescale.read(tmp_path).plot(kind, ax))
    for derived in (scale.without(simulation.pulsars[0].name), scale.smooth()):
        ax.clear()
        drawn = curve(derived.plot(ax=ax), f"TT({derived.name})")[1]
        np.testing.assert_allclose(drawn, derived.offset.to_value(u.us))
        with pytest.raises(pe.EnsembleError, match="as it was built"):
            derived.plot("residuals", ax)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("spectra", {}, "choose from offset, sigma_z"),
        ("offset", {"colour": "red"}, "no option colour. It takes overlay"),
        ("residuals", {"pulsar": "J0"}, "J0 is not among"),
        ("leave_one_out", {"pulsars": "J0"}, "J0 is not among"),
    ],
)
def test_mistakes_get_a_cure(scale, kind, options, words):
    with pytest.raises(pe.EnsembleError, match=words):
        scale.plot(kind, **options)


@given(st.text("$\\_^{}%\n\0 aσ", min_size=1) | st.text(min_size=1))
def test_a_label_is_never_mathtext_nor_hidden(name):
    label = plain(name)
    assert not cbook.is_math_text(label + label)
    assert label.isprintable() and not label.startswith("_")


@pytest.mark.parametrize("kind", ["weights", "residuals", "leave_one_out"])
def test_odd_names_are_shown_as_they_are(build, simulation, kind, ax):
    names = ["_J1", r"$\nothing{$", r"a\$b$"]
    scale = build([replace(p, name=n) for p, n in zip(simulation.pulsars, names, strict=False)])
    with matplotlib.rc_context({"text.usetex": True}):
        scale.plot(kind, ax)
    texts = [*ax.texts, *ax.get_legend().get_texts()]
    assert not any(text.get_usetex() for text in texts)
    shown = " ".join(text.get_text().replace(r"\$", "$") for text in texts)
    assert all(name in shown for name in names)
    assert not any(cbook.is_math_text(text.get_text()) for text in texts)
