"""Plots of the pulsars behind a time scale: their weights, their influence and their residuals."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array

from ..analysis.residuals import stored_residuals, why_no_residuals
from ..errors import EnsembleError
from ..inference.posterior import ClockPosterior
from ..values.estimate import Estimate
from ..values.result import Result
from .axes import BLUE, COLOURS, GREY, RED, date_axis, legend_above, plain
from .clock_plots import offset_label

_WEIGHT_DATES = 160
_NAMED_CURVES = 4
_BINS = 150
_OBSERVATION_DAYS = 0.1

_Columns = dict[str, np.ndarray]
#: The key of a column, with its label, colour and marker.
_Series = tuple[str, str, str, str]


def weights(result: Result, ax: Axes, **style: Any) -> None:
    """Each pulsar's share of the estimate through time, stacked. The largest are named.

    ``label`` heads the legend, and ``color`` is a list, or one colour to be drawn in tints.
    """
    title, colours = style.pop("label", None), to_rgba_array(style.pop("color", [*COLOURS, GREY]))
    if len(colours) == 1:
        colours = 1 - (1 - colours) * np.linspace(1, 0.1, len(COLOURS) + 1)[:, None]
    if unknown := [key for key in style if not hasattr(PolyCollection, f"set_{key}")]:
        raise EnsembleError(f"The plot 'weights' has areas, which take no {', '.join(unknown)}.")
    names, mjd, fractions = _weights_by_date(result.estimate)
    order = np.argsort(-fractions.mean(axis=1), kind="stable")
    named, rest = order[: len(COLOURS)], order[len(COLOURS) :]
    layers, labels = list(fractions[named]), [plain(names[i]) for i in named]
    if len(rest):
        layers.append(fractions[rest].sum(axis=0))
        labels.append(f"{len(rest)} others" if len(rest) > 1 else plain(names[rest[0]]))
    ax.stackplot(
        mjd, layers, labels=labels, colors=colours, edgecolor="white", **{"linewidth": 0.3, **style}
    )
    date_axis(ax)
    label = "Share of the weight" if result.estimate.posterior else "Share of the nominal weight"
    ax.set(ylabel=label, xlim=(mjd[0], mjd[-1]), ylim=(0, 1))
    legend_above(ax, title)


def leave_one_out(
    result: Result, ax: Axes, *, pulsars: Sequence[str] | None = None, **style: Any
) -> None:
    """The scale without each pulsar in turn, or each of these. The most influential are named."""
    posterior = ClockPosterior(result.estimate)
    pulsars = [pulsars] if isinstance(pulsars, str) else pulsars
    names = (
        posterior.names if pulsars is None else [result.row_of(name)["name"] for name in pulsars]
    )
    mjd, centre, width = posterior.mjd, result.estimate.offset_us, result.estimate.uncertainty_us
    curves = {name: centre + posterior.change_without([name])[0] for name in names}
    ranked = sorted(curves, key=lambda name: -np.std(curves[name] - centre))
    style = {"color": "black", "linewidth": 1.6, "zorder": 3, "label": "all pulsars, ±1σ", **style}
    ax.fill_between(mjd, centre - width, centre + width, color=style["color"], alpha=0.1, lw=0)
    ax.plot(mjd, centre, **style)
    for name, colour, dashes in zip(ranked[:_NAMED_CURVES], COLOURS, cycle(("-", "--"))):
        ax.plot(mjd, curves[name], dashes, color=colour, lw=1.1, label=f"without {plain(name)}")
    if rest := ranked[_NAMED_CURVES:]:
        others = np.transpose([curves[name] for name in rest])
        ax.plot(mjd, others, color="0.55", lw=0.5, zorder=1.5)[0].set_label("without another")
    date_axis(ax)
    ax.set_ylabel(offset_label(result))
    legend_above(ax)


def residuals(
    result: Result, ax: Axes, *, pulsar: str | None = None, whitened: bool = False, **style: Any
) -> None:
    """Post-fit residuals before and after the correction: one pulsar's, or a row for each."""
    names = [row["name"] for row in result.summary["pulsars"]]
    tables = {}
    for name in names if pulsar is None else [result.row_of(pulsar)["name"]]:
        if (columns := stored_residuals(result.estimate, name)) is None:
            raise why_no_residuals(result.summary)
        tables[name] = columns
    keys = ("whitened_before", "whitened_after") if whitened else ("before_us", "after_us")
    labels = [f"on {plain(name)}" for name in (result.reference.name, f"TT({result.name})")]
    after, labels[1] = style.pop("color", BLUE), style.pop("label", labels[1])
    series = list(zip(keys, labels, (RED, after), "xo", strict=True))
    if pulsar is None:
        _rows(ax, tables, series, whitened)
    else:
        _one(ax, *tables.popitem(), series, whitened)
    [line for line in ax.lines if line.get_marker() == "o"][-1].set(**style)
    date_axis(ax)
    legend_above(ax)


