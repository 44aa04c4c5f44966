"""Plots of the pulsars behind a time scale: their weights, their influence and their residuals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from ..analysis import diagnostics
from ..analysis.residuals import stored_residuals
from ..errors import EnsembleError
from ..estimate import Estimate
from ..estimators.reuse import StoredSums, has_sums
from ..result import Result
from .axes import BLUE, COLOURS, GREY, RED, date_axis, legend_above, plain

_WEIGHT_DATES = 160
_NAMED_CURVES = 5
_BINS = 150


def weights(result: Result, ax: Axes) -> None:
    """Each pulsar's share of the estimate through time, stacked. The largest are named."""
    names, mjd, shares = _shares(result.estimate)
    order = np.argsort(-shares.mean(axis=1), kind="stable")
    named, rest = order[: len(COLOURS)], order[len(COLOURS) :]
    layers, labels = list(shares[named]), [plain(names[i]) for i in named]
    if len(rest):
        layers.append(shares[rest].sum(axis=0))
        labels.append(f"{len(rest)} others" if len(rest) > 1 else plain(names[rest[0]]))
    ax.stackplot(mjd, layers, labels=labels, colors=[*COLOURS, GREY], edgecolor="white", lw=0.3)
    date_axis(ax, mjd)
    label = "Share of the weight" if has_sums(result.estimate) else "Share of the nominal weight"
    ax.set(ylabel=label, xlim=(mjd[0], mjd[-1]), ylim=(0, 1))
    legend_above(ax, 4)


def leave_one_out(result: Result, ax: Axes, *, pulsars: Sequence[str] | None = None) -> None:
    """The scale without each pulsar in turn, or each of these. The most influential are named."""
    sums = StoredSums(result.estimate)
    pulsars = [pulsars] if isinstance(pulsars, str) else pulsars
    names = sums.names if pulsars is None else [_own_name(result, name) for name in pulsars]
    whole = sums.filter(sums.names)
    curves = {name: sums.without([name]).offset_us for name in names}
    ranked = sorted(curves, key=lambda name: -np.std(curves[name] - whole.offset_us))
    mjd, centre, width = whole.mjd, whole.offset_us, whole.uncertainty_us
    ax.fill_between(mjd, centre - width, centre + width, color="black", alpha=0.1, lw=0)
    ax.plot(mjd, centre, color="black", lw=1.6, zorder=3, label="all pulsars, ±1σ")
    for name, colour, style in zip(ranked[:_NAMED_CURVES], COLOURS, cycle(("-", "--"))):
        ax.plot(mjd, curves[name], style, color=colour, lw=1.1, label=f"without {plain(name)}")
    if rest := ranked[_NAMED_CURVES:]:
        others = np.transpose([curves[name] for name in rest])
        ax.plot(mjd, others, color="0.55", lw=0.5, zorder=1.5)[0].set_label("without another")
    date_axis(ax, mjd)
    ax.set_ylabel(f"Offset from {plain(result.reference.name)} (µs)")
    legend_above(ax)


def residuals(
    result: Result, ax: Axes, *, pulsar: str | None = None, whitened: bool = False
) -> None:
    """Post-fit residuals before and after the correction: one pulsar's TOAs, or all in bins."""
    names = [row["name"] for row in result.summary["pulsars"]]
    tables = {}
    for name in names if pulsar is None else [_own_name(result, pulsar)]:
        if (columns := stored_residuals(result.estimate, name)) is None:
            raise EnsembleError(
                "Residuals are kept only with the scale as it was built: plot them from that, "
                "not from a part, a subset or a smoothed one."
            )
        tables[name] = columns
    keys = ("whitened_before", "whitened_after") if whitened else ("before_us", "after_us")
    labels = [f"on {plain(name)}" for name in (result.reference.name, f"TT({result.name})")]
    series = list(zip(keys, labels, (RED, BLUE), "xo", strict=True))
    mjd = np.concatenate([columns["mjd"] for columns in tables.values()])
    if pulsar is None:
        _rows(ax, tables, series, np.linspace(mjd.min(), mjd.max(), _BINS + 1), whitened)
    else:
        ((name, columns),) = tables.items()
        ax.axhline(0, color="0.6", lw=0.6)
        for key, label, colour, marker in series:
            error = None if whitened else columns["error_us"]
            style = {"color": colour, "ms": 2.5, "mew": 0.6, "elinewidth": 0.3, "alpha": 0.8}
            ax.errorbar(mjd, columns[key], error, fmt=marker, label=label, **style)  # type: ignore[arg-type]
        ax.set_ylabel(f"{plain(name)}: {'whitened residual (σ)' if whitened else 'residual (µs)'}")
    date_axis(ax, mjd)
    legend_above(ax)


