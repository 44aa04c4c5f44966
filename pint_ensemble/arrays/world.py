"""The world's public timing data: the releases that make the scale that the package ships."""

import os
from typing import Any

from ..values.pulsar import Pulsar
from .datasets import fetch
from .load import load_pulsars

#: Each release, with the folder inside it that holds the par and tim files.
RELEASES = {"ipta-dr2": "", "epta-dr2": "DR2full", "ppta-dr2e": "", "ng9": "", "ng12-wideband": ""}
EPHEMERIS = "DE440"


def load_world(directory: str | os.PathLike | None = None, **options: Any) -> list[Pulsar]:
    """Fetch the releases and their clock tables, and merge them.

    ``directory`` is that of `fetch`, and the options are those of `load_pulsars`.
    """
    folders = {name: fetch(name, directory) for name in (*RELEASES, "clock", "clock-early")}
    clock_dirs = [folders["epta-dr2"] / "clockfiles", folders["clock"], folders["clock-early"]]
    inputs = [folders[name] / inner for name, inner in RELEASES.items()]
    return load_pulsars(inputs, EPHEMERIS, clock_dirs, merge=True, **options)
