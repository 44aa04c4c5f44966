"""Run notebooks and save their outputs in place: python notebooks/execute.py [NOTEBOOK...]"""

import base64
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))
#: The world scale's page shows this notebook's first plot.
_WORLD, _PICTURE = "6-the-world-scale", Path(__file__).parents[1] / "docs" / "images" / "world.png"
#: Python starts a warning with the path of the cell that raised it, and ends it with the line.
_WARNING = re.compile(r"^\S+\.py:\d+: (\w+Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def execute(path):
    """The notebook with fresh outputs. It runs in an empty folder, which is then deleted."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "stream":
                output.text = _WARNING.sub(r"\1", output.text)
    return notebook


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        print(path, flush=True)
        nbformat.write(notebook := execute(path), path)
        if Path(path).stem == _WORLD:
            shown = [
                out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])
            ]
            picture = next(data["image/png"] for data in shown if "image/png" in data)
            _PICTURE.write_bytes(base64.b64decode(picture))
