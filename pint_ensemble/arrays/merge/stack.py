"""Taking some of a pulsar's rows, and setting several pulsars' rows one below another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...values.pulsar import Noise, Process, Pulsar, UnknownClock, WidebandDM

#: In pc/cm³, the uncertainty of the DM that stands beside a narrowband TOA among wideband ones.
UNMEASURED_DM = 1e6
_ROWS = ("mjd", "residual_us", "error_us", "frequency_mhz", "backend", "site")


def select(pulsar: Pulsar, keep: np.ndarray) -> Pulsar:
    """These TOAs alone, without the columns and noise terms that bore only on the others."""
    if keep.all():
        return pulsar
    noise, dm, shared = pulsar.noise, pulsar.wideband, pulsar.shared_model
    design = pulsar.design[keep]
    used = design.any(axis=0) | (dm is not None and dm.design[keep].any(axis=0))
    epochs, epoch = np.unique(np.append(-1, noise.epoch[keep]), return_inverse=True)
    processes = (_process_rows(process, keep) for process in noise.processes)
    return replace(
        pulsar,
        **{name: getattr(pulsar, name)[keep] for name in _ROWS},
        design=design[:, used],
        noise=replace(
            noise,
            white_us=noise.white_us[keep],
            described=noise.described[keep],
            epoch=epoch[1:] - 1,
            ecorr_us=noise.ecorr_us[epochs[1:]],
            processes=tuple(process for process in processes if process.basis.size),
        ),
        wideband=dm and _dm_rows(dm, keep, used),
        unknown_clocks=tuple(
            replace(link, rows=link.rows[keep])
            for link in pulsar.unknown_clocks
            if link.rows[keep].any()
        ),
        shared_model=shared and replace(shared, geometry=shared.geometry[keep], dm=shared.dm[keep]),
        info=replace(pulsar.info, parameters=tuple(np.array(column_names(pulsar))[used].tolist())),
    )


def column_names(pulsar: Pulsar) -> tuple[str, ...]:
    """The names of the design matrix's columns, or their numbers if it was made by hand."""
    names, count = pulsar.info.parameters, pulsar.design.shape[1]
    return names if len(names) == count else tuple(map(str, range(count)))


def stack(pieces: Sequence[Pulsar]) -> Pulsar:
    """One pulsar of all their rows. Columns of one name become one, and all else stays apart."""
    names = list(dict.fromkeys(name for piece in pieces for name in column_names(piece)))
    ends = np.cumsum([len(piece.mjd) for piece in pieces])
    places = [slice(end - len(piece.mjd), end) for piece, end in zip(pieces, ends, strict=True)]
    n = int(ends[-1])
    design, dm = np.zeros((n, len(names))), None
    if any(piece.wideband for piece in pieces):
        dm = WidebandDM(np.zeros(n), np.full(n, UNMEASURED_DM), np.zeros((n, len(names))))
        if all(piece.wideband.raw_error is not None for piece in pieces if piece.wideband):
            dm = replace(dm, raw_error=np.full(n, UNMEASURED_DM))
    epoch, epochs, processes = np.full(n, -1), 0, []
    links: dict[str, UnknownClock] = {}
    for piece, rows in zip(pieces, places, strict=True):
        columns = [names.index(name) for name in column_names(piece)]
        design[rows, columns] = piece.design
        if dm and piece.wideband:
            dm.residual[rows], dm.error[rows] = piece.wideband.residual, piece.wideband.error
            dm.design[rows, columns] = piece.wideband.design
            if dm.raw_error is not None:
                dm.raw_error[rows] = piece.wideband.raw_error
        epoch[rows] = np.where(piece.noise.epoch < 0, -1, piece.noise.epoch + epochs)
        epochs += len(piece.noise.ecorr_us)
        processes += [_padded(process, rows, n) for process in piece.noise.processes]
        for link in piece.unknown_clocks:
            known = links.get(link.link) or replace(link, rows=np.zeros(n, bool))
            known.rows[rows] |= link.rows
            links[link.link] = replace(known, size_us=max(known.size_us, link.size_us))
    white_us, described, ecorr_us = (
        np.concatenate([getattr(piece.noise, name) for piece in pieces])
        for name in ("white_us", "described", "ecorr_us")
    )
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in _ROWS
    }
    return replace(
        pieces[0],
        **joined,
        design=design,
        noise=Noise(white_us, described, epoch, ecorr_us, tuple(processes)),
        wideband=dm,
        unknown_clocks=tuple(links.values()),
        shared_model=None,
        info=replace(pieces[0].info, parameters=tuple(names)),
    )


def _dm_rows(dm: WidebandDM, keep: np.ndarray, columns: np.ndarray) -> WidebandDM:
    raw_error = None if dm.raw_error is None else dm.raw_error[keep]
    return WidebandDM(dm.residual[keep], dm.error[keep], dm.design[keep][:, columns], raw_error)


def _process_rows(process: Process, keep: np.ndarray) -> Process:
    basis, dm_basis = process.basis[keep], process.dm_basis
    used = basis.any(axis=0)
    return replace(
        process,
        basis=basis[:, used],
        variance_us2=process.variance_us2[used],
        dm_basis=None if dm_basis is None else dm_basis[keep][:, used],
    )


def _padded(process: Process, rows: slice, n: int) -> Process:
    widths = (rows.start, n - rows.stop), (0, 0)
    dm_basis = None if process.dm_basis is None else np.pad(process.dm_basis, widths)
    return replace(process, basis=np.pad(process.basis, widths), dm_basis=dm_basis)
