"""A pulsar's name in the J2000 frame."""

import re

import numpy as np


def j_names(name: str, position: np.ndarray) -> list[str]:
    """The J name of a pulsar with a B name, from its ICRS unit vector. Any other has none."""
    if not re.match(r"B\d{4}", name):
        return []
    x, y, z = position
    minutes = int(np.degrees(np.arctan2(y, x)) % 360 * 4)
    arcminutes = int(np.degrees(np.arctan2(abs(z), np.hypot(x, y))) * 60)
    hhmm, ddmm = (f"{value // 60:02d}{value % 60:02d}" for value in (minutes, arcminutes))
    return [f"J{hhmm}{'-' if z < 0 else '+'}{ddmm}{name[5:].lstrip('+-0123456789')}"]
