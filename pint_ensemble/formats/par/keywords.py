"""The keywords of par files, by the shape of their lines. A test holds these to PINT's own."""

import re


def _any_of(names: str) -> re.Pattern[str]:
    """A pattern from names, in which * stands for an index."""
    return re.compile("|".join(names.split()).replace("*", "[0-9]{1,4}"))


#: Other spellings, and PINT's name for each.
ALIASES = {
    **{"CLK": "CLOCK", "RA": "RAJ", "DEC": "DECJ", "LAMBDA": "ELONG", "BETA": "ELAT"},
    **{"PMLAMBDA": "PMELONG", "PMBETA": "PMELAT", "NE1AU": "NE_SW", "SOLARN0": "NE_SW"},
    **{"E": "ECC", "XDOT": "A1DOT", "X2DOT": "A1DOT2", "DTHETA": "DTH"},
    **{"STIG": "STIGMA", "VARSIGMA": "STIGMA"},
}
#: Spellings that PINT does not know.
RESPELLED = {
    **{"F": "F0", "P": "P0", "PDOT": "P1", "FB": "FB0", "ECCDOT": "EDOT", "A2DOT": "A1DOT2"},
    **{"NHARM": "NHARMS", "TZRFREQ": "TZRFRQ", "CHROM_INDEX": "TNCHROMIDX"},
}

_KEPLER = "PB PBDOT A1 A1DOT A1DOT2 FB* ORBWAVE[CS]* ORBWAVE_OM ORBWAVE_EPOCH OMDOT"
_BT = f"{_KEPLER} T0 OM ECC EDOT GAMMA"
_DD = f"{_BT} A0 B0 DR DTH"
_ELL1 = f"{_KEPLER} TASC EPS1 EPS2"
_ORBITS = {
    "BT": _BT,
    "BT_piecewise": f"{_BT} XR[12]_* T0X_* A1X_*",
    "DD": f"{_DD} M2 SINI",
    "DDS": f"{_DD} M2 SHAPMAX",
    "DDH": f"{_DD} H3 STIGMA",
    "DDK": f"{_DD} M2 KIN KOM K96",
    "DDGR": f"{_DD} M2 SINI MTOT XOMDOT XPBDOT",
    "ELL1": f"{_ELL1} EDOT EPS[12]DOT M2 SINI",
    "ELL1H": f"{_ELL1} EDOT EPS[12]DOT H3 H4 STIGMA NHARMS",
    "ELL1k": f"{_ELL1} LNEDOT M2 SINI",
}
#: The parameters of each of PINT's binary models, and of any.
ORBITS = {model: _any_of(names) for model, names in _ORBITS.items()}
ORBITAL = _any_of(" ".join(_ORBITS.values()))
OUTER_ORBITAL = re.compile(f"(?:{ORBITAL.pattern}|E|XDOT|X2DOT|DTHETA)_2")

#: ``KEY value [fit flag] [uncertainty]``
NUMBERS = _any_of(
    f"""{ORBITAL.pattern.replace("|K96", "")} {OUTER_ORBITAL.pattern}
    START FINISH RM TZRMJD TZRFRQ POSEPOCH PX VLBIA[XYZ] PMRA PMDEC ELONG ELAT PMELONG PMELAT
    PEPOCH F* PHOFF DM DM* DMEPOCH DMX DMX_* DMXR[12]_* CM CM* CMEPOCH CMX_* CMXR[12]_* FD*
    (?:DM|CM)?WXEPOCH (?:DM|CM)?WX(?:FREQ|SIN|COS)_* WAVEEPOCH WAVE_OM SIFUNC
    EXPDIP(?:EPS|FREF) EXPDIP(?:EP|AMP|IDX|TAU)_* EXP(?:EP|PH|INDEX|TAU)_*
    CHROMGAUSS_FREF CHROMGAUSS_(?:EPOCH|LOGAMP|CHROMIDX|SIGN|LOGSIG)_*
    GL(?:PH|EP|F0|F1|F2|F0D|TD)_* PW(?:START|STOP|EP|PH|F0|F1|F2)_*
    NE_SW NE_SW* SWEPOCH SWP SWM SWX(?:DM|P|R1|R2)_* RNAMP RNIDX TNCHROMIDX
    TN(?:RED|DM|CHROM|SW)(?:AMP|GAM|C|FLOG|FLOG_FACTOR) TN(?:RED|DM|CHROM)TSPAN
    TDSW(?:DT|LOGSIG|LOGELL|NU|LOGGAMP|LOGP) TDSWNODE_*
    P0 P1 DM_[SC]1YR JUMP_?* CHROMX(?:R[12])?_* GAUS(?:EP|AMP|SIG|INDEX)_*
    TNGLOBALE[FQ] TNREDFLOW NDDM IPM"""
)
#: Figures that describe an earlier fit.
STATISTICS = _any_of("NTOA CHI2 CHI2R TRES DMRES")
SEXAGESIMAL = _any_of("RAJ DECJ")
SWITCHES = _any_of("PLANET_SHAPIRO CORRECT_TROPOSPHERE DILATEFREQ DMDATA K96 FDJUMPLOG")
#: ``KEY word``, where the word's case does not matter, and where it does.
CHOICES = _any_of("UNITS TIMEEPH T2CMETHOD BINARY2? ECL CLOCK EPHVER DM_SERIES FDJUMP_SCALE TRACK")
#: PINT frees the first of each of these, unless its line has a fit flag.
FREE_BY_DEFAULT = _any_of("DMX_* CMX_* (DM|CM)?WX(SIN|COS)_* T0X_* A1X_*")
WORDS = _any_of("PSR[JB]? EPHEM CLKUNC TZRSITE INFO FJUMP TDSWKERNEL TDSWINTERP_KIND")
#: ``KEY number number``
PAIRS = _any_of("WAVE* IFUNC* DMOFF _DM _CM")
#: ``KEY selector value [fit flag] [uncertainty]``. A trailing index means nothing.
MASKS = re.compile(
    r"(JUMP|DMJUMP|FDJUMPDM|FD[0-9]{1,2}JUMP|FDJUMP[0-9]{1,2}|(?:T2|DM)?E(?:FAC|QUAD)|TNE[FQ]"
    r"|(?:TN)?ECORR)[0-9]{0,4}"
)
#: Noise processes that PINT lacks. Each may have many lines, of a shape of its own.
PROCESSES = _any_of("TNBANDNOISE TNGROUPNOISE TNGROUPSETSPAN")
#: Settings of a program, which say nothing of the pulsar.
WITHOUT_EFFECT = _any_of(
    """MODE WEIGHT NITS IBOOT NPRNT NOTRACK ROBUST REFPHS [NT]SPAN AVERAGERES DMX(?:EP|F1|F2)_*
    TNSUBTRACT[A-Z]+ TN[A-Z]+SUBPOLYORD CONSTRAINT_EFACTOR"""
)
