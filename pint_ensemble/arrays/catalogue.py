"""The public data sets that `fetch` knows, each at a fixed commit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files


@dataclass(frozen=True)
class File:
    """One file of a data set: its path inside the set, and what it must hold."""

    path: str
    size: int
    sha256: str


@dataclass(frozen=True)
class Dataset:
    """A public data set.

    Attributes
    ----------
    command, options
        A subcommand that uses it and what that needs, with {} for its folder.
    source
        Its folder on GitHub, as owner/repository/commit/path.
    elsewhere
        The folder, in the same form, of each file that is not under ``source``.
    folders
        The same for whole subfolders.
    brings
        Other sets that come with it, by the subfolder that each is put in.
    omits
        What the release has and this set lacks, and where to find it.
    """

    name: str
    content: str
    credit: str
    options: Sequence[str]
    source: str
    elsewhere: Mapping[str, str] = field(default_factory=dict)
    folders: Mapping[str, str] = field(default_factory=dict)
    brings: Mapping[str, str] = field(default_factory=dict)
    command: str = "build"
    omits: str = ""

    @property
    def files(self) -> list[File]:
        lines = (files(__package__) / "checksums" / f"{self.name}.txt").read_text().splitlines()
        return [File(path, int(size), sha256) for sha256, size, path in map(str.split, lines)]

    def origin(self, file: File) -> str:
        """Where a file is on GitHub, in the form of ``source``."""
        folder, _, rest = file.path.partition("/")
        if folder in self.folders:
            return f"{self.folders[folder]}/{rest}"
        return f"{self.elsewhere.get(file.path, self.source)}/{file.path}"


_TEMPONEST = "LindleyLentati/TempoNest/3dabc3bba037d3d4a8b66b0264ba25be4d171a96/Examples/Example3"
_EPTA = "golamshaifullah/EPTADR2_tutorial/cd4787d24be191ff5e29915c03c0e33d1d5fda89"
_IPTA = "ipta/pulsar-clock-corrections"
_PPTA = "danielreardon/ppta_dr2_ephemerides/e245507f337282e9f4ffd6fd54f9b50a64b983c0"
_DR3 = "danielreardon/PPTA-DR3/fdbe6eb1c86d4c6cf2f1f518711e44ad1a9fd3fa/analysis_codes/data/all"
_NG12 = "sophiasosafiscella/DM_misestimations/e9b9dc51e38e7563fcfdd3aec0edb1433d5c6242"
_TEMPO2 = "mattpitkin/tempo2/3c993c16dda407ea41252851aae360dce5938b6a/T2runtime/clock"
_DR2E_CLOCK = "danielreardon/PPTA/e7099670005130f026bba1c3badd80c69f802133/combination_pipeline"
_DR2_REPOSITORY = "ipta/IPTA_DR2_analysis"
_DR2_FOLDER = "fac4dbe4605680ef986ff85419f9bdd04a339ad8/data/partim_classic"
DATASETS = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            "ktr94",
            "B1855+09 and B1937+21 at Arecibo, 1984-1992: the TOAs of Rodin (2008)",
            "Kaspi, Taylor & Ryba 1994, ApJ 428, 713",
            ("{}", "--ephem", "DE421"),
            f"{_TEMPONEST}/Example3a",
            dict.fromkeys(("1939.kaspi.par", "1939.kaspi.nodm.tim"), f"{_TEMPONEST}/Example3b"),
        ),
        Dataset(
            "ng9",
            "NANOGrav nine-year data: 38 pulsars at Arecibo and Green Bank, with noise models",
            "NANOGrav Collaboration 2015, ApJ 813, 65",
            ("{}",),
            "nanograv/enterprise/568650bd94d8b8ccccc451d21115cad2b79b7a75/enterprise/datafiles/ng9",
        ),
        Dataset(
            "ppta-dr1e",
            "Parkes extended first release: 20 pulsars, 1994-2011",
            "Manchester et al. 2013, PASA 30, 17; Reardon et al. 2016, MNRAS 455, 1751",
            ("{}",),
            f"{_PPTA}/partim/dr1e",
        ),
        Dataset(
            "epta-dr2",
            "EPTA second release, DR2full: 25 pulsars at five sites, 1996-2021, with noise files",
            "EPTA Collaboration 2023, A&A 678, A48",
            ("{}", "--clock-dir", "{}/clockfiles"),
            f"{_EPTA}/data/EPTA_DR2",
            {"LICENSE": _EPTA},
        ),
        Dataset(
            "ipta-dr2",
            "IPTA second release without J1713+0747: 64 pulsars from three arrays, 1984-2014",
            "Perera et al. 2019, MNRAS 490, 4666",
            ("{}", "--ephem", "DE440"),
            f"{_DR2_REPOSITORY}/{_DR2_FOLDER}",
            omits=f"J1713+0747, which is in https://github.com/{_DR2_REPOSITORY}/tree/{_DR2_FOLDER}",
        ),
        Dataset(
            "ppta-dr2e",
            "Parkes extended second release: 20 pulsars, 1994-2018, with noise models",
            "Kerr et al. 2020, PASA 37, 20; Reardon et al. 2021, MNRAS 507, 2137",
            ("{}", "--ephem", "DE440"),
            f"{_PPTA}/publish_collection_refit/dr2e/ecliptic",
            dict.fromkeys(("J0437-4715.dr2e.par", "J0437-4715.dr2e.avg.tim"), f"{_PPTA}/J0437")
            | dict.fromkeys(
                ("J1909-3744.par", "J1909-3744.avg.tim"), f"{_PPTA}/final/averaged/dr2e_avg"
            ),
        ),
        Dataset(
            "ppta-dr3-sample",
            "Three pulsars of the Parkes third release, with noise files",
            "Zic et al. 2023, PASA 40, 49; Reardon et al. 2023, ApJL 951, L7",
            ("{}", "--ephem", "DE440"),
            _DR3,
            folders={"noise": f"{_DR3}/noiseFiles_maxlike"},
        ),
        Dataset(
            "ng12-wideband",
            "NANOGrav 12.5-year wideband data: 47 pulsars, with noise models",
            "Alam et al. 2021, ApJS 252, 5 (CC BY 4.0)",
            ("{}", "--ephem", "DE440"),
            f"{_NG12}/NANOGrav_12yv4/wideband",
            {"LICENSE": _NG12},
            folders={"clock": f"{_NG12}/NANOGrav_12yv4/clock"},
        ),
        Dataset(
            "clock",
            "Observatory, GPS and TT(BIPM) tables that cover the sets above, with clock-early",
            "IPTA pulsar-clock-corrections (BSD 3-clause), the observatories and the BIPM",
            ("INPUT", "--clock-dir", "{}"),
            f"{_IPTA}/7a337a7dd2b69af21a956a5eb7c0599a277d60af",
            {"T2runtime/clock/jb2gps.clk": f"{_IPTA}/0e088f27cae5113cc82a1cbdf2c89f2ca739e941"},
            brings={"early": "clock-early"},
        ),
        Dataset(
            "clock-early",
            "Links that the IPTA's tables lack: early Parkes, UTC(NIST), and that of ppta-dr2e",
            "The observatories and the BIPM, by way of tempo2 and the PPTA",
            ("INPUT", "--clock-dir", "CLOCK", "--clock-dir", "{}"),
            _TEMPO2,
            {"pks2gps.dr2e.clk": f"{_DR2E_CLOCK}/auxilliary"},
        ),
        Dataset(
            "atomic",
            "Free-running atomic scales: EAL, 1975-2018, and TA(NIST) and TA(PTB), 1997-2006",
            "The BIPM",
            ("{}/nist2tai.clk",),
            _TEMPO2,
            {"TTBIPM.2018": "phillippro/pexo/02095954751908eb3df5dffcc729addfa0d2dd20/data"},
            command="stability",
        ),
    )
}