def _rows(
    ax: Axes,
    tables: dict[str, dict[str, np.ndarray]],
    series: list[tuple[str, str, str, str]],
    edges: np.ndarray,
    whitened: bool,
) -> None:
    """One row a pulsar, each scaled to its own range, which stands on the right."""
    points: list[list[np.ndarray]] = [[] for _ in series]
    beside = ax.get_yaxis_transform()
    font = {"fontsize": "x-small" if len(tables) > 12 else "small", "va": "center"}
    for row, (name, columns) in enumerate(tables.items()):
        binned = [_binned(columns, key, edges, whitened) for key, *_ in series]
        reach = max(np.abs(values).max() for _, values in binned) or 1.0
        for collected, (mjd, values) in zip(points, binned, strict=True):
            collected.append(np.array([mjd, 0.47 * values / reach - row]))
        size = f"±{float(f'{reach:.2g}'):g}{'σ' if whitened else ' µs'}"
        ax.text(-0.01, -row, plain(name), font, ha="right", transform=beside)
        ax.text(1.01, -row, size, font, transform=beside)
    ax.hlines(-np.arange(len(tables)), edges[0], edges[-1], color="0.8", lw=0.5, zorder=1)
    for collected, (_, label, colour, marker) in zip(points, series, strict=True):
        x, y = np.hstack(collected)
        ax.plot(x, y, marker, color=colour, ms=2.4 if marker == "x" else 1.6, mew=0.5, label=label)
    ax.set(yticks=[], ylim=(0.4 - len(tables), 0.6))


def _binned(
    columns: dict[str, np.ndarray], key: str, edges: np.ndarray, whitened: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted means. Whitened residuals are summed so that they keep unit variance."""
    bins = np.digitize(columns["mjd"], edges[1:-1])
    weight = np.ones(len(bins)) if whitened else columns["error_us"] ** -2.0
    total, dates, values = (
        np.bincount(bins, weight * column)[np.unique(bins)]
        for column in (1, columns["mjd"], columns[key])
    )
    return dates / total, values / (np.sqrt(total) if whitened else total)


def _shares(estimate: Estimate) -> tuple[list[str], np.ndarray, np.ndarray]:
    if has_sums(estimate):
        mjd = np.linspace(estimate.mjd[0], estimate.mjd[-1], _WEIGHT_DATES)
        sums = StoredSums(replace(estimate, mjd=mjd))
        return sums.names, mjd, diagnostics.weights(sums)
    if "weights" not in estimate.details:
        raise EnsembleError(
            "This scale has no weights to plot: 'gls' gives none, nor does a part, a subset or a "
            "smoothed 'optimal' scale. Plot them from the scale as built by another method."
        )
    mjd, shares = estimate.mjd, []
    for name, weight in estimate.details["weights"].items():
        first, last = estimate.parts[name].mjd[[0, -1]]
        shares.append(weight * ((mjd >= first) & (mjd <= last)))
    total = np.sum(shares, axis=0)
    return list(estimate.details["weights"]), mjd, np.array(shares) / np.where(total, total, 1)


def _own_name(result: Result, name: str) -> str:
    rows = result.summary["pulsars"]
    for row in rows:
        if name in (row["name"], *row.get("aliases", [])):
            return row["name"]
    raise EnsembleError(f"{name} is not among {', '.join(row['name'] for row in rows)}.")
