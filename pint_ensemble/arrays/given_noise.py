"""Giving pulsars the noise in enterprise-style dictionaries, in PINT's conventions."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import EnsembleError, FileFormatError
from ..formats.noisefile import Entry, NoiseDictionary
from ..noise.parameters import NoiseParameters, PowerLaw, White, apply_parameters
from ..noise.precision import Precision
from ..values.pulsar import Pulsar
from ..values.remark import Remark, note, warning

_WHITE = re.compile(r"(?:basis_ecorr_)?(?:(.+)_)?(efac|log10_(?:t2equad|tnequad|equad|ecorr))")
_PROCESS = re.compile(r"(red_noise|dm_gp|chrom_gp)_(log10_A|gamma|idx)")
_KINDS = {"red_noise": ("red", 0.0), "dm_gp": ("dm", 2.0), "chrom_gp": ("chromatic", 4.0)}
_RANGES = {"efac": (1e-3, 1e3), "gamma": (0, 15), "idx": (-10, 15), "log10_A": (-25, -5)}
_LOG10_SECONDS = (-25, 0)
_DEFAULT_FREQUENCIES = 30
#: log10 of the amplitude at 1400 MHz that enterprise and PINT use, over TempoNest's amplitude
_FROM_TEMPONEST = float(np.log10(np.sqrt(12) * np.pi / (2.41e-4 * 1400**2)))
_DECISIVE_LOG_LIKELIHOOD = 5.0


@dataclass
class _Given:
    """What the files hold for one pulsar."""

    white: dict[str, dict[str, Entry]] = field(default_factory=lambda: defaultdict(dict))
    processes: dict[str, dict[str, Entry]] = field(default_factory=lambda: defaultdict(dict))
    unused: list[str] = field(default_factory=list)


def with_given_noise(
    pulsars: Sequence[Pulsar], files: NoiseDictionary
) -> tuple[list[Pulsar], list[Remark]]:
    """The pulsars with the files' noise in place of their own, and remarks."""
    remarks, parameters = [], []
    for pulsar in pulsars:
        given = _sort_out(pulsar, files)
        parameters.append(NoiseParameters(_white(given), _processes(pulsar, given, files)))
        for name, kind in files.counts:
            if name in _names(pulsar) and kind not in parameters[-1].processes:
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
    missing = [
        p.name for p, own in zip(pulsars, parameters, strict=True) if own == NoiseParameters()
    ]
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
    if any("dm" in own.processes for own in parameters):
        odds = _odds_of_temponest(pulsars, parameters)
        if temponest := odds > _DECISIVE_LOG_LIKELIHOOD:
            parameters = [_from_temponest(own) for own in parameters]
        text = (
            "Noise files do not state their convention for DM amplitudes. These were read in that "
            f"of {'TempoNest' if temponest else 'enterprise'}; the log likelihood of TempoNest's "
            f"less that of enterprise's is {odds:.0f}."
        )
        decided = abs(odds) > _DECISIVE_LOG_LIKELIHOOD
        remarks.append(note("decided-by-toas", text) if decided else warning("assumed", text))
    changed = [
        replace(apply_parameters(pulsar, own), info=replace(pulsar.info, given_noise=own.to_json()))
        for pulsar, own in zip(pulsars, parameters, strict=True)
    ]
    return changed, remarks


def _names(pulsar: Pulsar) -> list[str]:
    return [pulsar.name, *pulsar.info.aliases]


def _sort_out(pulsar: Pulsar, files: NoiseDictionary) -> _Given:
    given, backends = _Given(), np.unique(pulsar.backend).tolist()
    for key, entry in files.entries.items():
        name, _, rest = key.partition("_")
        if name not in _names(pulsar):
            continue
        if match := _PROCESS.fullmatch(rest):
            homes = [given.processes[match[1]]]
        elif (match := _WHITE.fullmatch(rest)) and match[1] in (None, *backends):
            homes = [given.white[backend] for backend in ([match[1]] if match[1] else backends)]
        else:
            given.unused.append(rest)
            continue
        low, high = _RANGES.get(match[2], _LOG10_SECONDS)
        if not low <= entry.value <= high:
            raise FileFormatError(
                f"{entry.place}: {match[2]} must lie between {low} and {high}. Correct it."
            )
        for home in homes:
            rivals = [e for k, e in home.items() if k[-5:] == match[2][-5:]]
            if rivals:
                raise FileFormatError(
                    f"{entry.place}: {rivals[0].place} gives this parameter too, under another "
                    "name or convention. Give only the files of one noise analysis."
                )
            home[match[2]] = entry
    return given


def _white(given: _Given) -> dict[str, White]:
    white = {}
    for backend, entries in given.white.items():
        efac = entries["efac"].value if "efac" in entries else None
        sizes = {key[6:]: 1e6 * 10**e.value for key, e in entries.items() if key != "efac"}
        equad_us = sizes.get("t2equad")
        # TempoNest adds EQUAD after EFAC, where tempo2 and PINT scale it by EFAC too.
        if (unscaled := sizes.get("tnequad", sizes.get("equad"))) is not None:
            equad_us = unscaled / (efac or 1.0)
        white[backend] = White(efac, equad_us, sizes.get("ecorr"))
    return white


def _processes(pulsar: Pulsar, given: _Given, files: NoiseDictionary) -> dict[str, PowerLaw]:
    laws = {}
    for prefix, (kind, chromatic_index) in _KINDS.items():
        counts = [files.counts[n, kind] for n in _names(pulsar) if (n, kind) in files.counts]
        if not (entries := given.processes.get(prefix)):
            continue
        for needed in ("log10_A", "gamma"):
            if needed not in entries:
                place = next(iter(entries.values())).place
                raise FileFormatError(f"{place}: add {pulsar.name}_{prefix}_{needed} to this.")
        laws[kind] = PowerLaw(
            entries["log10_A"].value,
            entries["gamma"].value,
            int(counts[0].value) if counts else _DEFAULT_FREQUENCIES,
            chromatic_index=entries["idx"].value if "idx" in entries else chromatic_index,
        )
    return laws


def _from_temponest(parameters: NoiseParameters) -> NoiseParameters:
    laws = {
        kind: replace(law, log10_amplitude=law.log10_amplitude + _FROM_TEMPONEST * (kind == "dm"))
        for kind, law in parameters.processes.items()
    }
    return replace(parameters, processes=laws)


def _odds_of_temponest(pulsars: Sequence[Pulsar], parameters: Sequence[NoiseParameters]) -> float:
    """The two conventions share one key and differ 43-fold, which the TOAs can tell apart."""
    return sum(
        Precision(apply_parameters(pulsar, _from_temponest(own))).log_likelihood()
        - Precision(apply_parameters(pulsar, own)).log_likelihood()
        for pulsar, own in zip(pulsars, parameters, strict=True)
        if "dm" in own.processes
    )


def _some(words: Sequence[str]) -> str:
    return ", ".join(words[:4]) + (f" and {len(words) - 4} more" if len(words) > 4 else "")
