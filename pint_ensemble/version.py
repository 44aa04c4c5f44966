"""The version of the package, and the forms in which outputs state it."""

__version__ = "0.3.0"

MADE_BY = f"pint-ensemble {__version__}"


def table_meta(**more: object) -> dict[str, object]:
    """The ``meta`` of a table that users may save."""
    return {**more, "versions": {"pint-ensemble": __version__}}
