"""Run notebooks and save their outputs in place: python notebooks/execute.py [NOTEBOOK...]"""

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))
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
        nbformat.write(execute(path), path)
