"""The only code that imports PINT: loading, extraction, changes of clock and refitting."""
