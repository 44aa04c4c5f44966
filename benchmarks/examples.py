"""The tutorial and the notebooks at full size, each notebook in a kernel of its own."""

import sys
from pathlib import Path

import pytest

if __name__ == "__main__":
    sys.exit(pytest.main(["--quiet", "-m", "full_size", str(Path(__file__).parents[1] / "tests")]))
