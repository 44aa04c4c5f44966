"""Every family of parameters that we read, and every site, against a real tempo2.

usage: tempo2_parameters.py [CASE...]

It needs tempo2 on the path and $TEMPO2, as `micromamba create -n tempo2 -c conda-forge tempo2`
gives them, and does nothing without. Each case is a small invented pulsar.

- Read: tempo2 makes TOAs for a par file in its dialect, and we load the two.
- Written: we convert that pair, or one in PINT's dialect, and tempo2 loads what we wrote.

A case passes if the residuals agree to 3 ns rms and the uncertainties to 0.1%, or if a warning
names what differs. Where we refit, the timing model is projected out. Correlated noise moves no
residual, so for that the cases show only that tempo2 takes the lines.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.utils.data import conf as data_conf
from releases import print_table

import pint_ensemble as pe
from pint_ensemble.arrays.convert import converted_files
from pint_ensemble.formats.export.tempo2 import MOVED_SITES_M, SAME_SITES
from pint_ensemble.formats.par import keywords
from pint_ensemble.timing.observatories import place_m
from pint_ensemble.timing.private.internals import pint_session

AGREED_NS, COUNT = 3.0, 90
BASE = (
    "PSR J1100-2200; F0 250 1; F1 -1e-15 1; PEPOCH 56500; POSEPOCH 56500; DMEPOCH 56500; DM 20 1; "
    "EPHEM DE440; CLK TT(TAI); UNITS TDB; NE_SW 0; CORRECT_TROPOSPHERE N; PLANET_SHAPIRO N; "
    "RAJ 11:00:00 1; DECJ -22:00:00 1; TZRMJD 56500.1; TZRFRQ 1400; TZRSITE pks"
)
KEPLER = "PB 7.8 1; A1 16.7 1; T0 56500.3 1; ECC 0.1 1; OM 97 1"
CIRCLE = "PB 1.5 1; A1 2 1; TASC 56500.2 1; EPS1 2e-6 1; EPS2 -1e-6 1"
RATES = "PBDOT 2e-12; OMDOT 0.01; XDOT 2e-14; GAMMA 1e-4"
ECLIPTIC = "RAJ; DECJ; ELONG 175.3 1; ELAT -26.1 1; PMELONG 5; PMELAT -7"
KOPEIKIN = "M2 0.3; KIN 71; KOM 40; PX 2; PMRA 9; PMDEC -12"
#: Changes to BASE. A key alone removes its line, and SITE is that of the TOAs.
IN_TEMPO2 = {
    "spin": "F2 1e-26; F3 1e-34; START 55000; FINISH 58000; PMRA 9; PMDEC -12; PX 2",
    "period": "F0; F1; P0 0.004 1; P1 1e-5 1",
    "ecliptic": ECLIPTIC.replace(" 1;", ";"),
    "ecliptic, fitted": ECLIPTIC,
    "TCB": f"UNITS TCB; PX 2; DM1 1e-3; BINARY DD; {KEPLER}",
    "defaults": "DECJ -80:00:00 1; UNITS; NE_SW; CORRECT_TROPOSPHERE; PLANET_SHAPIRO",
    "IPM": "NE_SW 8; IPM 0",
    "NE_SW1": "NE_SW 8; NE_SW1 3; SWEPOCH 56500",
    "DM series": "DM1 1e-3; DM2 1e-3; DM3 1e-3",
    "DM polynomial": "DM1 1e-3; DM2 1e-3; DM_SERIES POLY",
    "DMX": "DMX 14; DMX_0001 1e-3 1; DMXR1_0001 56000; DMXR2_0001 56400",
    "DMMODEL": "DMMODEL DM 1; DMOFF 55500 0; DMOFF 56400 1e-3; DMOFF 57500 -1e-3",
    "annual DM": f"DM_S1YR 0.02 1; DM_C1YR -0.01 1; BINARY DD; {KEPLER}",
    "CM": "CM 2e-6; CM1 1e-6; TNChromIdx 4",
    "CM series": "CM 2e-6 1; CM1 1e-6 1; CM2 1e-6 1; CM3 1e-6 1; TNChromIdx 3",
    "CM, POLY": "CM 2e-6; CM1 1e-6; CM2 1e-6; TNChromIdx 4; DM_SERIES POLY",
    "CM, no index": "CM 2e-6; CM1 1e-6",
    "CM in orbit": f"CM 2e-4; TNChromIdx 4; BINARY DD; {KEPLER}",
    "CMEPOCH": "CM 0; CM1 1e-6; CMEPOCH 56000; TNChromIdx 4",
    "CHROMX": "CHROMX_0001 2e-6; CHROMXR1_0001 56000; CHROMXR2_0001 56400; TNChromIdx 4",
    "CHROMX, index": "CHROMX_0001 2e-6; CHROMXR1_0001 56000; CHROMXR2_0001 56400; TNChromIdx 3",
    "CHROMX in orbit": f"CHROMX_0001 2e-4; CHROMXR1_0001 56000; CHROMXR2_0001 56400; "
    f"BINARY DD; {KEPLER}",
    "CHROM_INDEX": "CHROMX_0001 2e-6; CHROMXR1_0001 56000; CHROMXR2_0001 56400; CHROM_INDEX 3",
    "FD": "FD1 3e-5 1; FD2 -1e-5 1",
    "FD in orbit": f"FD1 3e-3 1; FD2 -1e-3 1; BINARY DD; {KEPLER}",
    "FDJUMP": "FDJUMP1 -f A 2e-5 1; FDJUMP2 -f A 1e-5 1",
    "FDJUMP, log": "FDJUMP1 -f A 2e-5 1; FDJUMP_SCALE LOG",
    "FDJUMP, linear": "FDJUMP1 -f A 2e-5 1; FDJUMP_SCALE LINEAR",
    "FDJUMP in orbit": f"FDJUMP1 -f A 1e-3 1; FDJUMP_SCALE LOG; BINARY DD; {KEPLER}",
    "FDJUMPDM": "FDJUMPDM -f A 0.002 1",
    "FDJUMPDM in orbit": f"FDJUMPDM -f A 0.1 1; BINARY DD; {KEPLER}",
    "JUMP": "JUMP -f A 1e-5 1; JUMP MJD 56000 56400 2e-5 1; JUMP FREQ 1000 2000 3e-5 1",
    "glitch": "GLEP_1 56400; GLPH_1 0.1; GLF0_1 1e-9; GLF1_1 1e-17; GLF2_1 1e-25; "
    "GLF0D_1 1e-8; GLTD_1 100",
    "WAVE": "WAVEEPOCH 56500; WAVE_OM 0.004; WAVE1 1e-5 2e-5; WAVE2 -1e-5 3e-6",
    "IFUNC": "SIFUNC 2 0; IFUNC1 55500 0 0; IFUNC2 56400 1e-5 0; IFUNC3 57500 -1e-5 0",
    "dip": "EXPEP_1 56400; EXPPH_1 1e-5; EXPTAU_1 100; EXPINDEX_1 -2",
    "Gaussian": "GAUSEP_1 56400; GAUSAMP_1 1e-5; GAUSSIG_1 100; GAUSINDEX_1 -2",
    "BT": f"BINARY BT; {KEPLER}; {RATES}",
    "BTX": f"BINARY BTX; {KEPLER}; PB; FB0 1.4838e-6 1; FB1 1e-22",
    "DD": f"BINARY DD; {KEPLER}; {RATES}; M2 0.3; SINI 0.9",
    "DDS": f"BINARY DDS; {KEPLER}; M2 0.3; SHAPMAX 3",
    "DDH": f"BINARY DDH; {KEPLER}; H3 5e-7; STIG 0.7",
    "DDGR": f"BINARY DDGR; {KEPLER}; M2 1; MTOT 2.4",
    "DDK": f"BINARY DDK; {KEPLER}; {KOPEIKIN}",
    "T2": f"BINARY T2; {KEPLER}; {RATES}; M2 0.3; SINI 0.9",
    "T2, Kopeikin": f"BINARY T2; {KEPLER}; {KOPEIKIN}; SINI KIN",
    "ELL1": f"BINARY ELL1; {CIRCLE}; PBDOT 2e-12; XDOT 2e-14; EPS1DOT 1e-14; EPS2DOT 2e-14; "
    "M2 0.3; SINI 0.9",
    "ELL1, FB": f"BINARY ELL1; {CIRCLE}; PB; FB0 7.716e-6 1; FB1 1e-21; FB2 1e-29",
    "ELL1H, H3": f"BINARY ELL1H; {CIRCLE}; H3 5e-7",
    "ELL1H, H4": f"BINARY ELL1H; {CIRCLE}; H3 5e-7; H4 4e-7; NHARM 6",
    "ELL1H, STIG": f"BINARY ELL1H; {CIRCLE}; H3 5e-7; STIG 0.7",
    "ELL1k": f"BINARY ELL1k; {CIRCLE}; OMDOT 5; LNEDOT 0.01",
    "T2EFAC": "T2EFAC -f A 1.5; T2EQUAD -f A 0.2",
    "T2EFAC, two flags": "T2EFAC -f A 1.5; T2EQUAD -f A 0.2; T2EFAC -g C 2; T2EQUAD -g C 0.3",
    "TNEF": "TNEF -f A 1.5; TNEQ -f A -6.5; TNGlobalEF 1.2; TNGlobalEQ -6.8",
    "TN noise": "TNRedAmp -14; TNRedGam 3; TNRedC 10; TNRedFLow -0.3; START 55600; FINISH 57400; "
    "TNDMAmp -12; TNDMGam 2; TNDMC 10; TNChromAmp -14; TNChromGam 2; TNChromC 5; TNChromIdx 4",
}
IN_PINT = {
    "PINT ecliptic": f"{ECLIPTIC}; ECL IERS2010",
    "PHOFF, RM": "PHOFF 0.1 1; RM 10",
    "VLBI": "VLBIAX 1; VLBIAY 1; VLBIAZ 1",
    "PINT CM": "CM 2000 1; CM1 1000 1; CM2 1000; CMEPOCH 56500; TNCHROMIDX 4",
    "PINT CM, zero": "CM 0 1; TNCHROMIDX 4",
    "PINT CMEPOCH": "CM 2000; CM1 1000 1; CMEPOCH 56000; TNCHROMIDX 4",
    "CMX": "CMX_0001 2000 1; CMXR1_0001 56000; CMXR2_0001 56400; TNCHROMIDX 4",
    "WaveX": "WXEPOCH 56500; WXFREQ_0001 0.002; WXSIN_0001 1e-6 1; WXCOS_0001 0 1",
    "WaveX, zero": "WXEPOCH 56500; WXFREQ_0001 0.002; WXSIN_0001 0 1; WXCOS_0001 0 1",
    "DMWaveX": "DMWXEPOCH 56500; DMWXFREQ_0001 0.002; DMWXSIN_0001 1e-3; DMWXCOS_0001 0",
    "CMWaveX": "CMWXEPOCH 56500; CMWXFREQ_0001 0.002; CMWXSIN_0001 1000; CMWXCOS_0001 0",
    "PINT FD in orbit": f"FD1 3e-3 1; FD2 -1e-3 1; BINARY DD; {KEPLER}",
    "PINT FDJUMP": "FD1JUMP -f A 2e-5 1",
    "PINT FDJUMPDM in orbit": f"FDJUMPDM -f A 0.1 1; BINARY DD; {KEPLER}",
    "PINT dip": "EXPDIPEP_1 56400; EXPDIPAMP_1 1e-5; EXPDIPTAU_1 100; EXPDIPIDX_1 -2; "
    "EXPDIPFREF 1000; EXPDIPEPS 0.01",
    "PINT Gaussian": "CHROMGAUSS_EPOCH_1 56400; CHROMGAUSS_LOGAMP_1 -5; CHROMGAUSS_LOGSIG_1 2; "
    "CHROMGAUSS_CHROMIDX_1 2; CHROMGAUSS_SIGN_1 1; CHROMGAUSS_FREF 1000",
    "PINT WAVE": "WAVE_OM 0.004; WAVE1 1e-5 2e-5",
    "PINT IFUNC": "SIFUNC 0 0; IFUNC1 55500 0 0; IFUNC2 56400 1e-5 0; IFUNC3 57500 -1e-5 0",
    "piecewise spin": "PWEP_1 56400; PWSTART_1 56000; PWSTOP_1 56800; PWPH_1 0.01; PWF0_1 1e-10; "
    "PWF1_1 0; PWF2_1 0",
    "solar wind": "NE_SW 8; SWM 1; SWP 2.2",
    "PINT NE_SW1": "NE_SW 8; NE_SW1 3; SWEPOCH 56500",
    "SWX": "SWXDM_0001 1e-3; SWXP_0001 2; SWXR1_0001 56000; SWXR2_0001 56400",
    "BT_piecewise": f"BINARY BT_piecewise; {KEPLER}; T0X_0000 56500.3000001; "
    "A1X_0000 16.70001; XR1_0000 56000; XR2_0000 56400",
    "ORBWAVE": f"BINARY ELL1; {CIRCLE}; ORBWAVE_OM 3e-8; ORBWAVE_EPOCH 56500; ORBWAVEC0 1e-6; "
    "ORBWAVES0 1e-6",
    "PINT DDK": f"BINARY DDK; {KEPLER}; {KOPEIKIN}; K96 Y",
    "PINT DDK, no K96": f"BINARY DDK; {KEPLER}; {KOPEIKIN}; K96 N",
    "PINT DD": f"BINARY DD; {KEPLER}; DR 1e-6; DTH 1e-5; A0 1e-6; B0 2e-6",
    "PINT DD, FB": f"BINARY DD; {KEPLER}; PB; FB0 1.4838e-6 1; FB1 1e-22 1",
    "PINT DDH": f"BINARY DDH; {KEPLER}; H3 5e-7; STIGMA 0.7",
    "PINT ELL1H, H3": f"BINARY ELL1H; {CIRCLE}; H3 5e-7",
    "PINT ELL1H, H4": f"BINARY ELL1H; {CIRCLE}; H3 5e-7; H4 4e-7",
    "PINT ELL1k": f"BINARY ELL1k; {CIRCLE}; OMDOT 5; LNEDOT 0.01",
    "EFAC": "EFAC -f A 1.5; EQUAD -f A 0.2; EFAC MJD 56000 56400 2; ECORR -f A 0.1",
    "PINT noise": "RNAMP 0.01; RNIDX -3; TNSWAMP -7; TNSWGAM 2; TNSWC 5; NE_SW 4",
    "Ooty": "SITE ort",
    "GMRT": "SITE gmrt",
    "Effelsberg": "SITE eff",
    "troposphere": "DECJ -80:00:00 1; CORRECT_TROPOSPHERE Y; PLANET_SHAPIRO Y",
}
#: Each of these is tried alone in each orbit that can have it, in both dialects.
ORBITAL_TERMS = (
    "PBDOT 2e-12; XPBDOT 2e-12; A1DOT 2e-14; A1DOT2 1e-21; OMDOT 0.01; XOMDOT 1e-4; EDOT 1e-15; "
    "GAMMA 1e-4; A0 1e-6; B0 1e-6; DR 1e-6; DTH 1e-5; EPS1DOT 1e-14; LNEDOT 0.01; FB1 1e-22"
)
ORBITS = {
    **{"BT": KEPLER, "DD": KEPLER, "T2": KEPLER, "DDS": f"{KEPLER}; M2 0.3; SHAPMAX 3"},
    **{"DDH": f"{KEPLER}; H3 5e-7; STIG 0.7", "DDGR": f"{KEPLER}; M2 1; MTOT 2.4"},
    **{"DDK": f"{KEPLER}; {KOPEIKIN}", "ELL1": CIRCLE, "ELL1H": f"{CIRCLE}; H3 5e-7"},
    **{"ELL1k": CIRCLE},
}
for _name, _lines in ORBITS.items():
    for _term in ORBITAL_TERMS.split("; "):
        if keywords.ORBITS[_name.replace("T2", "DD")].fullmatch(_key := _term.split()[0]):
            _spelt = _term.replace("A1DOT2", "X2DOT").replace("A1DOT", "XDOT")
            IN_TEMPO2[f"{_name} {_key}"] = f"BINARY {_name}; {_lines}; {_spelt}"
del IN_TEMPO2["DDGR FB1"]  # PINT refuses it.
#: Reading these is meant to agree only after a fit.
AFTER_FIT = ("ecliptic, fitted", "TCB", "defaults")
#: What moves no residual of narrowband TOAs, and is warned of whenever it is written for tempo2.
_WITHOUT_CASE = re.compile(r".*_2|TDSW.*|TN.*TSPAN|NDDM|JUMP_.*")


def par_text(changes: str, in_tempo2: bool) -> tuple[str, str]:
    """The par file, and the site."""
    new = [line.split() for line in changes.split("; ")]
    gone = {words[0] for words in new}
    lines = [words for words in map(str.split, BASE.split("; ")) if words[0] not in gone] + new
    removed = {words[0] for words in new if len(words) == 1}
    site = next((words[1] for words in lines if words[0] == "SITE"), "pks")
    text = [" ".join(words) for words in lines if words[0] not in {*removed, "SITE"}]
    heading = ["EPHVER 5", "MODE 1"] if in_tempo2 else ["# PINT_version: 1.1"]
    return "\n".join([*heading, *text, ""]), site


def run_tempo2(par: Path, tim: Path) -> tuple[np.ndarray, np.ndarray]:
    """Its residuals and uncertainties in µs, before any fit."""
    command = ["tempo2", "-output", "general2", "-nofit", "-nobs", "200", "-npsr", "1"]
    command += ["-f", par, tim, "-s", r"\nROW {pre} {err}\n"]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=par.parent).stdout
    rows = np.array(re.findall(r"(?m)^ROW (\S+) (\S+)$", printed), float)
    return (1e6 * rows[:, 0], rows[:, 1]) if len(rows) else (np.full(COUNT, np.nan),) * 2


def use_perfect_clocks(runtime: Path) -> None:
    """Give both programs a $TEMPO2 whose sites keep UTC, so that only the models can differ."""
    installed, clock = Path(os.environ["TEMPO2"]), runtime / "clock"
    clock.mkdir()
    for folder in installed.iterdir():
        if folder.name != "clock":
            (runtime / folder.name).symlink_to(folder)
    for name in ("utc2tai.clk", "tai2tt_tai.clk", "leap.sec", "ut1.dat", "utc2ut1.clk"):
        (clock / name).symlink_to(installed / "clock" / name)
    zeros = "".join(f"{mjd} 0\n" for mjd in range(55000, 58000, 20))
    (clock / "gps2utc.clk").write_text(f"# UTC(GPS) UTC\n{zeros}")
    for site in ("pks", "ort", "gmrt", "eff"):
        (clock / f"{site}2gps.clk").write_text(f"# UTC({site}) UTC(GPS)\n{zeros}")
    os.environ["TEMPO2"] = str(runtime)
    data_conf.allow_internet = False


def clock_dirs() -> list[Path]:
    return [Path(os.environ["TEMPO2"], "clock")]


def write_pair(folder: Path, changes: str, in_tempo2: bool) -> tuple[Path, Path]:
    """TOAs that the par file fits, by the program whose dialect it is in."""
    par, tim = folder / "a.par", folder / "a.tim"
    text, site = par_text(changes, in_tempo2)
    par.write_text(text)
    mjd = np.sort(np.random.default_rng(0).uniform(55600, 57400, COUNT)).astype(np.longdouble)
    for attempt in range(3):
        if attempt and in_tempo2:
            mjd -= np.nan_to_num(run_tempo2(par, tim)[0]) / 86400e6
        elif attempt:
            model, toas = pe.get_model_and_toas(par, tim, clock_dirs=clock_dirs())
            with pint_session():
                mjd -= model.phase(toas, abs_phase=True).frac.value / model.F0.value / 86400
        lines = (
            f"toa {(700, 1400, 3000)[n % 3]} {np.format_float_positional(day, 15, unique=False)} "
            f"0.1 {site} -f {'AB'[n % 2]} -g C\n"
            for n, day in enumerate(mjd)
        )
        tim.write_text("FORMAT 1\n" + "".join(lines))
    return par, tim


def difference_ns(
    pulsar: pe.Pulsar, residual_us: np.ndarray, error_us: np.ndarray, *, fit: bool = False
) -> float:
    """The rms of our residuals less tempo2's. It is infinite if the uncertainties differ."""
    if not np.allclose(error_us, pulsar.noise.white_us, rtol=1e-3):
        return np.inf
    difference_us = pulsar.residual_us - residual_us
    if fit:
        design = pulsar.design / np.linalg.norm(pulsar.design, axis=0)
        difference_us -= design @ np.linalg.lstsq(design, difference_us)[0]
    return 1e3 * float(difference_us.std())


