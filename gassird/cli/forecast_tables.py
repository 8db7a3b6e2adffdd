"""A forecast as a table for a file, and as text."""

import numpy as np
import pandas as pd

from gassird.cli import console
from gassird.forecasting.results import ForecastResults
from gassird.inputs.timeline import label

_LISTED = 12  # series in an overview
# The shortest and the longest step of each name, in hours.
_UNITS = {
    "hour": (1, 1),
    "day": (24, 24),
    "week": (168, 168),
    "month": (24 * 28, 24 * 31),
    "quarter": (24 * 89, 24 * 92),
    "year": (24 * 365, 24 * 366),
}


def table(forecast: ForecastResults) -> pd.DataFrame:
    """Return the mean, median and 95% interval of each target and step."""
    quantiles = forecast.quantiles([0.025, 0.5, 0.975])
    lower, median, upper = quantiles["value"].to_numpy().reshape(-1, 3).T
    mean = np.ravel(forecast.predicted_mean.to_numpy().T)
    keys = quantiles.iloc[::3].drop(columns=["quantile", "value"]).reset_index(drop=True)
    return keys.assign(mean=mean, median=median, lower=lower, upper=upper)


def _count(value: float) -> str:
    """Write a count, with a decimal only if it is small and fractional."""
    return f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.1f}"


def _unit(index: pd.Index) -> str:
    if not isinstance(index, pd.DatetimeIndex):
        return "step"
    hours = (index.shift(1)[0] - index[0]) / pd.Timedelta(hours=1)
    return next((name for name, (low, high) in _UNITS.items() if low <= hours <= high), "step")


def in_full(rows: pd.DataFrame, index: pd.Index) -> str:
    """Write out the rows of a `table`, a target at a time."""
    unit, blocks = _unit(index), []
    for target, own in rows.groupby("target", sort=False):
        shown = own[["mean", "median", "lower", "upper"]].map(_count)
        shown.columns = ["mean", "median", "2.5%", "97.5%"]
        when = "date" if isinstance(index, pd.DatetimeIndex) else "step"
        shown.insert(0, when, own["date"].map(label))
        heading = f"Forecast of {target} per {unit}, for {len(own):,} {unit}{'s' * (len(own) > 1)}"
        blocks.append(f"{heading}\n{shown.to_string(index=False, col_space=11)}")
    return "\n\n".join(blocks)


def overview(rows: pd.DataFrame, index: pd.Index) -> str:
    """Write out the first and the last step of the largest series in a `table`."""
    sizes = rows.groupby("target", sort=False)["mean"].sum()
    names = sizes.nlargest(_LISTED).index if len(sizes) > _LISTED else sizes.index
    columns = {}
    for step in dict.fromkeys([1, len(index)]):
        own = rows[rows["horizon"] == step].set_index("target").loc[names]
        median, lower, upper = (own[key].map(_count) for key in ("median", "lower", "upper"))
        columns[label(index[step - 1])] = median + " (" + lower + " to " + upper + ")"
    shown = pd.DataFrame(columns).set_axis([console.one_line(str(name)) for name in names])
    which = f"the {len(names)} largest of " if len(sizes) > _LISTED else ""
    heading = f"Median forecasts and 95% intervals of {which}{len(sizes):,} series"
    return f"{heading}\n{shown.to_string(col_space=26)}"
