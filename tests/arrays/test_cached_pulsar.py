"""The cache gives what a fresh load gives, whatever has changed."""

import shutil
import threading

import numpy as np
import pytest
from astropy.coordinates import get_body_barycentric, solar_system_ephemeris
from astropy.time import Time
from pint.observatory import get_observatory
from pint.solar_system_ephemerides import objPosVel_wrt_SSB
from small_pulsars import write_clocks, write_pulsar, write_table

import pint_ensemble as pe
from pint_ensemble.arrays import load as loading
from pint_ensemble.timing.ephemerides import find_kernel
from pint_ensemble.timing.private.internals import using_kernel

MJD = np.arange(54000, 57001, 20.0)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The tim file is a link, to one of two versions that differ only in what they include."""
    folder = tmp_path_factory.mktemp("linked")
    _, tim = write_pulsar(folder / "in", write_clocks(folder / "clock"))
    lines = tim.read_text().splitlines(keepends=True)
    for version, count in (("v1", 50), ("v2", 40)):
        (folder / version).mkdir()
        (folder / version / "all.tim").write_text("FORMAT 1\nINCLUDE part.toa\n")
        (folder / version / "part.toa").write_text("".join(lines[:count]))
    tim.unlink()
    tim.symlink_to("../v1/all.tim")
    (folder / "first").mkdir()
    write_table(folder / "clock/pks2gps.clk", "UTC(PKS) UTC(GPS)", MJD[50:], 1e-6 + 0 * MJD[50:])
    return folder


def repoint_the_link(folder, monkeypatch):
    (tim,) = (folder / "in").glob("*.tim")
    tim.unlink()
    tim.symlink_to("../v2/all.tim")


def shadow_an_included_file(folder, monkeypatch):
    shutil.copy(folder / "v2/part.toa", folder / "in")


def shadow_a_table(folder, monkeypatch):
    write_table(folder / "first/gps2utc.clk", "UTC(GPS) UTC", MJD, 1e-6 * np.sin(MJD))


def add_a_better_chain(folder, monkeypatch):
    write_table(folder / "clock/other.clk", "UTC(PKS) UTC", MJD, 1e-6 * np.sin(MJD))


def change_the_site_in_this_process(folder, monkeypatch):
    monkeypatch.setattr(get_observatory("pks"), "apply_gps2utc", False)


@pytest.mark.parametrize(
    "change",
    [
        repoint_the_link,
        shadow_an_included_file,
        shadow_a_table,
        add_a_better_chain,
        change_the_site_in_this_process,
    ],
)
def test_a_change_is_seen(original, tmp_path, monkeypatch, change):
    folder = shutil.copytree(original, tmp_path / "copy", symlinks=True)

    def load(**options):
        clocks = [folder / "first", folder / "clock"]
        (pulsar,) = pe.load_pulsars(folder / "in", clock_dirs=clocks, jobs=1, **options)
        return pulsar.residual_us.tolist()

    before = load()
    with monkeypatch.context() as patch:
        patch.setattr(loading, "load_one", None)
        assert load() == before
    change(folder, monkeypatch)
    assert load() == load(cache=False) != before


def test_another_thread_neither_changes_our_ephemeris_nor_sees_it():
    ours, theirs = find_kernel("DE440").path, find_kernel("DE421").path
    time, seen = Time(55000, format="mjd", scale="tdb"), []

    def meddle():
        seen.append(solar_system_ephemeris.get())
        solar_system_ephemeris.set(theirs)

    with solar_system_ephemeris.set("builtin"), using_kernel("DE440", ours):
        thread = threading.Thread(target=meddle)
        thread.start()
        thread.join()
        place = objPosVel_wrt_SSB("earth", time, "DE440").pos
    assert seen == ["builtin"]
    assert (place == get_body_barycentric("earth", time, ephemeris=ours).xyz).all()
