"""The keys of enterprise-style noise dictionaries, as one pulsar's noise parameters.

Each key follows PULSAR_. Without BACKEND_, a white-noise key applies to all back ends.

- BACKEND_efac, BACKEND_log10_t2equad: σ² = EFAC² (σ_TOA² + EQUAD²).
- BACKEND_log10_tnequad, and the older BACKEND_log10_equad: σ² = EFAC² σ_TOA² + EQUAD².
- BACKEND_log10_ecorr, basis_ecorr_BACKEND_log10_ecorr: ECORR, over TOAs within 1 s.
- BACKEND_dmefac, BACKEND_log10_dmequad: For wideband DMs, σ² = DMEFAC² (σ_DM² + DMEQUAD²).
- red_noise_log10_A, red_noise_gamma: A²/(12π²) (f·yr)^-γ yr³.
- dm_gp_log10_A, dm_gp_gamma: The same at 1400 MHz, times ν⁻² in delay; or TempoNest's amplitude.
- chrom_gp_log10_A, chrom_gp_gamma, chrom_gp_idx: The same at 1400 MHz, times ν⁻⁴ unless idx is
  given.
- hf_noise_*, hf_red_noise_*, band_noise_low_* (or mid, high), group_noise_BACKEND_*: Further
  achromatic power laws; the bands part at 960 and 2048 MHz.
- basis_ecorr_ with 40CM, 20CM, 10CM or all, and _uwl or _dr2: The PPTA's ECORRs by band and
  overall, which add.
- dmexp_K_*, expK_*, dmgauss_*, dm1yr_*: A dip, a Gaussian and an annual term. The given amplitude
  sets the width of the fitted one's prior.
- dm_cusp_K_*: A rise and a decay, which are treated as two dips that face away from each other.
  With no log10_tau_post the two are alike.
- n_earth, sw_gp_* or gp_sw_*, sw_gp_log10_sigma_ne: The solar wind's density (treated as an
  event's amplitude), its power law, and its spread between conjunctions. A bare n_earth is of the
  pulsars in its file.
"""

import math
import re
from collections import defaultdict

import numpy as np

from ..errors import FileFormatError
from ..formats import noise_limits as limits
from ..formats.noisefile import Entry, NoiseDictionary
from ..noise.components import ChromaticEvent, PowerLaw, SolarWind
from ..noise.parameters import Jitter, NoiseParameters, White
from ..noise.search import band_name
from ..signals.spectra import YEAR_DAYS
from ..values.pulsar import Pulsar

_WHITE = re.compile(
    r"(?:basis_ecorr_(?:group_)?)?(?:(.+)_)?(efac|log10_(?:t2equad|tnequad|equad|ecorr))"
)
_DM_WHITE = re.compile(r"(?:(.+)_)?(dmefac|log10_dmequad)")
_TERM = re.compile(
    r"(red_noise|hf_(?:red_)?noise|dm_gp|chrom_gp|gp_sw|sw_gp|(?:band|group)_noise_.+)"
    r"_(log10_A|gamma|idx)"
    r"|((?:dm)?exp_?\d*)_(log10_Amp|t0|log10_tau|idx|sign_param)"
    r"|(dm_cusp(?:_.+)?)_(log10_Amp|t0|log10_tau_pre|log10_tau_post|idx|sign_param)"
    r"|(dmgauss)_(log10_Amp|epoch|log10_sigma)|(dm1yr|dm_s1yr)_(log10_Amp|phase)"
    r"|(sw_gp)_(log10_sigma_ne)|()(n_earth)"
)
_LIMITS = {
    **{"efac": limits.EFAC, "log10_A": limits.LOG10_AMPLITUDE, "gamma": limits.INDEX},
    **{"idx": limits.CHROMATIC_INDEX, "t0": limits.MJD, "epoch": limits.MJD},
    **{"log10_tau": limits.LOG10_DAYS, "log10_sigma": limits.LOG10_DAYS, "phase": limits.PHASE},
    **{"log10_sigma_ne": limits.LOG10_DENSITY, "n_earth": limits.DENSITY},
    **{"log10_tau_pre": limits.LOG10_DAYS, "log10_tau_post": limits.LOG10_DAYS},
    **{"dmefac": limits.EFAC, "log10_dmequad": limits.LOG10_DM},
    "sign_param": limits.SIGN,
}
#: For each key, the name of its process, its chromatic index, and its shortest period in PPTA DR3.
_LAWS = {
    "red_noise": ("red", 0.0, 240),
    "hf_noise": ("fast", 0.0, 30),
    "hf_red_noise": ("fast", 0.0, 30),
    "dm_gp": ("dm", 2.0, 60),
    "chrom_gp": ("chromatic", 4.0, 240),
    "gp_sw": ("solar wind", 0.0, 60),
    "sw_gp": ("solar wind", 0.0, 60),
}
_WIND = ("gp_sw", "sw_gp")
_LOW, _MID, _HIGH = (0.0, 960.0), (960.0, 2048.0), (2048.0, 1e6)
_BANDS = {"low": _LOW, "mid": _MID, "high": _HIGH, "40CM": _LOW, "20CM": _MID, "10CM": _HIGH}
_BAND_DAYS, _SYSTEM_DAYS = 60, 30
_SHARED_ECORR = re.compile(r"(all|[124]0CM)(?:_(uwl|dr2))?")
_ONLY_IN_PPTA_DR3 = ("hf_noise", "band_noise", "group_noise")
_ONLY_IN_IPTA_DR2 = ("_sw_gp_log10_sigma_ne", "_hf_red_noise_log10_A")
_IPTA_DR2_DAYS, _IPTA_DR2_FAST_FREQUENCIES = 952_746_386 / 86400, 150
_DEFAULT_FREQUENCIES = 30


