"""`Timescale`, and the calls that make one from pulsars."""

from .scale import Timescale

__all__ = ["Timescale"]
