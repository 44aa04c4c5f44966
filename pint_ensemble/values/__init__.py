"""Immutable values, in microseconds and days, that every other layer passes around."""
