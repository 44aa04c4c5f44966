import dense
import numpy as np
import pytest

from pint_ensemble.noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters
from pint_ensemble.timing.extract import extract
from pint_ensemble.timing.fake import realize
from pint_ensemble.timing.noise_parameters import with_noise
from pint_ensemble.timing.private.builder import build_model
from pint_ensemble.timing.private.internals import pint_session

OWN = "EFAC -f a 2\nTNEQ -f a -6\nEFAC -f b 3\nECORR -f b 0.7\nRNAMP 0.1\nRNIDX -3\n"
NEW = NoiseParameters(
    {"a": White(1.2, 0.4, 0.3)},
    {
        "red": PowerLaw(-13, 4, 5, 9000.0),
        "dm": PowerLaw(-13.2, 2, 4, chromatic_index=2),
        "chromatic": PowerLaw(-13.4, 3, 3, chromatic_index=4.4),
    },
)


def covariance(pulsar):
    noise = pulsar.noise
    same = (noise.epoch[:, None] == noise.epoch) & (noise.epoch >= 0)
    total = np.diag(noise.white_us**2) + same * np.append(noise.ecorr_us, 0)[noise.epoch] ** 2
    return total + sum((p.basis * p.variance_us2) @ p.basis.T for p in noise.processes)


@pytest.fixture(scope="module")
def pair():
    model, toas = realize(dense.small_pulsar(3, epochs=20), 0)
    with pint_session():
        return build_model(model.as_parfile() + OWN), toas


def test_a_written_par_file_gives_pint_the_same_covariance(pair):
    model, toas = pair
    with pint_session():
        reread = build_model(with_noise(model, toas, NEW).as_parfile())
    expected = covariance(apply_parameters(extract(model, toas), NEW))
    np.testing.assert_allclose(covariance(extract(reread, toas)), expected, rtol=1e-4, atol=1e-4)
    assert model.EFAC1.value == 2


def test_afresh_keeps_none_of_the_old_noise(pair):
    model, toas = pair
    only = NoiseParameters({"a": White(1.2)})
    noise = extract(with_noise(model, toas, only, afresh=True), toas).noise
    assert not noise.processes
    assert not len(noise.ecorr_us)
    assert set(np.round(noise.white_us / toas.get_errors().value, 9)) == {1, 1.2}


def test_a_parameter_that_spans_back_ends_keeps_the_others():
    model, toas = realize(dense.small_pulsar(3, epochs=20), 0)
    with pint_session():
        model = build_model(model.as_parfile() + "EFAC tel geocenter 2\n")
    noise = extract(with_noise(model, toas, NoiseParameters({"a": White(5)})), toas).noise
    assert set(np.round(noise.white_us / toas.get_errors().value, 9)) == {2, 5}
