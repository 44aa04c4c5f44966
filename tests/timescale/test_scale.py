import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable

import pint_ensemble as pe
from pint_ensemble.formats.atomic import require_writable
from pint_ensemble.formats.clockfile import format_realization
from pint_ensemble.values.clocktable import ClockTable

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*dominates the time scale"),
    pytest.mark.usefixtures("rough_sampler"),
]
DATES = np.arange(50003.0, 60000, 10)
REFERENCE = ClockTable("TT(BIPM2019)", DATES, 26 + np.sin(DATES / 400))


def wave(mjd):
    return 0.8 * np.sin(mjd / 110)


def build(pulsars, **options):
    return pe.build_timescale(pulsars, noise="model", jobs=1, **options)


@pytest.fixture(scope="module")
def pulsars():
    simulated = pe.simulate_array(5, years=4, white_us=0.2, clock=wave).pulsars
    return [replace(pulsar, clock=REFERENCE) for pulsar in simulated]


@pytest.fixture(scope="module")
def scale(pulsars):
    return build(pulsars)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("method", ["optimal", "rodin"])
def test_reading_gives_back_what_was_written(pulsars, method, tmp_path):
    scale = build(pulsars, method=method)
    scale.write(tmp_path / "first", report=False)
    again = pe.Timescale.read(tmp_path / "first")
    for name in ("name", "reference", "mjd", "offset", "uncertainty", "covariance"):
        np.testing.assert_array_equal(getattr(again, name), getattr(scale, name))
    assert (
        again.summary == scale.summary == json.loads((tmp_path / "first/summary.json").read_text())
    )
    assert again.parts.keys() == scale.parts.keys()
    again.write(tmp_path / "second", report=False)
    for name in ("tai2tt_pt.clk", "tai2tt_bipm_pt.clk", "timescale.ecsv"):
        assert contents(tmp_path / "second")[name] == contents(tmp_path / "first")[name]
    table = QTable.read(tmp_path / "first/timescale.ecsv")
    assert table.meta["format_version"] == 3
    np.testing.assert_array_equal(table["offset"], scale.offset)


@pytest.mark.parametrize("folder", ["format1", "format2", "format3"])
def test_every_format_stays_readable(folder):
    scale = pe.Timescale.read(Path(__file__).parents[1] / "stored" / folder)
    rows = np.loadtxt(Path(__file__).parents[1] / "stored" / folder / "tai2tt_pt.clk")
    written = np.interp(scale.mjd, *rows.T) - 32.184
    np.testing.assert_allclose(scale.offset.value, written, atol=1e-12)
    first = scale.summary["pulsars"][0]["name"]
    assert np.corrcoef(scale.without(first).offset.value, scale.offset.value)[0, 1] > 0.9
    assert len(scale.residuals(first)) == scale.summary["pulsars"][0]["ntoa"]


def test_the_clock_file_is_the_reference_plus_the_offset_on_every_date(scale, pulsars, tmp_path):
    scale.write(tmp_path, report=False)
    text = (tmp_path / "tai2tt_pt.clk").read_text()
    assert text.startswith("# TAI TT(PT)\n")
    assert all(word in text for word in (pulsars[0].name, "TT(BIPM2019)", "optimal", "pint-pulsar"))
    rows = np.loadtxt(tmp_path / "tai2tt_pt.clk")
    np.testing.assert_array_equal(rows, np.loadtxt(tmp_path / "tai2tt_bipm_pt.clk"))
    assert rows[0, 0] <= DATES[0]
    assert rows[-1, 0] >= DATES[-1]
    mjd = np.linspace(DATES[0], DATES[-1], 20000)
    expected = 32.184 + 1e-6 * REFERENCE(mjd) + np.interp(mjd, scale.mjd, scale.offset.value)
    np.testing.assert_allclose(np.interp(mjd, *rows.T), expected, rtol=0, atol=1e-12)


