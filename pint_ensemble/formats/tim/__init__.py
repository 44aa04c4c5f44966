"""Tim files of PINT, TEMPO and tempo2, as columns."""
