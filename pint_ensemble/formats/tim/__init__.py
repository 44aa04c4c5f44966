"""Tim files of PINT, TEMPO and tempo2, as columns.

What each line becomes. (T2) means only beside a par file of tempo2's.

- FORMAT 1; Princeton, Parkes and ITOA columns: TOAs, with every digit kept. Columns after a FORMAT
  line are an error.
- # or C in column 1; c, CC: A comment. A name that starts with CHIME is a TOA, and so is any name
  in a file with PINT's header.
- INCLUDE: Read in place, relative to the including file. The path may hold spaces.
- END, SKIP, NOSKIP: Act on their own file only.
- TIME, -to, -addsat, Parkes phase offset: Added to the arrival time, as -to. TIME is local to its
  file.
- PHASE, -padd, -radd: Added to the phase. -radd is in seconds. (T2) PHASE goes by date, not by
  line.
- EQUAD, SIGMA, EFAC, ESET, EFLOOR: Applied to the uncertainty in that order, which is tempo2's.
  Local to their file.
- T2EQUAD, T2EFAC, GLOBAL_EFAC: Applied after those, to the TOAs of every file.
- EMIN, EMAX, FMIN, FMAX: Leave TOAs out. Local to their file.
- Those local commands still in force at an INCLUDE or at the end of an included file; EFAC with
  EQUAD: As above. PINT reads these differently, so there is a warning unless the par file is
  tempo2's.
- The same TOA twice, however spelled; one or two days years beyond the rest: They count, with a
  warning.
- JUMP pairs: A free JUMP -tim_jump n, with the value of the par file's JUMP_n if there is one.
- INFO: The flags -i and -info.
- -pn, -pnadd: Pulse numbers, if every TOA has one. (T2) only with TRACK -2.
- -dm, -dmo: (T2) the extra dispersion delay is taken off the phase, as -padd. Otherwise, or beside
  DMMODEL, or -dm beside DMX: a warning.
- The DM column of Princeton and ITOA lines: The same with NDDM 1, and otherwise a warning.
- A repeated flag, as in -j A -j B: Every value selects. Flag names ignore case; values do not.
- A flag with no value, alone on a line, or after #: Ignored, with a warning where tempo2 would time
  the TOA differently.
- Site AOUTC (Arecibo); -on_utc y: No site or GPS clock correction.
- PHA1, PHA2, TRACK, SIM, ZAWGT, DITHER, SEARCH, other text: A warning. A line that looks like a
  damaged TOA is an error.
"""
