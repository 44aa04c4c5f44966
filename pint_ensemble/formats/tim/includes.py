"""Finding the file that an INCLUDE line names."""

import re
from pathlib import Path


def find_included(parent: Path, line: str) -> tuple[str, Path | None]:
    """What follows the word INCLUDE on a line, and that file if it exists."""
    # tempo2 takes one word. The whole rest of the line is tried first, for paths with spaces.
    whole = re.sub(r"\s+#.*", "", line.split(None, 1)[1]).strip().strip("\"'")
    names = (whole, line.split()[1], whole.replace("\\", "/"))
    folders = (parent.parent, parent.resolve().parent)
    paths = [folder / name for folder in folders for name in names if len(name) < 250]
    return whole, next((path for path in paths if _is_file(path)), None)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
