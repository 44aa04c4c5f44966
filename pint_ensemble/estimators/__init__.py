"""Estimators of the common signal: pulsars in, an ``Estimate`` out."""
