"""Real enterprise pulsars give the scale that PINT's objects give, and can use its basis.

It needs enterprise-pulsar, which the package does not depend on.
"""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pint.logging
from enterprise.pulsar import Pulsar
from enterprise.signals import gp_signals, parameter, signal_base, white_signals
from inputs import DATA
from pint.residuals import Residuals

import pint_ensemble as pe

NAMES = ["J0931-1902", "J1832-0836", "J1853+1303", "J1923+2515"]
OPTIONS = {"noise": "model", "terms": [], "prior": (-13.5, 4), "outliers": False, "jobs": 1}


def load(name):
    (par,), (tim,) = ((DATA / "ng9").rglob(f"{name}*.{suffix}") for suffix in ("par", "tim"))
    return pe.get_model_and_toas(par, tim, clock_dirs=DATA / "clock")


def noise_dictionary(model):
    """The par file's white noise. None of these pulsars has red noise there."""
    keys = {"EFAC": "efac", "EQUAD": "log10_t2equad", "ECORR": "log10_ecorr"}
    noise = {}
    for name in model.params:
        if (kind := name.rstrip("0123456789")) in keys and model[name].value:
            value = model[name].value if kind == "EFAC" else np.log10(1e-6 * model[name].value)
            noise[f"{model.PSR.value}_{model[name].key_value[0]}_{keys[kind]}"] = float(value)
    return noise


def compare_routes(pairs, folder):
    truth = pe.build_timescale(pairs, **OPTIONS)
    pulsars = [Pulsar(toas, model, planets=False) for model, toas in pairs]
    for pulsar, (model, _) in zip(pulsars, pairs, strict=True):
        pulsar.noisedict = noise_dictionary(model)
        # to_feather needs these, which are missing with no planets or no proper motion.
        pulsar._pos_t = np.tile(pulsar.pos, (len(pulsar.toas), 1))
        pulsar._planetssb = np.zeros((len(pulsar.toas), 9, 6))
        pulsar._sunssb = np.zeros((len(pulsar.toas), 6))
        pulsar.to_feather(f"{folder}/{pulsar.name}.feather")
    files = sorted(Path(folder).glob("*.feather"))
    named = pe.read_residuals(folder, clock=truth.reference, clock_dirs=DATA / "clock")
    for label, items in {
        "PintPulsar": pulsars,
        "FeatherPulsar": [Pulsar(str(file)) for file in files],
        "feather files": files,
        "read_residuals": named,
    }.items():
        offset, uncertainty = pe.build_timescale(items, **OPTIONS).at(truth.mjd)
        apart = np.abs((offset - truth.offset) / truth.uncertainty).max()
        wider = np.abs(uncertainty / truth.uncertainty - 1).max()
        print(f"{label:16} offset within {apart:.1e}σ of PINT's, uncertainty within {wider:.1e}")
        assert max(apart, wider) < 0.01
    for ours, theirs in zip(named, (pe.merge([pair])[0] for pair in pairs), strict=True):
        assert set(ours.site) == set(theirs.site)
        assert np.linalg.norm(ours.position - theirs.position) < 1e-4


def compare_likelihoods():
    """The manual's signal changes enterprise's likelihood as the component changes PINT's."""
    *others, (model, toas) = pe.simulate_array(5, years=4, white_us=0.2).to_pint()
    scale = pe.build_timescale(others, **OPTIONS)
    toas = scale.apply(toas)
    manual = (Path(__file__).parents[1] / "docs" / "pint.md").read_text("utf-8")
    names = {"scale": scale, "np": np}
    exec(re.search(r"```py\n(.*?)```", manual, re.DOTALL)[1], names)
    white = white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
    pulsar = Pulsar(toas, model, planets=False)
    offset = gp_signals.TimingModel()
    pulsar._designmatrix = pulsar._designmatrix[:, :1]  # PINT's likelihood frees only the phase.
    theirs = [
        signal_base.PTA([signals(pulsar)]).get_lnlikelihood({})
        for signals in (white + offset, white + offset + names["clock"])
    ]
    with_clock = Residuals(toas, scale.with_uncertainty(model))
    weight = np.sum(toas.get_errors().to_value("s") ** -2)
    # With no correlated noise, PINT does not marginalise the phase over its prior of 1e40.
    ours = [Residuals(toas, model).lnlikelihood() - np.log(1e40 * weight) / 2]
    ours.append(with_clock.lnlikelihood())
    gains = float(np.diff(theirs)[0]), float(np.diff(ours)[0])
    print("Gain in log likelihood: {:.3f} in enterprise, {:.3f} in PINT".format(*gains))
    assert abs(gains[0] - gains[1]) < 0.05


if __name__ == "__main__":
    pint.logging.setup("ERROR")
    warnings.simplefilter("ignore", pe.EnsembleWarning)
    with tempfile.TemporaryDirectory() as folder:
        compare_routes([load(name) for name in NAMES], folder)
    compare_likelihoods()
