"""Tables of planned pulsars, as people write them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable

import pint_ensemble as pe
from pint_ensemble.arrays.planned import planned_pulsars
from pint_ensemble.formats.planned import planned_row, read_planned

TITLES = "name site cadence_days error_us red_log10_amplitude red_index start end\n"
PLAIN = TITLES + "J1909-3744 meerkat 14 0.05 -14.5 4 60000 61000\n"


def read(tmp_path, text):
    (tmp_path / "plan.txt").write_text(text, "utf-8")
    return planned_pulsars(read_planned(tmp_path / "plan.txt"))


def check(planned):
    ((pulsar, red),) = planned
    np.testing.assert_allclose(pulsar.mjd, np.arange(60000, 61000, 14))
    np.testing.assert_allclose(pulsar.error_us, 0.05)
    assert red == (-14.5, 4) and set(pulsar.site) == {"meerkat"}
    true = SkyCoord("19h09m47s", "-37d44m").cartesian.xyz.value
    assert pulsar.position @ true > np.cos(np.radians(0.5))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Our plan\n\n# " + PLAIN + "# more to come\n",
        "PSR;Telescope;Cadence (d);TOA error (ns);TNRedAmp;TNRedGam;Start;End\r\n"
        "J1909-3744;MeerKAT;14;50;-14,5;4;2023-02-25;2025-11-21\r\n;;;;;;;\r\n",
        "ra,dec,site,cadence,error_ns,red_amplitude,gamma,start_mjd,end_mjd,notes\n"
        '19:09:47,-37:44:14,meerkat,14,50,-14.5,4,60000,61000,"bright, narrow"\n',
    ],
)
def test_the_same_plan_in_several_spellings(tmp_path, text):
    check(read(tmp_path, text))


def test_quantities_keep_their_units_in_python_and_in_ecsv(tmp_path):
    row = {"ra": 287.4 * u.deg, "dec": -37.7 * u.deg, "site": "meerkat", "error": 50 * u.ns}
    row |= {"red_log10_amplitude": -14.5, "red_index": 4, "start": 60000, "end": 61000}
    check(planned_pulsars(planned_row(row | {"cadence": 2 * u.week}, 1)))
    QTable(rows=[row | {"cadence": 14 * u.day}]).write(tmp_path / "plan.ecsv")
    check(planned_pulsars(read_planned(tmp_path / "plan.ecsv")))


def test_rows_of_one_name_are_one_pulsar_with_a_jump(tmp_path):
    ((pulsar, red),) = read(tmp_path, PLAIN + "J1909-3744 parkes 30 0.2 - - 2020 2024.5\n")
    at_parkes = pulsar.site == "parkes"
    assert red == (-14.5, 4) and pulsar.mjd[at_parkes][0] == 58849
    np.testing.assert_array_equal(pulsar.design[:, -1], at_parkes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hello\n", ":1: no line titles"),
        (TITLES, ":1: no rows"),
        (PLAIN.replace("error_us", "error"), ":1: 'error' needs a unit"),
        (PLAIN.replace("cadence_days", "cadence(weeks)"), ":1: .* needs a unit"),
        (PLAIN.replace("cadence_days", "every"), ":1: no column could give the cadence"),
        (PLAIN.replace("red_index", "red_slope"), ":1: .*'red_slope' is not understood"),
        (PLAIN.replace("-14.5", "3e-15"), ":2: .*not the log10"),
        (PLAIN.replace(" 4 ", " - "), ":2: .*both an amplitude and an index"),
        (PLAIN.replace(" 4 ", " "), ":2: .*has 7 cells"),
        (PLAIN.replace("60000", "45366"), ":2: .*spreadsheet"),
        (PLAIN.replace("60000", "15/03/2024"), ":2: .*not an MJD, a year or"),
        (PLAIN.replace("0.05", "0"), ":2: .*not an uncertainty"),
        (PLAIN.replace("61000", "59000"), ":2: .*fewer than 10 TOAs"),
        (PLAIN + "J1909-3744 gbt 14 0.05 -14 4 60000 61000\n", ":3: the red noise .* differs"),
        (PLAIN + PLAIN.splitlines()[1], ":3: .*repeats"),
    ],
)
def test_a_fault_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(pe.EnsembleError, match="plan.txt" + message):
        read(tmp_path, text)