def _one(ax: Axes, name: str, columns: _Columns, series: list[_Series], whitened: bool) -> None:
    """A point for each observation: single sub-band TOAs would hide the correction in noise."""
    dates = np.sort(columns["mjd"])
    starts = dates[1:][np.diff(dates) > _OBSERVATION_DAYS]
    ax.axhline(0, color="0.6", lw=0.6)
    mjd, values, errors = _binned(columns, series, starts, whitened)
    for row, (_, label, colour, marker) in zip(values, series, strict=True):
        ax.plot(mjd, row, marker, color=colour, ms=3, mew=0.7, label=label)
    if not whitened:
        ax.vlines(mjd, values[-1] - errors, values[-1] + errors, color=colour, lw=0.5, alpha=0.4)
    reach = _reach(values)
    _off_scale(ax, mjd, np.clip(values, -reach, reach), np.abs(values) > reach)
    ax.set_ylim(-1.05 * reach, 1.05 * reach)
    ax.set_ylabel(f"{plain(name)}: {'whitened residual (σ)' if whitened else 'residual (µs)'}")


def _rows(ax: Axes, tables: dict[str, _Columns], series: list[_Series], whitened: bool) -> None:
    """One row a pulsar, each scaled to its own range, which stands on the right."""
    dates = np.concatenate([columns["mjd"] for columns in tables.values()])
    edges = np.linspace(dates.min(), dates.max(), _BINS + 1)
    beside = ax.get_yaxis_transform()
    font = {"fontsize": "x-small" if len(tables) > 12 else "small", "va": "center"}
    rows = []
    for row, (name, columns) in enumerate(tables.items()):
        mjd, values, _ = _binned(columns, series, edges[1:-1], whitened)
        reach = _reach(values)
        rows.append((mjd, 0.45 * np.clip(values / reach, -1, 1) - row, np.abs(values) > reach))
        ax.text(-0.01, -row, plain(name), font, ha="right", transform=beside)
        ax.text(1.01, -row, f"±{reach:g}{'σ' if whitened else ' µs'}", font, transform=beside)
    ax.hlines(-np.arange(len(tables)), edges[0], edges[-1], color="0.8", lw=0.5, zorder=1)
    mjd, heights, beyond = map(np.hstack, zip(*rows, strict=True))
    for y, (_, label, colour, marker) in zip(
        np.where(beyond, np.nan, heights), series, strict=True
    ):
        size = 2.4 if marker == "x" else 1.6
        ax.plot(mjd, y, marker, color=colour, ms=size, mew=0.5, label=label)
    _off_scale(ax, mjd, heights, beyond)
    ax.set(yticks=[], ylim=(0.4 - len(tables), 0.6))


def _reach(values: np.ndarray) -> float:
    """Half the range to show, to two figures. A few noisy points must not flatten the rest."""
    sizes = np.abs(values)
    return float(f"{min(1.06 * sizes.max(), 3 * np.quantile(sizes, 0.9)):.2g}") or 1.0


def _off_scale(ax: Axes, mjd: np.ndarray, heights: np.ndarray, beyond: np.ndarray) -> None:
    if beyond.any():
        dates = np.broadcast_to(mjd, beyond.shape)[beyond]
        ax.plot(dates, heights[beyond], "|", color="0.2", ms=4, mew=0.7, label="off scale")


def _binned(
    columns: _Columns, series: list[_Series], starts: np.ndarray, whitened: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dates, a row of weighted means a series, and errors. Whitened rows keep unit variance."""
    bins = np.digitize(columns["mjd"], starts)
    weight = np.ones(len(bins)) if whitened else columns["error_us"] ** -2.0
    filled = np.flatnonzero(np.bincount(bins))
    total, dates, *sums = (
        np.bincount(bins, weight * column)[filled]
        for column in (np.ones(len(bins)), columns["mjd"], *(columns[key] for key, *_ in series))
    )
    return dates / total, np.array(sums) / (np.sqrt(total) if whitened else total), total**-0.5


def _weights_by_date(estimate: Estimate) -> tuple[list[str], np.ndarray, np.ndarray]:
    if estimate.posterior:
        mjd = np.linspace(estimate.mjd[0], estimate.mjd[-1], _WEIGHT_DATES)
        posterior = ClockPosterior(estimate)
        return posterior.names, mjd, posterior.weights(mjd)
    if estimate.weights is None:
        raise EnsembleError(
            "This scale has no weights to plot: 'gls' gives none, nor does a part, a subset or a "
            "smoothed 'optimal' scale. Plot them from the scale as built by another method."
        )
    mjd, fractions = estimate.mjd, []
    for name, weight in estimate.weights.items():
        first, last = estimate.parts[name].mjd[[0, -1]]
        fractions.append(weight * ((mjd >= first) & (mjd <= last)))
    total = np.sum(fractions, axis=0)
    return list(estimate.weights), mjd, np.array(fractions) / np.where(total, total, 1)
