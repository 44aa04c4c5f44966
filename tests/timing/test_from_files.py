import copy
import gc
import os
import pickle
import re
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pint.observatory
import pint.solar_system_ephemerides
import pytest
from astropy.coordinates import solar_system_ephemeris
from astropy.utils.data import import_file_to_cache
from loguru import logger
from pint.fitter import DownhillWLSFitter, GLSFitter
from pint.residuals import Residuals
from small_pulsars import write_clocks, write_pulsar, write_realization, write_table

from pint_ensemble import load_pulsars
from pint_ensemble.clocks import tables as finder
from pint_ensemble.clocks.tables import find_realization
from pint_ensemble.errors import EnsembleError, EnsembleWarning, FileFormatError, MissingDataError
from pint_ensemble.timing.change_clock import apply_table, model_on_clock
from pint_ensemble.timing.ephemerides import find_kernel
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.from_files import get_model_and_toas, load_pair
from pint_ensemble.values.clocktable import ClockTable


@pytest.fixture
def clocks(tmp_path):
    return write_clocks(tmp_path / "clock")


@pytest.fixture
def files(tmp_path, clocks):
    return write_pulsar(tmp_path, clocks)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def corrections_us(toas):
    return toas["clkcorr"].astype(float) * 1e6


def test_a_clock_of_any_name_is_honoured_and_read_afresh(files, clocks):
    edit(files[0], "TT(BIPM2023)", "TT(PT)")
    with pytest.raises(MissingDataError, match=r"tai2tt_pt\.clk.*--clock-dir"):
        get_model_and_toas(*files, clock_dirs=clocks)
    seen = []
    for amplitude_us in (1, 3):
        write_realization(clocks, "PT", amplitude_us)
        model, toas = get_model_and_toas(*files, clock_dirs=clocks)
        seen.append(corrections_us(toas))
    assert (model.CLOCK.value, toas.clock_corr_info["bipm_version"]) == ("TT(PT)", "PT")
    np.testing.assert_allclose(
        seen[1] - seen[0], 2 * np.sin(toas["mjd_float"].value / 100), atol=0.02
    )


def test_earlier_folders_win_then_the_override_then_past_downloads(tmp_path, monkeypatch):
    places = [tmp_path / name for name in ("flat", "repo/T2runtime/clock", "override", "download")]
    for amplitude_us, place in enumerate(places, 1):
        write_realization(place, "BIPM_FALSE", amplitude_us)
    name = "tai2tt_bipm_false.clk"
    import_file_to_cache(f"{finder.REPOSITORY_URL}T2runtime/clock/{name}", str(places[3] / name))
    monkeypatch.setenv("PINT_CLOCK_OVERRIDE", str(places[2]))
    for amplitude_us, place in enumerate(places, 1):
        table = find_realization("tt(bipm_false)", [tmp_path / "flat", tmp_path / "repo"])
        assert table.name == "TT(BIPM_FALSE)"
        assert table.offset_us.max() == pytest.approx(27 + amplitude_us, abs=0.02)
        (place / name).unlink()


def test_a_table_that_no_folder_has_is_downloaded(tmp_path, monkeypatch):
    write_realization(tmp_path / "T2runtime/clock", "BIPM2031", 1)
    monkeypatch.setattr(finder, "REPOSITORY_URL", f"{tmp_path.as_uri()}/")
    assert find_realization("BIPM2031").span == (54000, 57000)


@pytest.mark.parametrize("name", ["pks2gps.clk", "gps2utc.clk", "tai2tt_bipm2023.clk"])
def test_a_table_that_is_short_or_missing_is_named(files, clocks, name):
    write_table(clocks / name, "TAI TT(X)", [55000, 57000], [32.184, 32.184])
    label = "TT.BIPM2023." if name.startswith("tai") else name
    with pytest.raises(MissingDataError, match=rf"\.tim:2: .* outside the clock table {label}"):
        get_model_and_toas(*files, clock_dirs=clocks, unknown_clocks="refuse")
    (clocks / name).unlink()
    with pytest.raises(MissingDataError, match=f"{name}.*--clock-dir"):
        get_model_and_toas(*files, clock_dirs=clocks)


def test_a_few_toas_beyond_a_site_table_get_its_end_value_and_a_warning(files, clocks):
    toas = load_pair(*files, clock_dirs=clocks)[1]
    end = toas["mjd_float"].value.max() - 0.1
    write_table(clocks / "pks2gps.clk", "UTC(PKS) UTC(GPS)", range(54000, 57000, 10), [0] * 300)
    before = corrections_us(load_pair(*files, clock_dirs=clocks)[1])
    mjd = np.arange(end - 2000, end + 1, 10)
    write_table(clocks / "pks2gps.clk", "UTC(PKS) UTC(GPS)", mjd, [0] * 200 + [3e-6])
    details = " ".join(map(str, load_pair(*files, clock_dirs=clocks)[2].remarks))
    assert re.search(r"\.tim:59: 3 TOAs.*pks2gps.*end value", details)
    with pytest.warns(EnsembleWarning, match="At parkes, 6 TOAs.*not measured"):
        toas = get_model_and_toas(*files, clock_dirs=clocks)[1]
    np.testing.assert_allclose((corrections_us(toas) - before)[-3:], 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 1.25 pks", " 0 pks", "uncertainty"),
        (" 1.25 pks", " nan pks", "uncertainty"),
        (" 1.25 pks", " 1.25 @", "barycentred"),
        (" 1.25 pks", " 1.25 nowhere", "no observatory"),
    ],
)
def test_a_bad_toa_is_refused_with_its_line(files, clocks, old, new, message):
    edit(files[1], old, new)
    with pytest.raises(EnsembleError, match=rf"\.tim:3: .*{message}"):
        get_model_and_toas(*files, clock_dirs=clocks)


