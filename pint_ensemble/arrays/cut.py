"""A pulsar as it was on an earlier date."""

from dataclasses import replace

import numpy as np

from ..values.pulsar import Pulsar, WidebandDM

_BY_TOA = ("mjd", "residual_us", "error_us", "design", "frequency_mhz", "backend", "site")


def before(pulsar: Pulsar, mjd: float) -> Pulsar:
    """Only the earlier TOAs.

    The timing model is linear and is fitted again, so its values carry nothing from later ones.
    """
    rows = pulsar.mjd < mjd
    if rows.all():
        return pulsar
    noise, dm = pulsar.noise, pulsar.wideband
    epochs, epoch = np.unique(np.r_[-1, noise.epoch[rows]], return_inverse=True)
    processes = tuple(
        replace(p, basis=p.basis[rows], dm_basis=None if p.dm_basis is None else p.dm_basis[rows])
        for p in noise.processes
    )
    noise = replace(
        noise,
        white_us=noise.white_us[rows],
        described=noise.described[rows],
        epoch=epoch[1:] - 1,
        ecorr_us=noise.ecorr_us[epochs[1:]],
        processes=processes,
    )
    links = (replace(link, rows=link.rows[rows]) for link in pulsar.unknown_clocks)
    return replace(
        pulsar,
        **{name: getattr(pulsar, name)[rows] for name in _BY_TOA},
        noise=noise,
        wideband=dm and WidebandDM(dm.residual[rows], dm.error[rows], dm.design[rows]),
        unknown_clocks=tuple(link for link in links if link.rows.any()),
        shared_model=None,
    )