def compare(case: str, folder: Path) -> list[tuple[float, list[str]]]:
    """For reading, if that applies, and for writing: the difference, and the warnings."""
    par, tim = write_pair(folder, (IN_TEMPO2 | IN_PINT)[case], case in IN_TEMPO2)
    (pulsar,) = pe.load_pulsars(par, None, clock_dirs(), jobs=1, cache=False, progress=False)
    files, remarks = converted_files([pulsar], "tempo2", jobs=1)
    for name, text in files.items():
        (folder / f"written{Path(name).suffix}").write_text(text)
    written = run_tempo2(folder / "written.par", folder / "written.tim")
    results = [(difference_ns(pulsar, *written), _warnings(remarks))]
    if case in IN_TEMPO2:
        fit = case in AFTER_FIT or any(remark.code == "refitted" for remark in pulsar.remarks)
        read_ns = difference_ns(pulsar, *run_tempo2(par, tim), fit=fit)
        results.insert(0, (read_ns, _warnings(pulsar.remarks)))
    return results


def _warnings(remarks: list[pe.Remark]) -> list[str]:
    """Those which say that this tempo2 will differ."""
    texts = (r.text for r in remarks if r.code in ("unlike-tempo2", "not-honoured"))
    return [text for text in texts if not re.search("2023|2026|nothing like TN", text)]


