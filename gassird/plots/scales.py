"""Axes for any index of time, and limits that a few extreme values cannot stretch."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000


def positions(index: pd.Index) -> Array:
    """Return an index as dates or numbers that matplotlib can place."""
    if isinstance(index, pd.PeriodIndex):
        # By way of seconds, which reach further back than pandas 2's timestamps.
        return index.asfreq("s", "start").asi8.astype("datetime64[s]")
    if isinstance(index, pd.DatetimeIndex):
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    if pd.api.types.is_numeric_dtype(index):
        return index.to_numpy(dtype=float)
    return np.arange(len(index), dtype=float)


def time_axis(ax: "Axes", index: pd.Index) -> None:
    """Give the x-axis as many short labels as its width has room for."""
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    most = int(np.clip(inches * 1.7, 6, 10))
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        dates, zone = canvas.require("matplotlib.dates"), getattr(index, "tz", None) or "UTC"
        # Ticks turn from months to days only where fortnights fit.
        locator = dates.AutoDateLocator(tz=zone, minticks=(most - 1) * 14 // 31, maxticks=most)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(
                locator, tz=zone, offset_formats=["", "%Y", "%Y", *["%Y-%m-%d"] * 3]
            )
        )
    else:
        whole_ticks(ax.xaxis, most - 1)
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:.0f}")
        canvas.label(ax, x="Step" if index.name is None else index.name)
    ax.margins(x=0.015)


def whole_ticks(axis: Any, most: int | str = "auto") -> None:
    """Put ticks on whole numbers only."""
    ticker = canvas.require("matplotlib.ticker")
    axis.set_major_locator(
        ticker.MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )


def count_axis(ax: "Axes", most: int | str = "auto") -> None:
    """Label the y-axis with whole numbers."""
    whole_ticks(ax.yaxis, most)
    ax.yaxis.set_major_formatter(number)


def number(value: float, _: object = None) -> str:
    """Write a value in a few characters."""
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
    return f"−{text[1:]}" if value < 0 else text


def log_axis(ax: "Axes", low: float, high: float) -> None:
    """Make the y-axis logarithmic, with plain numbers."""
    ticker = canvas.require("matplotlib.ticker")
    ax.set_yscale("log")
    decades = np.log10(high) - np.log10(low)
    steps = (1, 2, 5) if decades < 2 else (1, 3) if decades < 3.5 else (1,)
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    ax.yaxis.set_major_formatter(number)
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def finite(values: Any) -> Array:
    """Return the values as floats, with NaN for what cannot be drawn."""
    values = np.asarray(values, dtype=float)
    return np.where(np.abs(values) < 1e300, values, np.nan)


def bulk(values: Array) -> tuple[float, float]:
    """Return the range of the values, less any that lie far outside the middle 80%."""
    values = values[~np.isnan(values)]
    if not len(values):
        return 0.0, 1.0
    low = np.quantile(values, 0.1, method="higher" if len(values) > 4 else "lower")
    high = np.quantile(values, 0.9, method="lower" if len(values) > 4 else "higher")
    reach = 2 * (high - low) or abs(high) or np.inf
    kept = values[(values >= low - reach) & (values <= high + reach)]
    return float(kept.min()), float(kept.max())


def count_range(counts: Array) -> tuple[float, float]:
    """Return the range from 0 that holds every wave, but no lone backlog or correction."""
    known = counts[~np.isnan(counts)]
    moving = pd.Series(known[known > 0])
    if not len(moving):
        return float(known.min(initial=0)), 1.0
    # Zeros are left out, or weekly reports would all look like backlogs.
    usual = moving.rolling(5, center=True).median().max() if len(moving) >= 5 else moving.max()
    high = float(moving[moving <= max(3 * usual, 20)].max())
    return float(known[known >= -high / 2].min(initial=0)), high


def limit(ax: "Axes", low: float, high: float, x: Array, values: Array, shown: Any = None) -> None:
    """Set the y-limits, mark the values beyond them at the edge, and say how far they go."""
    if ax.get_yscale() == "log":
        room = max((high / low) ** 0.08, 1.05)
        low, high = low / room, high * room
    else:
        room = 0.08 * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 1
        low, high = (0 if low == 0 < high else low - room), high + room
    ax.set_ylim(low, high)
    shown = values if shown is None else shown
    sides = (values > high, 1, "^", np.argmax, "top"), (values < low, 0, "v", np.argmin, "bottom")
    for beyond, edge, marker, furthest, side in sides:
        if count := int(beyond.sum()):
            ax.plot(
                x[beyond],
                np.full(count, edge),
                marker,
                color=canvas.INK,
                markersize=4,
                transform=ax.get_xaxis_transform(),
                clip_on=False,
            )
            worst = shown[beyond][furthest(values[beyond])]
            worst = number(worst if 1000 <= abs(worst) < 1e9 else float(f"{worst:.3g}"))
            text = f"{count:,} off the scale{':' if count == 1 else ', to'} {worst}"
            canvas.remark(ax, text, 0.99, abs(edge - 0.04), ha="right", va=side)


def line(ax: "Axes", x: Array, values: Array, **style: Any) -> Any:
    """Draw a line that breaks at NaN, with a dot for each value that stands alone."""
    known = np.r_[False, ~np.isnan(values), False]
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any() and "marker" not in style:
        ax.plot(x[alone], values[alone], ".", color=style["color"], markersize=3)
    return ax.plot(x, values, **style)[0]


def band(ax: "Axes", x: Array, lower: Array, upper: Array, **style: Any) -> Any:
    """Shade between two lines. Call it once the y-limits are set: an open end runs past them."""
    if len(x) > _MOST_POINTS:
        starts = np.linspace(0, len(x) - 1, _MOST_POINTS).astype(int)
        x, lower, upper = (
            x[starts],
            np.fmin.reduceat(lower, starts),
            np.fmax.reduceat(upper, starts),
        )
    low, high = sorted(ax.get_ylim())
    floor = low / 10 if ax.get_yscale() == "log" else low - 10 * (high - low)
    lower, upper = np.clip([lower, upper], floor, high + 10 * (high - low))
    return ax.fill_between(x, lower, upper, linewidth=0, **style)
