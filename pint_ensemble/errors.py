"""The package's exceptions. Every message says what is wrong and how to cure it."""


class EnsembleError(ValueError):
    """A fault in the input or the surroundings, which the user can cure."""


class FileFormatError(EnsembleError):
    """A file that cannot be read. The message starts with ``path:line:``."""


class MissingDataError(EnsembleError):
    """A clock table or an ephemeris that is absent, or does not cover the data."""


class OutputError(EnsembleError, OSError):
    """An output that cannot be written."""


class EnsembleWarning(UserWarning):
    """Something that affects the result, but does not stop the work."""
