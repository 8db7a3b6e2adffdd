"""Rates over time, with their bands."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.plots import canvas, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "beta": "Infection rate (beta)",
    "gamma": "Recovery rate (gamma)",
    "nu": "Death rate (nu)",
    "R0": "Basic reproduction number (R0)",
    "Rt": "Effective reproduction number (Rt)",
    "delta": "Unreported share of cases (delta)",
    "growth": "Growth of new cases, per day",
    "doubling_time": "Doubling time (halving if negative)",
    "fatality_ratio": "Fatality ratio",
    "rate": "Rate",
}
_REFERENCES = {"R0": 1.0, "Rt": 1.0, "growth": 0.0, "doubling_time": 0.0}
_LOG_FROM = 30  # the ratio of a rate's usual values from which its axis is logarithmic


def rates(
    paths: pd.DataFrame,
    ends: pd.DataFrame,
    *,
    filtered: pd.DataFrame | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw each column of `paths` with its band from `ends`, by (rate, "lower" or "upper").

    Where `paths` are smoothed, the `filtered` ones are drawn behind them.
    """
    count = paths.shape[1]
    figure, axes = canvas.panels(count, ax, fig, figsize, columns=1 + (count > 3), stretch=True)
    x, entries = scales.positions(paths.index), {}
    for panel, (name, column) in zip(axes, paths.items(), strict=True):
        shown = column.to_numpy(dtype=float)
        values, band = shown, ends[name][["lower", "upper"]].to_numpy(dtype=float).T
        if name == "doubling_time":
            values, band = _per_day(shown, band, ends)
        entries["Estimate" if filtered is None else "Smoothed"] = scales.line(
            panel, x, scales.finite(values), color=canvas.BLUE, linewidth=1.3
        )
        if filtered is not None:
            past = (1 / filtered[name] if name == "doubling_time" else filtered[name]).to_numpy()
            entries["Filtered"] = scales.line(
                panel, x, scales.finite(past), color=canvas.GREY, linewidth=0.6, zorder=1.9
            )
        reference = _REFERENCES.get(name)
        low, high, log = _range(values, band, reference)
        if log:
            scales.log_axis(panel, low, high)
        scales.limit(panel, low, high, x, values, shown)
        shade = scales.band(panel, x, band[0], band[1], color=canvas.SKY, alpha=0.45)
        entries[f"{100 * level:.4g}% band"] = shade
        if reference is not None:
            rule = canvas.rule(panel, reference)
            entries |= {"R = 1": rule} if reference else {}
        if name == "doubling_time":
            _day_ticks(panel)
        unit = "Days" if name == "doubling_time" else "Log scale" if log else None
        canvas.label(panel, _TITLES.get(name, name), y=unit)
        scales.time_axis(panel, paths.index)
    canvas.legend(axes[0], entries, below=ax is None)
    return figure


def _per_day(days: Array, band: Array, ends: pd.DataFrame) -> tuple[Array, Array]:
    """Return doublings per day, which pass through 0 where the doubling time is infinite."""
    with np.errstate(divide="ignore"):
        if "growth" in ends:
            return 1 / days, ends["growth"][["lower", "upper"]].to_numpy(dtype=float).T / np.log(2)
        return 1 / days, 1 / band[::-1]


def _day_ticks(ax: "Axes") -> None:
    low, high = ax.get_ylim()
    ticks = [0.0]
    for sign in (1, -1):
        last = 0.0
        for days in (1000, 365, 100, 60, 30, 14, 7, 5, 3, 2, 1, 0.5):
            if 1 / days - last > (high - low) / 7 and low <= sign / days <= high:
                last = 1 / days
                ticks.append(sign * last)
    ticks.sort()
    ax.set_yticks(ticks, [scales.number(1 / tick) if tick else "∞" for tick in ticks])


def _range(values: Array, band: Array, reference: float | None) -> tuple[float, float, bool]:
    """Return limits that hold the bulk, the latest value and the reference, and whether in logs."""
    values = scales.finite(values)
    known = values[~np.isnan(values)]
    log = False
    if len(known) and reference != 0 and known.min() >= 0:
        least, most = np.quantile(known, [0.05, 0.95])
        log = bool(most > _LOG_FROM * least > 0)
    kept: Any = np.r_[known[-1:], [] if reference is None else [reference]]
    if log:
        with np.errstate(all="ignore"):
            values, band, kept = (scales.finite(np.log(v)) for v in (values, band, kept))
    low, high = scales.bulk(values)
    low, high = np.nanmin(kept, initial=low), np.nanmax(kept, initial=high)
    # A band shows in full only while that leaves the line room to move.
    reach = 0.5 * (high - low) if high - low > 0.05 * abs(high) else abs(high)
    inside = scales.finite(band[:, (values >= low) & (values <= high)])
    low = max(np.nanmin(inside, initial=low), low - reach)
    high = min(np.nanmax(inside, initial=high), high + reach)
    if log:
        return max(np.exp(low), 1e-150), min(np.exp(high), 1e150), True
    return (0.0 if 0 <= low < high / 3 else low), high, False
