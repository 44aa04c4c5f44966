"""The version is stated once, and every output repeats it."""

import re
from pathlib import Path

import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main

ROOT = Path(__file__).parents[1]


def test_the_citation_the_changelog_and_the_command_have_the_packages_version(capsys):
    citation, changes = (
        (ROOT / name).read_text("utf-8") for name in ("CITATION.cff", "CHANGELOG.md")
    )
    assert re.search(r"(?m)^version: (.*)", citation)[1] == pe.__version__
    assert re.search(r"(?m)^## (.*)", changes)[1] == pe.__version__
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"pint-ensemble {pe.__version__}\n"


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
def test_a_scales_files_and_tables_state_it(tmp_path):
    pulsars = pe.simulate_array(3, years=3).pulsars
    scale = pe.build_timescale(pulsars, "average", noise="model", jobs=1)
    scale.write(tmp_path)
    stated = rf"pint-ensemble\W+{re.escape(pe.__version__)}"
    for name in ("tai2tt_pt.clk", "timescale.ecsv", "summary.json", "report.html"):
        assert re.search(stated, (tmp_path / name).read_text("utf-8")), name
    compared = scale.compare("TT(TAI)").to_table()
    for table in (scale.to_table(), scale.sigma_z(), scale.stability("allan"), compared):
        assert table.meta["versions"] == {"pint-ensemble": pe.__version__}