def test_a_second_write_replaces_our_files_and_keeps_the_users(scale, pulsars, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.warns(pe.EnsembleWarning.of("file-set-aside")):
        scale.write(tmp_path, report=False)
    build(pulsars[:3]).write(tmp_path, report=False)
    kept = {name: data for name, data in contents(tmp_path).items() if "~" in name}
    assert kept == {"summary.json.~1~": b"mine"}
    assert len(pe.Timescale.read(tmp_path).summary["pulsars"]) == 3


def test_a_failed_write_leaves_earlier_output_whole(scale, pulsars, tmp_path, monkeypatch):
    scale.write(tmp_path, report=False)
    before, rename, calls = contents(tmp_path), Path.replace, []

    def third_fails(source, target):
        calls.append(target)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", third_fails)
    with pytest.raises(pe.EnsembleError, match="No space left"):
        build(pulsars[:3]).write(tmp_path, report=False)
    assert contents(tmp_path) == before


def test_an_output_that_cannot_be_written_is_a_clear_error(scale, tmp_path):
    (tmp_path / "file").write_text("mine")
    for attempt in (require_writable, lambda path: scale.write(path, report=False)):
        with pytest.raises(pe.EnsembleError, match="cannot write to"):
            attempt(tmp_path / "file" / "out")
    assert contents(tmp_path) == {"file": b"mine"}


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("timescale.npz", lambda data: data[: len(data) // 2], "damaged"),
        ("timescale.npz", lambda data: b"", "damaged"),
        ("timescale.ecsv", lambda data: b"hello", "damaged"),
        (
            "timescale.ecsv",
            lambda data: data.replace(b"\n53000.0 ", b"\n53001.0 "),
            "does not match",
        ),
        (
            "timescale.ecsv",
            lambda data: data.replace(b"format_version: 3", b"format_version: 5"),
            "Upgrade",
        ),
    ],
)
def test_damaged_output_is_refused(scale, tmp_path, name, spoil, message):
    scale.write(tmp_path, report=False)
    (tmp_path / name).write_bytes(spoil((tmp_path / name).read_bytes()))
    with pytest.raises(pe.EnsembleError, match=message):
        pe.Timescale.read(tmp_path)


@pytest.mark.parametrize("multiple", [1.0, -2.0])
def test_compare_fits_the_amplitude_of_a_known_difference(scale, tmp_path, multiple):
    drift = 1e-6 * (DATES - 51000) ** 2
    truth = ClockTable("TT(TRUE)", DATES, REFERENCE.offset_us - multiple * wave(DATES) + drift)
    (tmp_path / "tai2tt_true.clk").write_text(format_realization(truth, []))
    found = scale.compare("TT(TRUE)", clock_dirs=[tmp_path])
    assert found.amplitude == pytest.approx(1 / multiple, abs=3 * found.amplitude_error)
    assert found.amplitude_error < 0.05
    assert found.correlation == pytest.approx(np.sign(multiple), abs=0.03)
    assert (0.5 < found.z_rms < 1.5) if multiple == 1 else (found.z_rms > 10)
    part = scale.compare(tmp_path / "tai2tt_true.clk", (53300, 54200))
    assert 53300 <= part.mjd[0] < part.mjd[-1] <= 54200
    assert np.abs(np.polyfit(part.mjd - 53750, part.difference.value, 2)).max() < 1e-16


def test_compare_with_itself_and_without_common_dates(scale):
    assert scale.compare(scale).rms.value < 1e-12
    assert scale.compare(scale.reference).rms.value == pytest.approx(scale.offset.value.std())
    with pytest.raises(pe.EnsembleError, match="too few dates"):
        scale.compare(scale.reference, (40000, 41000))


@pytest.mark.usefixtures("full_sampler")
def test_leaving_a_pulsar_out_equals_building_without_it(pulsars):
    scale = build(pulsars)
    first, last = scale.mjd[[0, -1]]
    inner = next(p for p in pulsars if first < p.span[0] and p.span[1] < last)
    others, bare = [p for p in pulsars if p is not inner], {"prior": "powerlaw", "terms": []}
    expected, found = build(others), scale.without(inner.name)
    assert np.std((found.offset - expected.offset) / expected.uncertainty) < 0.3
    np.testing.assert_allclose(found.uncertainty, expected.uncertainty, rtol=0.25)
    expected, found = build(others, **bare), build(pulsars, **bare).without(inner.name)
    np.testing.assert_allclose(found.offset.value, expected.offset.value, atol=1e-12)
    np.testing.assert_allclose(found.uncertainty.value, expected.uncertainty.value, rtol=1e-5)
    with pytest.raises(pe.EnsembleError, match="not among"):
        scale.without("J9999+9999")


def test_the_correction_lowers_chi2_to_its_degrees_of_freedom(scale):
    for row in scale.summary["pulsars"]:
        table = scale.residuals(row["name"])
        assert np.sum(table["whitened_after"] ** 2) == pytest.approx(row["chi2_after"])
        assert row["chi2_after"] < 1.5 * row["dof"] < row["chi2_before"] / 2
        assert table["after"].std() < 0.6 * table["before"].std()
