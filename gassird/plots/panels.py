"""Pictures of a panel's fit, and of how its series differ."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gassird.plots import canvas, scales

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fits(
    counts: pd.DataFrame,
    means: pd.DataFrame,
    common: pd.Series | None,
    *,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw each column of counts with its means, and then the log of any common level."""
    count = counts.shape[1] + (common is not None)
    columns = 1 if count <= 3 else 2
    figure, axes = canvas.panels(
        count, None, fig, figsize, columns=columns, height=1.7, stretch=True
    )
    x, entries = scales.positions(counts.index), {}
    for i, (ax, name) in enumerate(zip(axes, counts.columns, strict=False)):
        seen, mean = scales.finite(counts.iloc[:, i]), scales.finite(means.iloc[:, i])
        entries["Counts"] = scales.line(ax, x, seen, color=canvas.GREY, linewidth=0.8)
        entries["Fitted mean"] = scales.line(ax, x, mean, color=canvas.BLUE, linewidth=1.4)
        ax.set_ylim(0, max(ax.get_ylim()[1], 1))
        scales.count_axis(ax, 4)
        canvas.label(ax, name)
    if common is not None:
        scales.line(axes[-1], x, np.exp(scales.finite(common)), color=canvas.VERMILION)
        canvas.label(axes[-1], "Common level", y="Times the usual")
    for ax in axes:
        scales.time_axis(ax, counts.index)
    canvas.legend(axes[0], entries, below=True)
    return figure


def effects(
    table: pd.DataFrame, *, fig: "Figure | None" = None, figsize: canvas.Size = None
) -> "Figure":
    """Draw a histogram of each column."""
    count = table.shape[1]
    columns = min(count, 2 if count <= 4 else 3) or 1
    figure, axes = canvas.panels(count, None, fig, figsize, columns=columns, height=1.7)
    for ax, (name, column) in zip(axes, table.items(), strict=True):
        values = scales.finite(column)
        values = values[~np.isnan(values)]
        bins = int(np.clip(np.sqrt(len(values)), 5, 40))
        low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
        if high - low <= 1e-6 * abs(high):  # Shrinking can leave every series the same value.
            room = 0.1 * abs(high) or 1
            low, high, bins = low - room, high + room, bins | 1
        ax.hist(values, bins, range=(low, high), color=canvas.BLUE, edgecolor="w", linewidth=0.5)
        ax.locator_params("x", nbins=4)
        ax.ticklabel_format(axis="x", useOffset=False)
        canvas.label(ax, name, y="Series" if ax in axes[::columns] else None)
        scales.whole_ticks(ax.yaxis, 4)
    return figure
