"""The world scale that comes with the package."""

import hashlib
import shutil

import numpy as np
import pytest
from astropy.table import QTable
from small_pulsars import run_offline, write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.clocks.tables import find_realization

#: Users may publish on these values, so a new scale takes a new name.
FROZEN = {
    "pt2026.ecsv": "be44b3b3a20b6d032fed8caf02a93d66ab0ce0d5b2008d6798efe84ce17a8d30",
    "tai2tt_bipm_pt2026.clk": "7cba5aea2f02e66cc45ea8ea6c9e09e7227a1182273d1c3411abd2a0ccad05f5",
    "tai2tt_pt2026.clk": "217d8ac503e2cf1acb8030d0134fa999caffb295615faf438bcd3457b56cd6e0",
}


@pytest.fixture(scope="module")
def table():
    return QTable.read(pe.fetch("pt2026") / "pt2026.ecsv")


def test_its_files_never_change():
    files = {path.name: path.read_bytes() for path in pe.fetch("pt2026").iterdir()}
    assert {name: hashlib.sha256(text).hexdigest() for name, text in files.items()} == FROZEN


@pytest.mark.parametrize("name", ["TT(PT2026)", "TT(BIPM_PT2026)"])
def test_either_name_finds_the_values_of_its_table(table, name):
    found_us = find_realization(name)(np.array(table["mjd"]))
    np.testing.assert_allclose(found_us, table["offset"].to_value("us"), rtol=0, atol=1e-4)


def test_a_par_file_can_name_it_with_us_and_with_unmodified_pint(table, tmp_path, capsys):
    clocks = write_clocks(tmp_path / "clock")
    par, tim = write_pulsar(tmp_path, [clocks], clock="TT(TAI)")
    on_tai = pe.get_model_and_toas(par, tim, clock_dirs=[clocks])[1]
    par.write_text(par.read_text().replace("CLOCK TT(TAI)", "CLK TT(BIPM_PT2026)"))
    ours = pe.get_model_and_toas(par, tim, clock_dirs=[clocks])[1]

    assert main(["fetch", "pt2026", "--out", str(tmp_path)]) == 0
    assert "CLK TT(BIPM_PT2026)" in capsys.readouterr().err
    shutil.copytree(tmp_path / "pt2026", clocks, dirs_exist_ok=True)
    script = f"found['tdb'] = get_model_and_toas({par.name!r}, {tim.name!r})[1].table['tdbld'].data"
    plain = run_offline(script, tmp_path, clocks)["tdb"]

    expected = np.interp(on_tai.get_mjds().value, table["mjd"], table["offset"].to_value("s"))
    for tdb in (ours.table["tdbld"].data, plain):
        moved = 86400 * (tdb - on_tai.table["tdbld"].data)
        np.testing.assert_allclose(moved.astype(float), expected, rtol=0, atol=2e-9)
