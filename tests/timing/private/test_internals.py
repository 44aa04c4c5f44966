"""If one fails, PINT or astropy has changed a private name or a default that we rely on."""

import copy
import pickle

import numpy as np
import pint.observatory
import pint.toa
import pytest
from astropy.coordinates import EarthLocation, get_body_barycentric
from astropy.time import Time, TimeDelta
from pint.models import get_model
from pint.observatory import global_clock_corrections
from pint.observatory.clock_file import ClockFile
from pint.solar_system_ephemerides import ephemeris_mirrors, objPosVel_wrt_SSB
from small_pulsars import PAR

from pint_ensemble.clocks import tables as clocks
from pint_ensemble.errors import MissingDataError
from pint_ensemble.timing import ephemerides
from pint_ensemble.timing.private import internals
from pint_ensemble.timing.private.builder import build_model


def test_our_copies_of_pints_defaults_are_current():
    assert f"TT({pint.observatory.bipm_default})" == clocks.DEFAULT_CLOCK
    assert global_clock_corrections.global_clock_correction_url_base == clocks.REPOSITORY_URL
    assert pint.toa.EPHEM_default == ephemerides.DEFAULT_EPHEMERIS
    assert ephemeris_mirrors[0] in ephemerides.KERNEL_URLS


def test_cloned_times_behave_as_astropys_own():
    place = EarthLocation.from_geocentric(6e6, 1e6, 2e6, unit="m")
    times = Time([55000.0, 56108.0], [0.3, 0.9], format="pulsar_mjd", location=place, precision=9)
    template = times[0]
    assert template.tdb.mjd > 0  # This leaves a result in its cache, which a clone must not take.
    for row, clone in enumerate(internals.scalar_times([template] * 2, times.jd1, times.jd2)):
        for time in (clone, copy.deepcopy(clone), pickle.loads(pickle.dumps(clone))):
            assert (time.format, time.location, time.isscalar) == ("pulsar_mjd", place, True)
            assert (time.tdb.iso, time.value) == (times[row].tdb.iso, times[row].value)
            assert time + TimeDelta(1, format="sec") == times[row] + TimeDelta(1, format="sec")


def test_flags_behave_as_pints_own():
    (flags,) = internals.flag_column([{"be": "X"}])
    flags["F"] = "A"
    assert vars(flags) == vars(pint.toa.FlagDict(be="X", f="A"))


def test_the_tables_in_pints_memory_are_found(monkeypatch):
    file = ClockFile([50000, 50010], [32.184001, 32.184002] * pint.toa.u.s, friendly_name="a.clk")
    site = pint.observatory.get_observatory("pks")
    monkeypatch.setitem(pint.observatory._bipm_clock_versions, "x", file)
    monkeypatch.setattr(pint.observatory, "_gps_clock", file)
    monkeypatch.setattr(site, "_clock", [file])
    np.testing.assert_allclose(internals.realization_in_memory("X").offset_us, [1, 2], 1e-7)
    assert [table.name for table, _ in internals.site_tables_in_memory(site)] == ["a.clk"] * 2
    monkeypatch.setattr(site, "_clock", None)
    assert internals.site_tables_in_memory(site) is None
    monkeypatch.setattr(site, "_clock", [])  # What a failed download leaves behind
    with pytest.raises(MissingDataError, match="restart Python"):
        internals.site_tables_in_memory(site)


def test_pint_takes_an_ephemeris_from_the_file_that_we_name(monkeypatch):
    path, time = ephemerides.find_kernel("DE440").path, Time(55000, format="mjd", scale="tdb")
    with internals.using_kernel("Other", path):
        place = objPosVel_wrt_SSB("earth", time, "OTHER").pos
    assert (place == get_body_barycentric("earth", time, ephemeris=path).xyz).all()
    monkeypatch.setitem(pint.solar_system_ephemerides.loaded_ephems, "mine", path)
    assert ephemerides.find_kernel("mine").path == path


def test_a_reused_builder_gives_pints_models_and_they_share_nothing(tmp_path):
    plain = PAR.format(name="J1", clock="TT(TAI)")
    texts = [plain + "BINARY BT\nPB 3\nA1 4\nT0 55000\nF2 1e-27\nJUMP -f A 1\nJUMP -f B 2", plain]
    models = [build_model(text) for text in texts * 2]
    for text, model in zip(texts * 2, models, strict=True):
        (tmp_path / "a.par").write_text(text)
        theirs = get_model(tmp_path / "a.par").as_parfile(include_info=False)
        assert sorted(model.as_parfile(include_info=False).split("\n")) == sorted(
            theirs.split("\n")
        )
    assert len({id(model.F0) for model in models}) == 4
