"""A range of dates in words."""


def mjd_span(first: float, last: float, decimals: int = 0) -> str:
    """Such as "MJD 54473-54500", or only "MJD 54473" if both ends round to that."""
    return "MJD " + "-".join(dict.fromkeys(f"{mjd:.{decimals}f}" for mjd in (first, last)))
