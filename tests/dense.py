"""Slow, obvious versions of the linear algebra, and small awkward pulsars to try them on."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from pint_ensemble.noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters
from pint_ensemble.values.pulsar import Noise, Pulsar, WidebandDM


def small_pulsar(seed, name="J0000+0000", epochs=25, wideband=False, start=53000.0):
    """Two back ends, up to three TOAs an epoch, and a badly scaled, rank-deficient design."""
    rng = np.random.default_rng(seed)
    repeats = rng.integers(1, 4, epochs)
    mjd = np.repeat(start + np.sort(rng.uniform(0, 2000, epochs)), repeats)
    backend = np.repeat(np.resize(["a", "b"], epochs), repeats)
    n, x = len(mjd), (mjd - 54000) / 1000
    frequency, error = rng.uniform(600, 2000, n), rng.uniform(0.2, 1, n)
    dispersion = 1e6 / 2.41e-4 / frequency**2
    design = np.column_stack(
        [x**0, 1e9 * x, 1e-7 * x**2, np.sin(17 * x), backend == "a", backend == "b", dispersion]
    )
    dm = None
    if wideband:
        dm_design = np.outer(np.ones(n), np.arange(7) == 6)
        dm = WidebandDM(1e-4 * rng.standard_normal(n), np.full(n, 1e-4), dm_design)
    return Pulsar(
        name=name,
        mjd=mjd,
        residual_us=error * rng.standard_normal(n) + np.sin(mjd / 150),
        error_us=error,
        design=design,
        frequency_mhz=frequency,
        backend=backend,
        site=np.repeat(rng.choice(["east", "west"], epochs), repeats),
        noise=Noise.undescribed(error),
        position=(v := rng.standard_normal(3)) / np.linalg.norm(v),
        wideband=dm,
    )


def with_every_noise(pulsar):
    white = {"a": White(1.2, 0.3, 0.4), "b": White(0.9, 0.1, 0.2)}
    laws = {"red": PowerLaw(-13.3, 3.0, 6), "dm": PowerLaw(-13.5, 2.0, 5, chromatic_index=2.0)}
    return apply_parameters(pulsar, NoiseParameters(white, laws))


def take(pulsar, rows):
    """The same pulsar with its TOAs in another order."""
    names = ("mjd", "residual_us", "error_us", "design", "frequency_mhz", "backend", "site")
    noise = pulsar.noise
    noise = replace(
        noise,
        white_us=noise.white_us[rows],
        described=noise.described[rows],
        epoch=noise.epoch[rows],
        processes=tuple(replace(p, basis=p.basis[rows]) for p in noise.processes),
    )
    return replace(pulsar, noise=noise, **{name: getattr(pulsar, name)[rows] for name in names})


def problem(pulsar):
    """The residuals, design matrix and full covariance, with wideband DMs as further rows."""
    noise, dm, n = pulsar.noise, pulsar.wideband, len(pulsar.mjd)
    residual, design = pulsar.residual_us, pulsar.design
    covariance = np.diag(noise.white_us**2)
    for epoch, ecorr in enumerate(noise.ecorr_us):
        covariance += ecorr**2 * np.outer(noise.epoch == epoch, noise.epoch == epoch)
    if dm is not None:
        # In units of 1e-4 pc/cm³, to keep the dense matrix well scaled.
        residual = np.append(residual, 1e4 * dm.residual)
        design = np.vstack([design, 1e4 * dm.design])
        covariance = linalg.block_diag(covariance, np.diag((1e4 * dm.error) ** 2))
    for process in noise.processes:
        basis = np.zeros((len(residual), process.basis.shape[1]))
        basis[:n] = process.basis
        if process.dm_basis is not None:
            basis[n:] = 1e4 * process.dm_basis
        covariance += basis * process.variance_us2 @ basis.T
    return residual, design, covariance


def unfitted(design):
    """G of van Haasteren and Levin: an orthonormal basis of what the fit cannot absorb."""
    return linalg.null_space((design / np.linalg.norm(design, axis=0)).T, rcond=1e-10)


def precision(pulsar):
    _, design, covariance = problem(pulsar)
    g = unfitted(design)
    return g @ np.linalg.solve(g.T @ covariance @ g, g.T)


def log_likelihood(residual, g, covariance):
    projected, matrix = g.T @ residual, g.T @ covariance @ g
    return -0.5 * (projected @ np.linalg.solve(matrix, projected) + np.linalg.slogdet(matrix)[1])


def kernel(one, other, log10_amplitude, index, period_days, n_frequencies):
    """A power law's covariance between two sets of dates, in µs², worked out in SI units."""
    year, period = 365.25 * 86400, period_days * 86400
    f = np.arange(1, n_frequencies + 1) / period
    power = 10 ** (2 * log10_amplitude) / (12 * np.pi**2) * (f * year) ** -index * year**3
    lag = np.subtract.outer(one, other) * 86400
    return 1e12 * np.cos(2 * np.pi * lag[..., None] * f) @ (power / period)


def quadratic_remover(mjd):
    design = np.vander((mjd - mjd.mean()) / 1000, 3)
    return np.eye(len(mjd)) - design @ np.linalg.pinv(design)
