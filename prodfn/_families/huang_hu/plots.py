"""Plots of a fit with two noisy proxies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.errors import FormulaError
from ..._output.canvas import Axes, axes, plain, pyplot
from .density import Density

_BINS = 20
_HEXAGONS = 18  # across a map
_STYLES = ("-", "--", ":", "-.")


def draw_densities(densities: Sequence[tuple[str, Density]], ax: Axes) -> Axes:
    ax = axes(ax)
    z = np.linspace(-4, 4, 401)
    ax.fill_between(z, np.exp(-z * z / 2) / np.sqrt(2 * np.pi), color="0.9", label="normal")
    for label, density in densities:
        height = density.sd * np.exp(density.log(density.sd * z))
        ax.plot(z, height, label=f"{plain(label)}, s.d. {density.sd:.3f}")
    ax.set(xlabel="Error, in its standard deviations", ylabel="Density", xlim=(-4, 4))
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax


def draw_slopes(
    values: Array, against: str, proxies: Sequence[str], regimes: Sequence[float], ax: Axes
) -> Axes:
    """The columns of `values` are the input, the regime and the two slopes."""
    ax = axes(ax)
    spans = _spans(regimes)
    values = values[np.argsort(values[:, 0], kind="stable")]
    for j, proxy in enumerate(proxies):
        for regime, span in enumerate(spans):
            rows = values[values[:, 1] == regime]
            if not len(rows):
                continue
            bins = np.array_split(rows, min(_BINS, len(rows)))
            x = [np.median(part[:, 0]) for part in bins]
            quantiles = [np.quantile(part[:, 2 + j], [0.1, 0.5, 0.9]) for part in bins]
            low, middle, high = np.transpose(quantiles)
            style = _STYLES[regime % len(_STYLES)]
            ax.plot(x, middle, style, color=f"C{j}", label=plain(proxy) + span)
            ax.fill_between(x, low, high, color=f"C{j}", alpha=0.15, linewidth=0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(xlabel=plain(against), ylabel="Slope in log productivity")
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return ax


def draw_slope_maps(
    values: Array,
    against: Sequence[str],
    proxies: Sequence[str],
    regimes: Sequence[float],
    ax: Axes,
) -> Axes:
    """The columns of `values` are two inputs, the regime and the two slopes.

    Each proxy has a row of maps on one scale, where white is zero and red is negative.
    """
    spans = _spans(regimes)
    grid = _grid((len(proxies), len(spans)), ax)
    x, y, regime = values[:, :3].T
    layout = {"gridsize": _HEXAGONS, "extent": (x.min(), x.max(), y.min(), y.max())}
    for row, proxy, slopes in zip(grid, proxies, values[:, 3:].T, strict=True):
        largest = np.quantile(abs(slopes), 0.995)
        style = layout | {"cmap": "RdBu", "vmin": -largest, "vmax": largest}
        for j, (panel, span) in enumerate(zip(row, spans, strict=True)):
            own = regime == j
            cells = panel.hexbin(x[own], y[own], slopes[own], **style)
            panel.set(xlabel=plain(against[0]), ylabel=plain(against[1]))
            panel.set_title(plain(proxy) + span, fontsize="medium")
            panel.set_facecolor("0.85")
        row[0].figure.colorbar(cells, ax=list(row), label="Slope in log productivity")
    return grid


def _grid(shape: tuple[int, int], ax: Axes) -> Axes:
    """The user's axes in that shape, or those of a new figure."""
    rows, count = shape
    if ax is None:
        size = (1.2 + 3 * count, 3 * rows)
        return pyplot().subplots(*shape, figsize=size, layout="constrained", squeeze=False)[1]
    if np.size(ax) != rows * count:
        raise FormulaError(
            f"ax must hold {rows} by {count} axes: a row for each proxy and a column for each "
            "regime. Leave it out for a new figure."
        )
    return np.reshape(ax, shape)


def _spans(regimes: Sequence[float]) -> list[str]:
    """What follows a proxy's name in each regime."""
    if not regimes:
        return [""]
    return [f", before {regimes[0]}", *(f", from {start}" for start in regimes)]
