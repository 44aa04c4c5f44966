"""What a par file says beside its values survives loading and converting, or is spoken of."""

import pytest
from pint.models import get_model
from pint.models.timing_model import AllComponents
from small_pulsars import write_clocks, write_pulsar

import pint_ensemble as pe
from pint_ensemble.cli import main
from pint_ensemble.formats.par.keywords import FREE_BY_DEFAULT

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
WAVES = "WXEPOCH 55500\nWXFREQ_0001 0.002\nWXSIN_0001 1e-7 1\nWXCOS_0001 1e-7 0\n"
WAVES += "DMWXEPOCH 55500\nDMWXFREQ_0001 0.003\nDMWXSIN_0001 1e-6\n"


def test_we_know_every_parameter_that_pint_frees_unasked():
    components = AllComponents().components.values()
    free = [name for one in components for name in one.params if not getattr(one, name).frozen]
    assert free and all(map(FREE_BY_DEFAULT.fullmatch, free))


def test_frozen_terms_stay_frozen_and_a_dropped_clkunc_is_noted(tmp_path, capsys):
    clocks = write_clocks(tmp_path / "clock")
    par, tim = write_pulsar(tmp_path / "in", clocks, extra=WAVES)
    ours = pe.get_model_and_toas(par, tim, clock_dirs=clocks)[0]
    par.write_text(par.read_text() + "CLKUNC TT(BIPM_PT)\n")
    flags = ["--clock-dir", str(clocks), "--out", str(tmp_path / "out"), "--jobs", "1"]
    assert main(["convert", str(par.parent), *flags]) == 0
    assert "CLKUNC is left out" in capsys.readouterr().out
    for model in (ours, get_model(tmp_path / "out/par" / par.name)):
        assert [name for name in model.free_params if "WX" in name] == ["WXSIN_0001"]
