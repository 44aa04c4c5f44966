"""Par files of PINT, TEMPO and tempo2, respelled so that PINT reads what their authors meant.

A file is tempo2's with EPHVER 5 and TEMPO's with EPHVER 2. With no EPHVER, any of UNITS TCB, BINARY
T2, TIMEEPH IF99, DILATEFREQ Y or DMMODEL marks it as tempo2's, unless it has PINT's header. Below,
(T2) means only in tempo2's files, and "refit" that the conversion is approximate. Any other keyword
of PINT's goes to PINT as it stands.

- UNITS TCB or SI; (T2) no UNITS: Converted to TDB. The ends of DMX windows stay as written.
- TIMEEPH, DILATEFREQ, T2CMETHOD: PINT's FB90, N and IAU2000B.
- (T2) an absent setting: NE_SW 4, PLANET_SHAPIRO Y, CORRECT_TROPOSPHERE Y, CLK TT(TAI); ECL
  IERS2003 if the position is fixed or the units are TCB.
- CLK or CLOCK TT(name): That realization, or an error if its table is missing.
- CLK UTC, UTC(BIPM), TAI: TT(TAI).
- CLK UTC(NIST), PTB, AT1 and the like: TT(TAI), with a warning.
- CLK UNCORR: TT(TAI) with no site or GPS correction, and a warning.
- START, FINISH: Leave TOAs out only if they have a fit flag.
- P0, P1: F0, F1.
- JUMP and other selectors: By flag, MJD, FREQ, TEL or NAME. One that selects nothing is frozen, as
  is an empty DMX window. (T2) NAME matches part of a name, FREQ leaves out its upper end, and
  repeated lines all count.
- FJUMP -flag: A free JUMP for each value but the first.
- BINARY T2: ELL1, ELL1H, DD, DDS, DDGR, DDK or DDH (refit), by its parameters. MSS likewise
  (refit); BTX is BT.
- SINI KIN, KIN, KOM under BINARY T2: DDK, with 180° − KIN and 90° − KOM. TASC, EPS1 and EPS2 then
  become T0, OM and ECC (refit).
- (T2) EPS1DOT, EPS2DOT up to 1e-7: Converted from 1/s to PINT's 1e-12/s.
- (T2) H3 with STIG or H4 in an ELL1 orbit: PINT's ELL1H. With H4 it ends at harmonic 4 or NHARM,
  where PINT alone would go to 7. With STIG, two harmonics move out of A1 and EPS1 (refit).
- PB with FB1, FB2, ...: FB0.
- SINI over 1; negative M2 or ECC; negative H3 in DDH; no positive PX in DDK: Moved to the bound,
  with a warning. Refit.
- DMMODEL with DMOFF or _DM; CONSTRAIN: Straight lines in DM, as dmmodel.py explains.
- DM_S1YR, DM_C1YR: DMWaveX at 1/yr.
- DM_SERIES POLY: Taylor coefficients.
- (T2) CM, CMn; CHROMX_n: Converted from seconds at 1400 MHz, unless they are over 0.1.
- (T2) FD, CM, CHROMX, DM_S1YR beside an orbit: Taken off before the orbit, by phase offsets.
- (T2) a term that tempo2's orbit of that name ignores, such as EDOT in BT: Set to 0.
- EXPEP_n dips, GAUSEP_n events, CHROMX_n, FDJUMPn, FDJUMP_SCALE: EXPDIP, CHROMGAUSS, CMX, FDnJUMP,
  FDJUMPLOG.
- TNEF, TNEQ, TNGlobalEF, TNGlobalEQ, TNECORR: EFAC, EQUAD, ECORR. TempoNest adds its EQUAD after
  its EFAC, so EQUAD = 10^TNEQ / EFAC.
- TNDMAmp: (T2), or beside a TempoNest TNEQ: lowered by 1.64, from a spectrum of DM to PINT's of
  delay at 1400 MHz.
- TNBandNoise, TNGroupNoise, TNRedC 0: See selected_noise.py.
- TNRedFLow: TNREDTSPAN.
- MODE, NITS, TNsubtractRed and other settings of a program: Ignored. Fits are always weighted.
- A fit flag on what PINT cannot fit, such as PEPOCH: Ignored.
- TNSQ, TNShapeletEvent, SATJUMP, TOFFSET, PHASE, PMRV, (T2) SWM 1; any unknown keyword: Left out,
  with a warning (a note, if it is a fixed 0).
- A window or event with no value, or an uncertainty such as nan: Left out.
- A series that lacks number 1: Given an empty first window, or renumbered.
- A value that lacks its range, epoch or orbit; a second orbit with no BINARY2; a value that is no
  number: An error that names what is missing.
"""

from .file import ParFile, read_par

__all__ = ["ParFile", "read_par"]