def test_another_ephemeris_is_used_and_noted(files, clocks, tmp_path):
    (tmp_path / "Mine.bsp").symlink_to(find_kernel("de440").path)
    places = {}
    for ephem in ("DE421", "de440", tmp_path / "Mine.bsp"):
        model, toas, info = load_pair(*files, ephem=ephem, clock_dirs=clocks)
        assert any(f"ephemeris {toas.ephem} where" in note for note in info["notes"])
        places[model.EPHEM.value] = np.asarray(toas.table["ssb_obs_pos"])
    np.testing.assert_array_equal(places["MINE"], places["DE440"])
    assert np.abs(places["DE421"] - places["DE440"]).max() > 1


def test_a_missing_ephemeris_or_folder_says_how_to_supply_it(files, clocks):
    with pytest.raises(MissingDataError, match=r"DE405 .*--ephem.*offline"):
        get_model_and_toas(*files, ephem="de405", clock_dirs=clocks)
    with pytest.raises(MissingDataError, match=r"absent\.bsp does not exist"):
        get_model_and_toas(*files, ephem="absent.bsp", clock_dirs=clocks)
    with pytest.raises(FileFormatError, match="not an SPK kernel"):
        get_model_and_toas(*files, ephem=files[0], clock_dirs=clocks)
    with pytest.raises(MissingDataError, match="typo does not exist"):
        get_model_and_toas(*files, clock_dirs=["typo", clocks])


def test_pint_goes_on_working_offline_with_copies_selections_and_applied_toas(files, clocks):
    model, toas = pickle.loads(
        pickle.dumps(load_pair(*files, ephem="DE421", clock_dirs=clocks)[:2])
    )
    flat = ClockTable("TT(PT)", np.array([54000.0, 57000.0]), np.array([5.0, 5.0]))
    toas = apply_table(toas[3:], flat)
    for kind in (GLSFitter, DownhillWLSFitter):
        fitter = kind(toas, model_on_clock(model, "PT"))
        fitter.fit_toas()
        assert fitter.model.CLOCK.value == "TT(BIPM_PT)"
        assert fitter.resids.chi2 < fitter.resids_init.chi2
    assert model.CLOCK.value == "TT(BIPM2023)"
    later = copy.deepcopy(toas)
    later.adjust_TOAs(10 * u.us)
    before, after = (Residuals(t, fitter.model, subtract_mean=False) for t in (toas, later))
    np.testing.assert_allclose((after.time_resids - before.time_resids).to_value("us"), 10, 2e-4)
    assert extract(model, later).clock.offset_us is flat.offset_us


def test_apply_refuses_a_table_that_is_too_short(files, clocks):
    short = ClockTable("TT(PT)", np.array([55000.0, 57000.0]), np.zeros(2))
    with pytest.raises(MissingDataError, match=r"outside the clock table TT\(BIPM_PT\)"):
        apply_table(get_model_and_toas(*files, clock_dirs=clocks)[1], short)


def test_loading_is_silent_and_leaves_the_process_as_it_was(files, clocks):
    def state():
        return (
            dict(pint.observatory._bipm_clock_versions),
            pint.observatory._gps_clock,
            pint.observatory.get_observatory("pks")._clock,
            dict(pint.solar_system_ephemerides.loaded_ephems),
            solar_system_ephemeris.get(),
            list(warnings.filters),
            dict(os.environ),
            gc.isenabled(),
            sorted(Path(os.environ["XDG_CACHE_HOME"]).rglob("*")),
        )

    before, messages = state(), []
    handler = logger.add(messages.append, level="DEBUG")
    try:
        model, toas = get_model_and_toas(*files, ephem="DE421", clock_dirs=clocks)
        assert not messages
        Residuals(toas, model)
        assert messages
    finally:
        logger.remove(handler)
    assert state() == before


@pytest.mark.parametrize("line", ["", "CLOCK TT(BIPM)"])
def test_toas_past_the_default_clock_get_the_newest_at_hand(files, clocks, line):
    def load(**options):
        return load_pulsars(files[0], clock_dirs=clocks, jobs=1, **options)[0]

    write_realization(clocks, "BIPM2024", 0.3)
    write_table(clocks / "tai2tt_bipm2023.clk", "TAI TT(BIPM2023)", [54000, 56000], [32.184027] * 2)
    with pytest.raises(MissingDataError, match="outside the clock table"):
        load()
    files[0].write_text(files[0].read_text().replace("CLOCK TT(BIPM2023)", line))
    assert load(mjd_range=(54000, 56000)).clock.name == "TT(BIPM2023)"
    assert load().clock.name == "TT(BIPM2024)"
    write_realization(clocks, "BIPM2025", 0.4)
    pulsar = load()
    assert pulsar.clock.name == "TT(BIPM2025)"
    assert "on TT(BIPM2025), the newest at hand" in " ".join(pulsar.info["notes"])


@pytest.mark.parametrize(
    ("tres_us", "warned"), [(0.9, False), (0.2, False), (0, False), (0.01, True)]
)
def test_an_rms_far_above_tres_is_warned_of(files, clocks, tres_us, warned):
    """The noise is 1 µs. The wrong F1 is fitted away, and so is no fault."""
    files[0].write_text(files[0].read_text().replace("-6.2e-16", "-6.3e-16") + f"TRES {tres_us}\n")
    (pulsar,) = load_pulsars(files[0], clock_dirs=clocks, jobs=1)
    assert ("rms-above-tres" in {remark.code for remark in pulsar.remarks}) == warned
