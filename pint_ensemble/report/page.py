"""report.html, and the short form that Jupyter shows."""

from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from ..formats.recipe import how_to_load
from ..formats.store import fitted_terms, provenance
from ..runtime import cache as stored
from ..values.result import Result
from .overlay import newest_local_bipm, overlay_figures
from .tables import figures, outliers_of, tables_of
from .years import year_of


def render(result: Result, directory: str | Path, *, cache: bool = False) -> str:
    """The whole page: one file, with no scripts and no links."""
    checks = result.summary["checks"]
    pictures, overlay = _pictures(result, cache)
    return _fill(
        "page.html",
        result,
        pictures=pictures,
        overlay=overlay,
        tables=tables_of(result.summary),
        outliers_of=outliers_of,
        influence={row["name"]: row for row in checks.get("influence", [])},
        provenance=provenance(result),
        how_to_load=how_to_load(result.name, directory),
    )


def render_sites(result: Result, advice: str) -> str:
    """The page for observatories' clocks that were estimated with the reference held exact."""
    from .pictures import draw_sites

    summary = result.summary
    return _fill(
        "sites.html",
        result,
        pictures=draw_sites(result),
        tables=tables_of(summary),
        faulty=[name for name, site in result.estimate.sites.items() if site.events or site.wander],
        advice=advice,
        terms=fitted_terms(summary),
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
    environment.filters["figures"] = figures
    return environment.get_template(template).render(
        result=result, summary=result.summary, **values
    )


def _pictures(result: Result, cache: bool) -> tuple[dict[str, str], dict[str, Any] | None]:
    """Importing matplotlib and drawing are half the time of a rerun, so the cache spares both."""
    overlay = newest_local_bipm(result)
    key = cache and stored.digest("pictures", result, overlay, metadata.version("matplotlib"))
    if not key or (drawn := stored.load(key)) is None:
        from .pictures import draw_pictures

        drawn = draw_pictures(result, overlay), overlay and overlay_figures(result, overlay)
        if key:
            stored.store(key, drawn)
    return drawn