def misplaced_sites() -> list[str]:
    """The sites of which we say what tempo2's own list does not bear out."""
    places = {}
    for line in (
        Path(os.environ["TEMPO2"], "observatory/observatories.dat").read_text().splitlines()
    ):
        if len(words := line.lower().split()) > 4 and not line.startswith("#"):
            places |= dict.fromkeys(words[3:5], np.array(words[:3], float))
    expected_m = dict.fromkeys(SAME_SITES, 0) | MOVED_SITES_M
    return [
        site
        for site, metres in sorted(expected_m.items())
        if not abs(np.linalg.norm(places.get(site, np.nan) - place_m(site)) - metres) < 1.05
    ]


def keywords_without_case() -> list[str]:
    """The patterns among the keywords of numbers that no case's line matches."""
    lines = "; ".join([BASE, *IN_TEMPO2.values(), *IN_PINT.values()]).upper().split("; ")
    keys = {line.split()[0] for line in lines}
    keys |= {(keywords.ALIASES | keywords.RESPELLED).get(key, key) for key in keys}
    patterns = re.split(r"\|(?![^(]*\))", keywords.NUMBERS.pattern)
    return sorted(
        pattern
        for pattern in set(patterns)
        if not _WITHOUT_CASE.fullmatch(pattern) and not any(re.fullmatch(pattern, k) for k in keys)
    )


