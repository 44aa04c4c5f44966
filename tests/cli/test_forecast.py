"""``pint-ensemble forecast``"""

import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main

TABLE = """name,site,cadence_days,error_ns,red_log10_amplitude,red_index,start,end
J0030+0451,fast,20,100,-14,3,53000,54000
J1713+0747,gbt,20,100,,,53000,54000
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "plan.csv").write_text(TABLE)
    return tmp_path / "plan.csv"


def test_it_prints_and_plots_what_python_gives(table, capsys):
    options = ["--years", "1", "--prior", "white=1e-14", "--site-wander-ns", "30"]
    assert main(["forecast", str(table), *options, "--plot", f"{table.parent}/plan.png"]) == 0
    with pytest.warns(pe.EnsembleWarning, match="J1713.0747: no red noise"):
        plan = pe.forecast(table, 1, {"white": 1e-14}, site_wander=3e-8)
    assert capsys.readouterr().out == f"{plan}\n"
    assert pe.__version__ in str(plan) and pe.__version__ in plan.gains.meta["versions"].values()
    assert (table.parent / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_joins_par_and_tim_files(table, capsys):
    folder = f"{table.parent}/sim"
    assert main(["simulate", "--out", folder, "--pulsars", "2", "--years", "2"]) == 0
    assert main(["forecast", folder, str(table), "--years", "1", "--jobs", "1"]) == 0
    assert "their models for 2 and the table for 2" in capsys.readouterr().out


@pytest.mark.parametrize("words", [["--prior", "evolving"], ["--plot", "a"], ["--exclude", "J1*"]])
def test_a_bad_option_is_named(table, words, capsys):
    assert main(["forecast", str(table), *words]) == 1
    assert words[0] in capsys.readouterr().err