class Given:
    """What the files hold for one pulsar.

    The files do not say which frequencies a process has. ``recipe`` names the published analysis
    that their keys betray, whose frequencies are then used.
    """

    def __init__(self, pulsar: Pulsar, files: NoiseDictionary) -> None:
        self._pulsar, self.names = pulsar, [pulsar.name, *pulsar.info.aliases]
        self._counts = {kind: e for (name, kind), e in files.counts.items() if name in self.names}
        self._backends: list[str] = np.unique(pulsar.backend).tolist()
        self._white: dict[str, dict[str, Entry]] = defaultdict(dict)
        self._dm_white: dict[str, dict[str, Entry]] = defaultdict(dict)
        self._terms: dict[str, dict[str, Entry]] = defaultdict(dict)
        self._jitter: list[Jitter] = []
        self.unused: list[str] = []
        for key, entry in files.entries.items():
            name, _, rest = key.partition("_")
            if name in self.names:
                self._sort(rest, entry)
        self.recipe = None
        ecorr_by_band = any(jitter.band_mhz for jitter in self._jitter)
        if ecorr_by_band or any(key.startswith(_ONLY_IN_PPTA_DR3) for key in self._terms):
            self.recipe = "PPTA DR3"
        elif any(key.endswith(_ONLY_IN_IPTA_DR2) for key in files.entries):
            self.recipe = "IPTA DR2"

    def _sort(self, key: str, entry: Entry) -> None:
        homes: list[dict[str, Entry]] = []
        if match := _TERM.fullmatch(key):
            term, name = (group for group in match.groups() if group is not None)
            if self._selects(term):
                homes = [self._terms[term]]
        elif match := _WHITE.fullmatch(key):
            label, name = match.groups()
            homes = [self._white[backend] for backend in self._labelled(label)]
        elif match := _DM_WHITE.fullmatch(key):
            label, name = match.groups()
            if self._pulsar.wideband and self._pulsar.wideband.raw_error is not None:
                homes = [self._dm_white[backend] for backend in self._labelled(label)]
        else:
            self.unused.append(key)
            return
        limit = _LIMITS.get(name, limits.LOG10_SECONDS)
        limit = limits.LOG10_WIND_AMPLITUDE if key.removesuffix("_log10_A") in _WIND else limit
        if not limit.allows(entry.value):
            raise FileFormatError(f"{entry.place}: {limit.refusal(name, entry.value)}")
        if not homes and name == "log10_ecorr" and (shared := _SHARED_ECORR.fullmatch(label)):
            band, era = shared.groups()
            backends = tuple(b for b in self._backends if ("UWL" in b) == (era == "uwl"))
            everywhere = band == "all" and not era
            size_us = 1e6 * 10**entry.value
            self._jitter.append(Jitter(size_us, _BANDS.get(band), None if everywhere else backends))
        elif not homes:
            self.unused.append(key)
        for home in homes:
            if rivals := [e for k, e in home.items() if k[-5:] == name[-5:]]:
                raise FileFormatError(
                    f"{entry.place}: {rivals[0].place} gives this parameter too, under another "
                    "name or convention. Give only the files of one noise analysis."
                )
            home[name] = entry

    def _labelled(self, label: str | None) -> tuple[str, ...]:
        """A label serves each release of a merged pulsar that has that back end."""
        merged = bool(self._pulsar.info.sources)
        return tuple(
            backend
            for backend in self._backends
            if label in (None, backend) or (merged and label == backend.rpartition("@")[0])
        )

    def _selects(self, term: str) -> bool:
        if term.startswith("band_noise_"):
            return term.rpartition("_")[2] in _BANDS
        if term.startswith("group_noise_"):
            return bool(self._labelled(term.removeprefix("group_noise_")))
        return self._pulsar.position is not None or term not in (*_WIND, "")

    def parameters(self) -> NoiseParameters:
        """In PINT's conventions, but for the amplitude of DM noise, which is as written."""
        laws: dict[str, PowerLaw] = {}
        events, density, spread = [], 0.0, 0.0
        for term, entries in self._terms.items():
            if "log10_sigma_ne" in entries:
                spread = 10 ** self._value(term, "log10_sigma_ne")
                if len(entries) == 1:
                    continue
            if term == "":
                density = self._value(term, "n_earth")
            elif term.startswith("dm_cusp"):
                events += self._cusp(term)
            elif term in _LAWS or "_noise_" in term:
                name, law = self._law(term)
                if laws.setdefault(name, law) != law:
                    raise FileFormatError(
                        f"{next(iter(entries.values())).place}: the {name} noise is given twice, "
                        "under two names. Give only the files of one noise analysis."
                    )
            else:
                events.append(self._event(term))
        white = {backend: _white(entries) for backend, entries in self._white.items()}
        wind = SolarWind(density, spread) if density or spread else None
        return NoiseParameters(white, laws, tuple(events), wind, tuple(self._jitter))

    def dm_white(self) -> dict[str, dict[str, float]]:
        """For each back end, the DMEFAC and DMEQUAD of its wideband DMs."""
        return {
            backend: {
                "efac": entries["dmefac"].value if "dmefac" in entries else 1.0,
                "equad": 10 ** entries["log10_dmequad"].value
                if "log10_dmequad" in entries
                else 0.0,
            }
            for backend, entries in self._dm_white.items()
        }

    def _value(self, term: str, name: str, default: float | None = None) -> float:
        entries = self._terms[term]
        if name in entries:
            return entries[name].value
        if default is None:
            place = next(iter(entries.values())).place
            raise FileFormatError(f"{place}: add {self._pulsar.name}_{term}_{name} to this.")
        return default

    def _law(self, term: str) -> tuple[str, PowerLaw]:
        mjd, band, backends, period = self._pulsar.mjd, None, None, None
        if term in _LAWS:
            name, index, shortest_days = _LAWS[term]
        elif term.startswith("band"):
            band = _BANDS[term.rpartition("_")[2]]
            name, index, shortest_days = band_name(band), 0.0, _BAND_DAYS
        else:
            backends = self._labelled(label := term.removeprefix("group_noise_"))
            name, index, shortest_days = f"system: {label}", 0.0, _SYSTEM_DAYS
            period = max(float(np.ptp(mjd[np.isin(self._pulsar.backend, backends)])), 1.0)
        count = _DEFAULT_FREQUENCIES
        if name in self._counts:
            count = int(self._counts[name].value)
        elif self.recipe == "PPTA DR3":
            count = max(int((period or np.ptp(mjd)) / shortest_days), 1)
        elif self.recipe == "IPTA DR2":
            count, period = count if name == "red" else _IPTA_DR2_FAST_FREQUENCIES, _IPTA_DR2_DAYS
        return name, PowerLaw(
            self._value(term, "log10_A"),
            self._value(term, "gamma"),
            count,
            period,
            self._value(term, "idx", index),
            band_mhz=band,
            backends=backends,
            of_wind=term in _WIND,
        )

    def _event(self, term: str) -> ChromaticEvent:
        size_us = 1e6 * 10 ** self._value(term, "log10_Amp")
        if term == "dmgauss":
            width = 10 ** self._value(term, "log10_sigma")
            return ChromaticEvent("gaussian", size_us, self._value(term, "epoch"), width)
        if term.endswith("1yr"):
            # enterprise's is sin(2π MJD / year + phase).
            turns = 0.25 - self._value(term, "phase") / (2 * np.pi)
            years = math.ceil(self._pulsar.span[0] / YEAR_DAYS - turns)
            return ChromaticEvent("annual", size_us, (years + turns) * YEAR_DAYS)
        return self._dip(term, 10 ** self._value(term, "log10_tau"))

    def _cusp(self, term: str) -> list[ChromaticEvent]:
        """A dip with a negative time scale decays into the past."""
        before = self._value(term, "log10_tau_pre")
        after = self._value(term, "log10_tau_post", before)
        return [self._dip(term, 10**after), self._dip(term, -(10**before))]

    def _dip(self, term: str, days: float) -> ChromaticEvent:
        size_us = 1e6 * 10 ** self._value(term, "log10_Amp")
        return ChromaticEvent(
            "dip",
            math.copysign(size_us, self._value(term, "sign_param", -1.0)),
            self._value(term, "t0"),
            days,
            self._value(term, "idx", 2.0),
        )


def _white(entries: dict[str, Entry]) -> White:
    efac = entries["efac"].value if "efac" in entries else None
    sizes = {key[6:]: 1e6 * 10**e.value for key, e in entries.items() if key != "efac"}
    equad_us = sizes.get("t2equad")
    # TempoNest adds EQUAD after EFAC, where tempo2 and PINT scale it by EFAC too.
    if (unscaled := sizes.get("tnequad", sizes.get("equad"))) is not None:
        equad_us = unscaled / (efac or 1.0)
    return White(efac, equad_us, sizes.get("ecorr"))
