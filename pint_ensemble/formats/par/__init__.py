"""Par files of PINT, TEMPO and tempo2, respelled so that PINT reads what their authors meant."""

from .file import ParFile, read_par

__all__ = ["ParFile", "read_par"]
