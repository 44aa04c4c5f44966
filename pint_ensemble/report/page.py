"""report.html, and the short form that Jupyter shows."""

import base64
import io
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..errors import EnsembleError
from ..formats.store import how_to_load, provenance
from ..result import Result
from .axes import year_of
from .plots import figure_size, plot

_DPI = 160
#: Each curve costs a new filter, so the page draws only those that move the result most.
_CURVES_LEFT_OUT = 3


def render(result: Result, directory: str | Path) -> str:
    """The whole page: one file, with no scripts and no links."""
    checks = result.summary["checks"]
    return _fill(
        "page.html",
        result,
        pictures=dict(_pictures(result)),
        influence={row["name"]: row for row in checks.get("influence", [])},
        provenance=provenance(result),
        how_to_load=how_to_load(result.name, directory),
    )


def notebook_summary(result: Result) -> str:
    """The verdict, the warnings and the notes, as a fragment of HTML."""
    return _fill("summary.html", result)


def _fill(template: str, result: Result, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["year"] = lambda mjd: f"{year_of(mjd):.1f}"
    environment.filters["figures"] = lambda value, count=3: f"{float(f'{value:.{count}g}'):g}"
    return environment.get_template(template).render(
        result=result, summary=result.summary, **values
    )


def _pictures(result: Result) -> Iterator[tuple[str, str]]:
    """Each plot that this scale has, as a PNG in base 64."""
    influence = result.summary["checks"].get("influence", [])
    ranked = [row["name"] for row in sorted(influence, key=lambda row: -row["shift_us"])]
    kinds: dict[str, dict[str, Any]] = {
        "offset": {},
        "sigma_z": {},
        "spectrum": {},
        "weights": {},
        "leave_one_out": {"pulsars": ranked[:_CURVES_LEFT_OUT]},
        "residuals": {},
    }
    for kind, options in kinds.items():
        figure = Figure(figure_size(result, kind == "residuals"), dpi=_DPI, facecolor="white")
        try:
            plot(result, kind, figure.add_subplot(), **options)
        except EnsembleError:
            continue
        yield kind, base64.b64encode(_png(figure, kind == "residuals")).decode()


def _png(figure: Figure, stacked: bool) -> bytes:
    """Draw once, with fixed margins: a layout engine would draw everything three times."""
    height = figure.get_figheight()
    left, right = (0.17, 0.89) if stacked else (0.13, 0.98)
    figure.subplots_adjust(left, 0.5 / height, right, 1 - 0.42 / height)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    picture = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    picture.save(file, "png", compress_level=3)
    return file.getvalue()
