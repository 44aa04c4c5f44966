"""The only code that imports PINT: loading, clocks, ephemerides, extraction and refitting."""
