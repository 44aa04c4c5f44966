"""Where longdouble is a double, timing through PINT is refused and all else works."""

import numpy as np
import pytest

import pint_ensemble as pe
from pint_ensemble.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pint_ensemble.EnsembleWarning")
EXACT = {"noise": "model", "prior": "powerlaw", "terms": [], "jobs": 1}


def test_only_timing_through_pint_is_refused(tmp_path, monkeypatch, capsys):
    assert main(["simulate", "--out", str(tmp_path), "--pulsars", "2", "--years", "2"]) == 0
    simulation = pe.simulate_array(2, years=3)
    pairs, par = simulation.to_pint(), next(tmp_path.glob("*.par"))
    expected = pe.build_timescale(simulation.pulsars, **EXACT)
    finfo = np.finfo
    monkeypatch.setattr(np, "finfo", lambda kind: finfo(float if kind is np.longdouble else kind))
    for call in (
        lambda: pe.load_pulsars(tmp_path, jobs=1),
        lambda: pe.load_pulsars(tmp_path, jobs=1, cache=False, skip_bad=True),
        lambda: pe.build_timescale(pairs, **EXACT),
        lambda: pe.refine(pairs, **EXACT),
        lambda: pe.get_model_and_toas(par, par.with_suffix(".tim")),
        lambda: expected.apply(pairs[0][1]),
        simulation.to_pint,
    ):
        with pytest.raises(pe.EnsembleError, match=r"only 64 bits.*Linux.*Rosetta"):
            call()
    assert main(["convert", str(tmp_path), "--out", str(tmp_path / "new"), "--jobs", "1"]) == 1
    assert "only 64 bits" in capsys.readouterr().err
    pe.build_timescale(simulation.pulsars, **EXACT).write(tmp_path / "out", report=False)
    np.testing.assert_allclose(pe.Timescale.read(tmp_path / "out").offset, expected.offset)
    assert main(["predict", str(tmp_path / "out"), "--days", "30"]) == 0
