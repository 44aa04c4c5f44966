"""Giving pulsars the noise in enterprise-style dictionaries, in PINT's conventions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import EnsembleError
from ..formats.noisefile import NoiseDictionary
from ..noise.parameters import NoiseParameters, apply_parameters
from ..noise.precision import InverseCovariance
from ..values.pulsar import Pulsar
from ..values.remark import Remark, note, warning
from .noise_keys import Given

#: log10 of the amplitude at 1400 MHz that enterprise and PINT use, over TempoNest's amplitude
_FROM_TEMPONEST = float(np.log10(np.sqrt(12) * np.pi / (2.41e-4 * 1400**2)))
_DECISIVE_LOG_LIKELIHOOD = 5.0


def with_given_noise(
    pulsars: Sequence[Pulsar], files: NoiseDictionary
) -> tuple[list[Pulsar], list[Remark]]:
    """The pulsars with the files' noise in place of their own, and remarks."""
    remarks, parameters, dm_whites, missing = [], [], [], []
    for pulsar in pulsars:
        given = Given(pulsar, files)
        parameters.append(given.parameters())
        dm_whites.append(given.dm_white())
        if parameters[-1] == NoiseParameters() and not dm_whites[-1]:
            missing.append(pulsar.name)
        if given.recipe and parameters[-1].processes:
            text = (
                f"The noise files have the keys of the {given.recipe} analysis, so each process "
                "was given the frequencies that it had there."
            )
            remarks.append(note("assumed", text))
        for name, kind in files.counts:
            if name in given.names and kind not in parameters[-1].processes:
                text = (
                    f"the noise files give its {kind} noise a number of frequencies but no "
                    "amplitude, so they add none."
                )
                remarks.append(warning("noise-unused", text).about(pulsar.name))
        if given.unused:
            text = (
                f"the noise files' {_some(given.unused)} could not be used. Its "
                f"back ends are {_some(np.unique(pulsar.backend).tolist())}."
            )
            remarks.append(warning("noise-unused", text).about(pulsar.name))
    if len(missing) == len(pulsars):
        raise EnsembleError(
            f"The noise files hold nothing usable for {_some(missing)}. Their keys must look like "
            f"{pulsars[0].name}_{pulsars[0].backend[0]}_efac."
        )
    if missing:
        remarks.append(
            warning("noise-missing", f"The noise files hold nothing usable for {_some(missing)}.")
        )
    if any(key.endswith("_log10_equad") for key in files.entries):
        remarks.append(
            note(
                "assumed",
                "The noise files' log10_equad was read as enterprise wrote it: as tnequad.",
            )
        )
    if any("dm" in noise.processes for noise in parameters):
        temponest, remark = _dm_convention(pulsars, parameters)
        remarks += remark
        parameters = [_from_temponest(noise) for noise in parameters] if temponest else parameters
    return list(map(_with_noise, pulsars, parameters, dm_whites)), remarks


def _with_noise(
    pulsar: Pulsar, parameters: NoiseParameters, dm_white: dict[str, dict[str, float]]
) -> Pulsar:
    record, dm = parameters.to_json(), pulsar.wideband
    if dm_white and dm and dm.raw_error is not None:
        error = dm.error.copy()
        for backend, white in dm_white.items():
            rows = pulsar.backend == backend
            error[rows] = white["efac"] * np.hypot(dm.raw_error[rows], white["equad"])
        pulsar = replace(pulsar, wideband=replace(dm, error=error))
        record["dm_white"] = dm_white
    info = replace(pulsar.info, given_noise=record)
    return replace(apply_parameters(pulsar, parameters), info=info)


def _dm_convention(
    pulsars: Sequence[Pulsar], parameters: Sequence[NoiseParameters]
) -> tuple[bool, list[Remark]]:
    """Whether the DM amplitudes are TempoNest's: as was stated on loading, or as the TOAs say."""
    stated = {pulsar.info.stated.get("dm_convention") for pulsar in pulsars} - {None}
    if len(stated) == 1:
        return stated == {"temponest"}, []
    odds = _odds_of_temponest(pulsars, parameters)
    temponest = odds > _DECISIVE_LOG_LIKELIHOOD
    text = (
        "Noise files do not state their convention for DM amplitudes. These were read in that "
        f"of {'TempoNest' if temponest else 'enterprise'}; the log likelihood of TempoNest's "
        f"less that of enterprise's is {odds:.0f}."
    )
    decided = abs(odds) > _DECISIVE_LOG_LIKELIHOOD
    return temponest, [note("decided-by-toas", text) if decided else warning("assumed", text)]


def _from_temponest(parameters: NoiseParameters) -> NoiseParameters:
    laws = {
        kind: replace(law, log10_amplitude=law.log10_amplitude + _FROM_TEMPONEST * (kind == "dm"))
        for kind, law in parameters.processes.items()
    }
    return replace(parameters, processes=laws)


def _odds_of_temponest(pulsars: Sequence[Pulsar], parameters: Sequence[NoiseParameters]) -> float:
    """The two conventions share one key and differ 43-fold, which the TOAs can tell apart."""
    return sum(
        InverseCovariance(apply_parameters(pulsar, _from_temponest(noise))).log_likelihood()
        - InverseCovariance(apply_parameters(pulsar, noise)).log_likelihood()
        for pulsar, noise in zip(pulsars, parameters, strict=True)
        if "dm" in noise.processes
    )


def _some(words: Sequence[str]) -> str:
    return ", ".join(words[:4]) + (f" and {len(words) - 4} more" if len(words) > 4 else "")
