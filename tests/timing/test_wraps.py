import pytest
from pint.fitter import WLSFitter
from small_pulsars import write_clocks, write_pulsar

from pint_ensemble.errors import EnsembleWarning
from pint_ensemble.timing.from_files import get_model_and_toas


def test_pints_fitter_copes_with_a_back_end_that_is_half_a_turn_off(tmp_path):
    clocks = write_clocks(tmp_path / "clock")
    par, tim = write_pulsar(tmp_path, clocks, extra="EPHVER 5\nJUMP -be Y 0 1\n")
    text = par.read_text()

    par.write_text(text.replace("Y 0 1", "Y 1e-4 1"))
    assert get_model_and_toas(par, tim, clock_dirs=clocks)[0].JUMP1.value == 1e-4

    par.write_text(text.replace("Y 0 1", f"Y {0.5 / 186.494} 1"))
    with pytest.warns(EnsembleWarning.of("refitted"), match="0.50 turns"):
        model, toas = get_model_and_toas(par, tim, clock_dirs=clocks)
    fitter = WLSFitter(toas, model)
    fitter.fit_toas()
    assert fitter.resids.rms_weighted().to_value("us") < 1.5
