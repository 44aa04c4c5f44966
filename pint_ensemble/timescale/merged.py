"""Merged pulsars in the refit-and-filter loop, where each source keeps a model of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.merge.releases import merge_copies
from ..clocks.tables import Folders
from ..errors import EnsembleError
from ..noise.parameters import NoiseParameters, apply_parameters
from ..timing.rounds import PulsarFit
from ..values.pulsar import Noise, Pulsar


def fits_of(item: Any, clock_dirs: Folders) -> list[PulsarFit]:
    """One for each timing model that an item stands for."""
    if not (isinstance(item, Pulsar) and item.merger):
        return [PulsarFit.of(item, clock_dirs)]
    sources = item.merger.sources
    if len(sources) == 1:
        return [PulsarFit.reloaded(sources[0], item)]
    fits = [replace(PulsarFit.reloaded(source), merged=item) for source in sources]
    (fresh,) = pulsars_of(fits)
    if len(fresh.mjd) != len(item.mjd) or (fresh.residual_us - item.residual_us).std() > 1e-3:
        raise EnsembleError(
            f"{item.name} differs from what its releases now give. Load and merge them again."
        )
    return fits


def pulsars_of(fits: Sequence[PulsarFit]) -> list[Pulsar]:
    """The arrays of the latest models, merged as they were at first."""
    pulsars = [fit.pulsar for fit in fits if fit.merged is None]
    for first in dict.fromkeys(fit.merged for fit in fits):
        if first and any(source["piece_of"] for source in first.info.sources):
            # Refitted one by one, adjoining pieces would no longer be known for one data set.
            pulsars.append(first)
        elif first and first.merger:
            copies = [fit.pulsar for fit in fits if fit.merged is first]
            fresh = merge_copies(copies, first.merger.rule)[0]
            info = replace(fresh.info, release_remarks=first.info.release_remarks)
            pulsars.append(replace(fresh, info=info))
    return pulsars


def noise_of_source(pulsar: Pulsar, row: Mapping[str, Any], mode: str) -> Noise:
    """The noise that was used for a merged pulsar, at all the TOAs of one of its sources."""
    if mode == "fit":
        pulsar = replace(pulsar, noise=Noise.undescribed(pulsar.error_us))
    for key in ("fitted_noise",) if mode == "fit" else ("given_noise", "fitted_noise"):
        if key in row:
            pulsar = apply_parameters(pulsar, NoiseParameters.from_json(row[key]))
    white_us = pulsar.noise.white_us.copy()
    for outlier in row["outliers"]:
        same_mhz = np.isclose(pulsar.frequency_mhz.clip(max=1e9), outlier["frequency_mhz"], 1e-7)
        rows = (pulsar.mjd == outlier["mjd"]) & same_mhz
        white_us[rows] = np.hypot(white_us[rows], outlier["added_us"])
    return replace(pulsar.noise, white_us=white_us)
