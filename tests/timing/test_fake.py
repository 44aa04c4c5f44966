from dataclasses import replace

import numpy as np
import pytest
from pint.residuals import Residuals

from pint_ensemble.arrays.load import load_pulsars
from pint_ensemble.arrays.simulate import simulate_array
from pint_ensemble.timing import ephemerides
from pint_ensemble.timing.fake import par_and_tim_text, realize


@pytest.mark.parametrize("gain", [1, 1e4])
def test_objects_and_files_give_back_the_pulsar_with_no_table_or_kernel(
    tmp_path, monkeypatch, gain
):
    monkeypatch.setattr(ephemerides, "_PACKAGED", {})
    pulsar = simulate_array(2, seed=3).pulsars[1]
    mjd = np.concatenate([[54831.99, 56108.5, 55000.0], pulsar.mjd[3:]])  # Two have leap seconds.
    backend = np.where(mjd < 55500, "old", "new")
    pulsar = replace(pulsar, mjd=mjd, backend=backend, residual_us=gain * pulsar.residual_us)
    model, toas = realize(pulsar, 7)
    assert np.ptp(Residuals(toas, model).time_resids.to_value("us") - pulsar.residual_us) < 1e-3

    texts = par_and_tim_text(model, toas)
    assert texts == par_and_tim_text(*realize(pulsar, 7))
    for suffix, text in zip(("par", "tim"), texts, strict=True):
        (tmp_path / f"a.{suffix}").write_text(text)
    (loaded,) = load_pulsars(tmp_path)
    assert np.ptp(loaded.residual_us - pulsar.residual_us) < 1e-3
    assert (loaded.name, loaded.clock.name, loaded.info["warnings"]) == (pulsar.name, "TT(TAI)", [])
    np.testing.assert_array_equal(loaded.backend, backend)
    np.testing.assert_array_equal(loaded.error_us, pulsar.error_us)
    np.testing.assert_allclose(loaded.position, pulsar.position, rtol=0, atol=1e-10)
    np.testing.assert_allclose(loaded.mjd, mjd, rtol=0, atol=2e-5)
