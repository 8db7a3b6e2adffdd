"""Checks of a fit, of a sampler and of forecasts."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from gassird._types import Array
from gassird.plots import canvas, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWS = 1000  # of a chain: more would only paint over the other chains
_MOST_QUANTILES = 2000
_WIDEST_RESIDUAL = 8


def diagnostics(
    residuals: pd.Series,
    pit: pd.Series,
    acf: pd.Series,
    *,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw quantile residuals, their Q-Q plot, the PIT by bin and the autocorrelation by lag."""
    figure, (over_time, qq, histogram, lags) = canvas.panels(
        4, None, fig, figsize, columns=2, height=2.5
    )
    x, values = scales.positions(residuals.index), scales.finite(residuals)
    ordered = np.sort(values[~np.isnan(values)])
    count = max(len(ordered), 1)
    low, high = scales.bulk(values)
    reach = max(-low, high, np.abs(ordered[np.abs(ordered) < _WIDEST_RESIDUAL]).max(initial=3))

    dots: Any = {"color": canvas.BLUE, "markersize": 4 if count < 500 else 2, "markeredgewidth": 0}
    over_time.plot(x, values, "o", rasterized=count > _MOST_QUANTILES, **dots)
    canvas.rule(over_time, 0)
    scales.limit(over_time, -reach, reach, x, values)
    scales.time_axis(over_time, residuals.index)
    name = "" if residuals.name is None else f" of {residuals.name}"
    canvas.label(over_time, f"Quantile residuals{name}")

    normal = special.ndtri((np.arange(len(ordered)) + 0.5) / count)
    # The middle of a long series is thinned; its tails stay whole.
    keep = (np.abs(normal) > 2.5) | (np.arange(len(ordered)) % (count // _MOST_QUANTILES + 1) == 0)
    qq.plot(normal[keep], ordered[keep], "o", **dots)
    qq.axline((0, 0), slope=1, color=canvas.INK, linestyle="--", linewidth=0.9)
    scales.limit(qq, -reach, reach, normal, ordered)
    canvas.label(qq, "Normal Q-Q plot", x="Normal quantile", y="Residual")

    width = 1 / len(pit)
    lefts = np.arange(len(pit)) * width
    histogram.bar(lefts, scales.finite(pit), width, align="edge", color=canvas.SKY, edgecolor="w")
    canvas.rule(histogram, 1)
    histogram.set_xlim(0, 1)
    canvas.label(histogram, "PIT histogram", x="Probability integral transform", y="Density")

    bound = special.ndtri(0.975) / np.sqrt(count)
    lags.axhspan(-bound, bound, color=canvas.SKY, alpha=0.3, linewidth=0)
    lags.bar(acf.index, scales.finite(acf), 0.4, color=canvas.BLUE)
    lags.axhline(0, color=canvas.INK, linewidth=0.8)
    reach = 1.15 * np.nanmax(np.abs(scales.finite(acf)), initial=1.5 * bound)
    lags.set_ylim(-reach, reach)
    scales.whole_ticks(lags.xaxis)
    canvas.label(lags, "Autocorrelation", x="Lag (shaded: 95% range if uncorrelated)")
    return figure


def traces(
    draws: Mapping[str, Array],
    *,
    ax: "Axes | None" = None,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw each parameter's draws, given by chain and draw."""
    columns = 1 if len(draws) < 4 else 2 if len(draws) < 9 else 3
    figure, axes = canvas.panels(len(draws), ax, fig, figsize, columns=columns, height=1.5)
    entries = {}
    for i, (panel, (name, values)) in enumerate(zip(axes, draws.items(), strict=True)):
        chains = np.atleast_2d(values)
        every = -(-chains.shape[1] // _MOST_DRAWS)
        x = np.arange(0, chains.shape[1], every)
        for j, (chain, colour) in enumerate(zip(chains, cycle(canvas.COLOURS))):
            panel.plot(x, scales.finite(chain[::every]), color=colour, linewidth=0.5, alpha=0.7)
            entries[f"Chain {j}"] = canvas.require("matplotlib.lines").Line2D([], [], color=colour)
        panel.margins(x=0)
        scales.whole_ticks(panel.xaxis, 3 if columns > 1 else 6)
        panel.xaxis.set_major_formatter(scales.number)
        panel.ticklabel_format(axis="y", useOffset=False)
        below = "Draw" if every == 1 else f"Draw (1 in {every:,} shown)"
        canvas.label(panel, name, x=below if i >= len(axes) - columns else None)
    if 1 < len(entries) <= len(canvas.COLOURS):
        canvas.legend(axes[0], entries, below=ax is None)
    return figure


def scores(
    table: pd.DataFrame,
    *,
    ylabel: str,
    title: str | None = None,
    relative: bool = False,
    ax: "Axes | None" = None,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw scores by horizon, with a line for each column. `relative` ones get a rule at 1."""
    figure, (panel,) = canvas.panels(min(table.shape[1], 1), ax, fig, figsize, height=3.6)
    x, values = scales.positions(table.index), scales.finite(table)
    styles = zip(cycle(canvas.COLOURS), cycle("osDPX*p"), cycle(["-", "--", "-.", ":"]))
    entries = {}
    for name, column, (colour, marker, dashes) in zip(table, values.T, styles, strict=False):
        entries[name] = panel.plot(
            x, column, color=colour, marker=marker, linestyle=dashes, markersize=4.5, linewidth=1.3
        )[0]
    known = values[~np.isnan(values)]
    if relative:
        canvas.rule(panel, 1)
        known = np.r_[known, 1]
    if len(known) and known.max() > 20 * known.min() > 0:
        # A model that fails wildly must leave the others room.
        high = min(known.max(), 1000 * np.median(known))
        scales.log_axis(panel, known.min(), high)
        scales.limit(panel, known.min(), high, np.repeat(x, table.shape[1]), values.ravel())
        ylabel = f"{ylabel} (log scale)"
    else:
        panel.yaxis.set_major_formatter(scales.number)
        if not relative and known.min(initial=0) >= 0:
            panel.set_ylim(0, 1.08 * known.max(initial=0) or 1)
    if len(x) <= 15:
        panel.set_xticks(x, [str(horizon) for horizon in table.index])
    else:
        scales.whole_ticks(panel.xaxis)
    canvas.label(panel, title, x="Horizon", y=ylabel)
    longest = max(len(str(name)) for name in table)
    canvas.legend(panel, entries, below=ax is None, columns=int(np.clip(80 // (longest + 8), 1, 5)))
    return figure
