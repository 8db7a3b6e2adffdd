"""Counts as they were published, and as they are forecast."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.plots import canvas, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "confirmed": "New confirmed cases",
    "recovered": "New recoveries",
    "deaths": "New deaths",
}
# Oddities by kind: a label, a colour, and a marker or a line's style.
_ON_COUNTS = {
    "negative": ("Negative count", canvas.VERMILION, "s"),
    "backlog": ("Backlog", canvas.VERMILION, "o"),
}
_ON_AXIS = {
    "missing": ("Missing", canvas.INK, "x"),
    "contradiction": ("Totals contradict", canvas.PURPLE, "|"),
}
_FROM_DATE = {
    "stops": ("Reporting stops", canvas.INK, "--"),
    "reset": ("Total reset to 0", canvas.VERMILION, "-."),
    "weekly": ("Weekly reports begin", canvas.GREEN, ":"),
    "population": ("Exceeds the population", canvas.PURPLE, (0, (6, 2, 1, 2, 1, 2))),
}
_UNITS: dict[Any, str] = {1: "Per day", 7: "Per week"}  # by the days in a step
_FAN = {95: "#CFE3F0", 80: "#9CC8E3", 50: "#5CA4D0"}


def data(
    counts: pd.DataFrame,
    oddities: pd.DataFrame,
    *,
    title: str | None = None,
    ax: "Axes | None" = None,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw each column of counts, and mark the oddities, given by date, column and kind."""
    figure, axes = canvas.panels(counts.shape[1], ax, fig, figsize, height=2.0)
    x, entries = scales.positions(counts.index), {}
    step = (x[1] - x[0]) / np.timedelta64(1, "D") if len(x) > 1 and x.dtype.kind == "M" else None
    for panel, (name, column) in zip(axes, counts.items(), strict=True):
        values, averaged = scales.finite(column), step == 1 and len(x) >= 28
        colour, width = (canvas.SKY, 0.7) if averaged else (canvas.BLUE, 1.3)
        entries["Counts"] = scales.line(panel, x, values, color=colour, linewidth=width)
        low, high = scales.count_range(values)
        if averaged:
            mean = pd.Series(values).where(values >= 0).rolling(7, 5, center=True).mean()
            entries["7-day mean"] = panel.plot(x, mean, color=canvas.BLUE, linewidth=1.4)[0]
        scales.limit(panel, low, high, x, values)
        entries |= _marks(panel, column, oddities[oddities["column"] == name])
        own = _TITLES.get(name, name)
        unit = _UNITS.get(step)
        canvas.label(panel, f"{title}: {own}" if title and panel is axes[0] else own, y=unit)
        scales.time_axis(panel, counts.index)
        scales.count_axis(panel)
        if panel is not axes[0]:
            panel.sharex(axes[0])
    canvas.legend(axes[0], entries, below=ax is None, columns=4)
    return figure


def _marks(ax: "Axes", counts: pd.Series, oddities: pd.DataFrame) -> dict[str, Any]:
    entries = {}
    for kind, rows in oddities.groupby("kind"):
        dates = pd.Index(rows["date"])
        x = scales.positions(dates)
        if kind in _FROM_DATE:
            name, colour, dashes = _FROM_DATE[kind]
            for date in x:
                entries[name] = ax.axvline(date, color=colour, linestyle=dashes, linewidth=1.2)
            continue
        name, colour, marker = (_ON_COUNTS | _ON_AXIS).get(kind, (kind, canvas.GREY, "+"))
        y = counts.reindex(dates).to_numpy(dtype=float) if kind in _ON_COUNTS else np.zeros(len(x))
        entries[name] = ax.plot(
            x,
            np.clip(np.nan_to_num(y), *ax.get_ylim()),
            marker,
            color=colour,
            markerfacecolor="none",
            markersize=6.5 if len(x) < 20 else 4,
            clip_on=False,
            zorder=3,
        )[0]
    return entries


def forecast(
    panels: Mapping[Any, tuple[pd.Series, pd.DataFrame]],
    *,
    heading: str | None = None,
    ax: "Axes | None" = None,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw each target's latest counts, and a fan from its quantiles, whose columns are levels."""
    columns = 1 if len(panels) <= 4 else 2 if len(panels) <= 8 else 3
    height = 2.1 if columns == 1 else 1.7
    if columns == 3 and figsize is None:
        figsize = (1.4 * canvas.WIDTH, height * -(-len(panels) // columns) + 0.7)
    figure, axes = canvas.panels(len(panels), ax, fig, figsize, columns=columns, height=height)
    if heading:
        canvas.heading(axes[0].figure, heading)
    entries = {}
    for panel, (name, (history, fan)) in zip(axes, panels.items(), strict=True):
        history = history.iloc[-max(4 * len(fan), 26) :]
        past, ahead = scales.positions(history.index), scales.positions(fan.index)
        seen = scales.finite(history)
        at = {round(1000 * level): column.to_numpy(dtype=float) for level, column in fan.items()}
        if len(seen):
            dots = {"marker": "o", "markersize": 2.5} if len(seen) <= 120 else {}
            style = {"color": canvas.INK, "linewidth": 0.9} | dots
            entries["Observed"] = scales.line(panel, past, seen, **style)
        low, high = scales.count_range(seen)
        high = max(high, np.nanmax(scales.finite(at[750]), initial=0))
        widest = np.nanmax(scales.finite(at[975]), initial=0)
        scales.limit(panel, low, max(high, min(widest, 3 * high)), past, seen)
        if widest > panel.get_ylim()[1]:
            text = f"the 95% interval reaches {scales.number(widest)}"
            canvas.remark(panel, text, 0.01, 0.96, ha="left", va="top")
        dot: Any = {"marker": "D", "markersize": 3} if len(fan) <= 8 else {}
        median = panel.plot(ahead, scales.finite(at[500]), color="#003F63", linewidth=1.6, **dot)
        entries["Median forecast"] = median[0]
        x, rows = _widened(ahead, past)
        for level, colour in _FAN.items():
            lower, upper = at[500 - 5 * level][rows], at[500 + 5 * level][rows]
            entries[f"{level}% interval"] = scales.band(panel, x, lower, upper, color=colour)
        unit = _unit(np.r_[past, ahead] if len(past) else x)
        canvas.label(panel, _TITLES.get(name, name), y=unit if panel in axes[::columns] else None)
        scales.time_axis(panel, fan.index)
        scales.count_axis(panel)
    canvas.legend(axes[0], entries, below=ax is None)
    return figure


def _widened(ahead: Array, past: Array) -> tuple[Array, Any]:
    """Give a forecast of one step a width, or it would not show."""
    if len(ahead) > 1:
        return ahead, slice(None)
    one = np.timedelta64(86_400, "s") if ahead.dtype.kind == "M" else 1.0
    half = (ahead[0] - past[-1] if len(past) else one) / 2
    return np.array([ahead[0] - half, ahead[0] + half]), [0, 0]


def _unit(x: Array) -> str:
    if x.dtype.kind != "M" or len(x) < 3:
        return "Count"
    days = np.median(np.diff(x) / np.timedelta64(1, "D"))
    return _UNITS.get(days, "Count")
