"""The components of the mean over time."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gassird.plots import canvas, scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCALES = {"log": "Log", "identity": "Mean", "logit": "Log odds"}
# A line that crosses its mean more often than this fills its panel, so only its end is drawn.
_MOST_CROSSINGS, _SHOWN_CROSSINGS = 160, 24


def components(
    states: pd.DataFrame,
    link: str,
    *,
    ax: "Axes | None" = None,
    fig: "Figure | None" = None,
    figsize: canvas.Size = None,
) -> "Figure":
    """Draw each column of `states`, which are on the scale of the `link`."""
    count = states.shape[1]
    figure, axes = canvas.panels(
        count, ax, fig, figsize, columns=1 + (count > 5), height=1.6, stretch=True
    )
    for panel, (name, column) in zip(axes, states.items(), strict=True):
        equation, _, state = name.partition(".") if _has_prefix(name) else ("", "", name)
        title = state.replace("_", " ").capitalize() + f" of {equation}" * bool(equation)
        if state.startswith("seasonal") and (first := _legible(column)):
            column, title = column.iloc[first:], f"{title}, last {len(column) - first:,} steps"
        x, values = scales.positions(column.index), scales.finite(column)
        scales.line(panel, x, values, color=canvas.BLUE, linewidth=1.1)
        low, high = scales.bulk(values) if state == "level" else _extent(values)
        if state not in ("level", "log_dispersion"):
            low, high = min(low, 0), max(high, 0)
            canvas.rule(panel, 0)
        scales.limit(panel, low, high, x, values)
        unit = {"slope": "Per step", "log_dispersion": None}.get(state, _SCALES.get(link))
        canvas.label(panel, title, y=unit)
        scales.time_axis(panel, column.index)
    return figure


def _has_prefix(name: str) -> bool:
    """Whether a rate's name comes first. The dot of a fractional period is inside brackets."""
    return "." in name.partition("(")[0]


def _extent(values: np.ndarray) -> tuple[float, float]:
    return float(np.nanmin(values, initial=np.inf)), float(np.nanmax(values, initial=-np.inf))


def _legible(season: pd.Series) -> int:
    """Return the first row from which a season's cycles can be told apart."""
    crossings = np.flatnonzero(np.diff(season.to_numpy() > season.mean()))
    return int(crossings[-_SHOWN_CROSSINGS]) if len(crossings) > _MOST_CROSSINGS else 0
