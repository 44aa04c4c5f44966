"""Gaussian linear algebra that knows nothing of pulsars."""