def main() -> int:
    if not (shutil.which("tempo2") and "TEMPO2" in os.environ):
        print("Nothing was compared: this needs tempo2 on the path, and $TEMPO2.")
        return 0
    with tempfile.TemporaryDirectory() as runtime, warnings.catch_warnings(action="ignore"):
        use_perfect_clocks(Path(runtime))
        return report()


def report() -> int:
    cases, rows, failed = IN_TEMPO2 | IN_PINT, [], []
    for name in sys.argv[1:] or cases:
        with tempfile.TemporaryDirectory() as folder:
            try:
                results = compare(name, Path(folder))
            except pe.EnsembleError as error:
                results = [(np.nan, [])]
                print(f"{name}: {error}", file=sys.stderr)
        figures = ["-"] * (2 - len(results)) + [f"{ns:.1f}" for ns, _ in results]
        rows.append([name, *figures, " ".join(text for _, texts in results for text in texts)])
        if not all(ns < AGREED_NS or texts for ns, texts in results):
            failed.append(name)
    print_table(["case", "read (ns)", "written (ns)", "warnings"], rows)
    print(f"{len(failed)} of {len(rows)} differ with no warning: {', '.join(failed) or 'none'}.")
    print(f"Keywords with no case: {', '.join(keywords_without_case()) or 'none'}.")
    print(f"Sites that are not where we say: {', '.join(misplaced_sites()) or 'none'}.")
    return int(bool(failed or misplaced_sites() or keywords_without_case()))


if __name__ == "__main__":
    sys.exit(main())
