import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning"),
    pytest.mark.usefixtures("rough_sampler"),
]

MJD = 53000.0 + 10 * np.arange(129)


@pytest.fixture(scope="module")
def scales(tmp_path_factory):
    folder, built = tmp_path_factory.mktemp("scales"), {}
    pulsars = pe.simulate_array(3, years=4).pulsars
    for method in ("optimal", "average"):
        built[method] = pe.build_timescale(pulsars, method, noise="model", jobs=1)
        built[method].write(folder / method, report=False)
    return folder, built


def printed(capsys, *arguments):
    assert main(["stability", *map(str, arguments)]) == 0
    text = capsys.readouterr().out
    rows = [line.replace("to", "").replace("<", "0").split() for line in text.splitlines()]
    return text, np.array([row for row in rows if row and row[0][0].isdigit()], float)


def clock_file(path, header, seconds):
    rows = (f"{mjd} {value:.15f}\n" for mjd, value in zip(MJD, seconds, strict=True))
    path.write_text(f"# {header}\n" + "".join(rows))
    return path


def test_a_result_prints_its_posterior_range_and_limit_and_is_plotted(scales, capsys, tmp_path):
    folder, built = scales
    text, rows = printed(capsys, folder / "optimal", "--background", "--plot", tmp_path / "z.png")
    table = built["optimal"].stability()
    for column, name in enumerate(("posterior_lower", "posterior_upper", "sigma_z"), 1):
        np.testing.assert_allclose(rows[:, column], table[name].value, rtol=0.01)
    assert "TT(PT) - TT(TAI)" in text
    assert "not calibrated" in text
    assert (tmp_path / "z.png").read_bytes().startswith(b"\x89PNG")


def test_the_difference_of_two_results_loses_their_common_clock(scales, capsys):
    folder, _ = scales
    difference = printed(capsys, folder / "optimal", folder / "average")[1]
    assert difference.shape[1] == 4
    assert difference[-1, 1] < 0.3 * printed(capsys, folder / "optimal")[1][-1, 3]


def test_the_padding_of_a_written_clock_file_is_ignored(scales, capsys):
    folder, built = scales
    rows = printed(capsys, folder / "average" / "tai2tt_pt.clk")[1]
    table = pe.sigma_z(built["average"].mjd, built["average"].offset)
    np.testing.assert_allclose(rows[:, 1], table["sigma_z"].value, rtol=0.01)


def test_clock_files_of_any_kind_by_name_range_and_difference(tmp_path, capsys):
    one, two = np.random.default_rng(0).normal(0, 1e-7, (2, len(MJD)))
    first = clock_file(tmp_path / "tai2tt_a.clk", "TAI TT(A)", 32.184 + one)
    clock_file(tmp_path / "tai2tt_b.clk", "TAI TT(B)", 32.184 + two)
    site = clock_file(tmp_path / "here2gps.clk", "UTC(HERE) UTC(THERE)", two)
    for arguments, expected in (
        ([site], pe.sigma_z(MJD, two)),
        ([first, "--mjd-range", 53000, 53640], pe.sigma_z(MJD[:65], one[:65])),
        ([first, "TT(B)", "--clock-dir", tmp_path], pe.sigma_z(MJD, one - two)),
    ):
        rows = printed(capsys, *arguments)[1]
        np.testing.assert_allclose(rows[:, 1], expected["sigma_z"].value, rtol=0.01)
    for arguments, message in (
        ([first, site], "leads from that to TAI"),
        ([first, first, first], "two to subtract"),
        ([first, tmp_path], "only pulsars"),
        ([first, "--mjd-range", 1, 2], "four dates"),
        ([first, "--plot", tmp_path / "z.clk"], "must end in"),
    ):
        assert main(["stability", *map(str, arguments)]) == 1
        assert message in capsys.readouterr().err


def test_par_files_give_each_pulsar_and_a_calibrated_limit(tmp_path, capsys):
    assert main(["simulate", "--out", str(tmp_path), "--pulsars", "2", "--years", "3"]) == 0
    capsys.readouterr()
    options = ["--method", "gls", "--trials", 20, "--jobs", 1]
    text, rows = printed(capsys, tmp_path, "--background", *options)
    pulsars = pe.load_pulsars(tmp_path, jobs=1)
    expected = np.concatenate([pe.sigma_z(pulsar)["sigma_z"].value for pulsar in pulsars])
    np.testing.assert_allclose(rows[:, 1], expected, rtol=0.01)
    limit = pe.background_limit(pulsars, "gls", trials=20, jobs=1)
    assert f"< {limit.calibrated:.1e} at 95%" in text


def test_a_laboratorys_file_is_read_once_its_sign_and_unit_are_stated(scales, tmp_path, capsys):
    noise = np.random.default_rng(0).normal(0, 30, len(MJD))
    np.savetxt(lab := tmp_path / "lab.txt", np.c_[MJD, noise])
    assert main(["stability", str(lab)]) == 1
    assert "which clock minus which" in capsys.readouterr().err
    described = ["--series", "LAB", "TAI", "--unit", "ns"]
    text, rows = printed(capsys, lab, *described, "--kind", "allan", "--plot", tmp_path / "a.svg")
    second = np.diff(1e-9 * noise, 2) / (10 * 86400)
    assert "LAB - TT(TAI)" in text
    assert rows[0, 1] == pytest.approx(np.sqrt(np.mean(second**2) / 2), rel=0.01, abs=0)
    text, _ = printed(capsys, lab, scales[0] / "optimal", *described, "--kind", "time")
    assert "LAB - TT(PT)" in text and "time deviation (s)" in text
    assert main(["compare", str(scales[0] / "optimal"), str(lab), *described]) == 0
    assert "against LAB" in capsys.readouterr().out


@pytest.mark.parametrize("hour", [0, 12])
def test_two_clocks_are_compared_by_readings_and_never_by_interpolation(tmp_path, capsys, hour):
    rng, days = np.random.default_rng(0), np.arange(3000)
    for name, ns, start, kept in (("A", 0, 0, days % 7 < 5), ("B", 1, hour / 24, days % 5 < 4)):
        rows = np.c_[55000 + start + days, rng.normal(0, ns, len(days))][kept]
        np.savetxt(tmp_path / f"{name}.txt", rows, header=f"{name} - TAI [ns]")
    text, rows = printed(capsys, tmp_path / "A.txt", tmp_path / "B.txt", "--kind", "allan")
    assert rows[0, 1] == pytest.approx(3**0.5 * 1e-9 / 86400, rel=0.1, abs=0)
    assert "missing" in text


def test_a_column_is_chosen_by_a_flag_and_a_wrong_reading_is_named(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(0, 1, len(MJD)) + 500 * (MJD == 53500)
    np.savetxt(lab := tmp_path / "lab.txt", np.c_[MJD, MJD % 7, noise], header="LAB - TAI [ns]")
    assert main(["stability", str(lab)]) == 1
    assert "--column" in capsys.readouterr().err
    assert main(["stability", str(lab), "--column", "3"]) == 0
    said = capsys.readouterr()
    assert f"{pe.sigma_z(MJD, 1e-9 * noise)['sigma_z'][0].value:8.2e}" in said.out
    assert "jumps at MJD 53500," in said.err


def test_a_title_above_a_table_of_tt_changes_nothing(scales, tmp_path, capsys):
    written = scales[0] / "average" / "tai2tt_pt.clk"
    (titled := tmp_path / "titled.clk").write_text("# our scale\n" + written.read_text())
    np.testing.assert_allclose(printed(capsys, titled)[1], printed(capsys, written)[1], rtol=0.01)
