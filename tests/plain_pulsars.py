"""Small pulsars with chosen dates, bands and timing models, for the tests of the peer methods."""

import numpy as np

from pint_ensemble.values.pulsar import Noise, Pulsar
from pint_ensemble.values.quadratic import quadratic_columns, remove_quadratic

EVEN = 53000.0 + 10 * np.arange(96)


def plain_pulsar(name, mjd, residual_us, error_us=1.0, columns=(), **others):
    """A pulsar whose timing model is a quadratic and any further columns."""
    error = np.broadcast_to(error_us, mjd.shape).astype(float)
    fields = {
        "frequency_mhz": np.full(len(mjd), 1400.0),
        "noise": Noise.undescribed(error),
        **others,
    }
    return Pulsar(
        name=name,
        mjd=mjd,
        residual_us=residual_us,
        error_us=error,
        design=np.column_stack([quadratic_columns(mjd), *columns]),
        backend=np.full(len(mjd), "a"),
        site=np.full(len(mjd), "geocenter"),
        **fields,
    )


def wave(mjd):
    """A common signal in µs."""
    return np.sin(2 * np.pi * (mjd - 53000) / 700)


def white_array(levels_us, seed=0, dates=None, signal=wave):
    """One pulsar for each noise level, on even dates unless each is given its own."""
    rng = np.random.default_rng(seed)
    return [
        plain_pulsar(f"P{i:02}", mjd, signal(mjd) + level * rng.standard_normal(len(mjd)), level)
        for i, (level, mjd) in enumerate(
            zip(levels_us, dates or [EVEN] * len(levels_us), strict=True)
        )
    ]


def two_band_pulsar(name, rng, error_us, signal=wave):
    """Sub-band TOAs with a DMX for each epoch, a JUMP, and delays that were never fitted."""
    epochs = 53000 + 20.0 * np.arange(80) + rng.uniform(0, 3)
    frequency = np.tile([780.0, 820.0, 1300.0, 1500.0], len(epochs))
    mjd = epochs.repeat(4)
    dmx = np.eye(len(epochs)).repeat(4, axis=0) * (1400 / frequency[:, None]) ** 2
    columns = np.column_stack([dmx, frequency > 1000])
    residual = signal(mjd) + columns @ rng.normal(0, 5, columns.shape[1]) + 0.1 * (mjd - 53000)
    residual += error_us * rng.standard_normal(len(mjd))
    return plain_pulsar(name, mjd, residual, error_us, columns.T, frequency_mhz=frequency)


def astrometric_pulsar(name, mjd, error_us, seed=0):
    """White noise and the wave, under a fit of position, proper motion and parallax."""
    phase, years = 2 * np.pi * mjd / 365.25, (mjd - mjd.mean()) / 365.25
    yearly = np.array([np.sin(phase), np.cos(phase)])
    residual = wave(mjd) + np.random.default_rng(seed).normal(0, error_us, len(mjd))
    return plain_pulsar(
        name, mjd, residual, error_us, [*yearly, *yearly * years, np.cos(2 * phase)]
    )


def error_us(estimate, signal=wave):
    """The offset less the true one, which is minus the signal."""
    return remove_quadratic(estimate.mjd, estimate.offset_us + signal(estimate.mjd))
