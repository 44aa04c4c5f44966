"""The world's public timing data: the releases that make the scale that the package ships."""

import os
from typing import Any

from ..values.pulsar import Pulsar
from .datasets import default_folder, fetch
from .load import load_pulsars

#: Each release, with the folder inside it that holds the par and tim files.
RELEASES = {"ipta-dr2": "", "epta-dr2": "DR2full", "ppta-dr2e": "", "ng9": "", "ng12-wideband": ""}
#: The same for the clock tables, of which earlier ones win.
CLOCKS = {"epta-dr2": "clockfiles", "clock": "", "clock-early": ""}
EPHEMERIS = "DE440"


def load_world(directory: str | os.PathLike | None = None, **options: Any) -> list[Pulsar]:
    """Fetch the releases and their clock tables, and merge them.

    ``directory`` is that of `fetch`, and the options are those of `load_pulsars`.
    """
    folders = {name: fetch(name, directory) for name in RELEASES | CLOCKS}
    clock_dirs = [folders[name] / inner for name, inner in CLOCKS.items()]
    inputs = [folders[name] / inner for name, inner in RELEASES.items()]
    return load_pulsars(inputs, EPHEMERIS, clock_dirs, merge=True, **options)


def fetched_clock_dirs() -> list[str]:
    """Where the world's clock tables are if they have been fetched. Nothing is downloaded."""
    return [str(default_folder(name) / inner) for name, inner in CLOCKS.items()]
