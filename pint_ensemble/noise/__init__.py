"""Spectra, bases and the noise of single pulsars, on plain arrays."""
