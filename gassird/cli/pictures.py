"""The pictures of --plot. They are drawn without pyplot, so they need no display."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gassird import plots
from gassird.cli.counts import Counts
from gassird.data.outbreak import Outbreak
from gassird.plots import canvas

_DPI = 200
_ROW = 2.2  # inches


def overview_path(args: Namespace) -> Path:
    """Return where the overview goes."""
    return Path(args.plot) if args.plot else Path(args.out or "", "plot.png")


def _figure(height: float) -> Any:
    size = canvas.WIDTH, height
    return canvas.require("matplotlib.figure").Figure(figsize=size, layout="constrained")


def _saved(figure: Any, path: Path) -> bytes:
    return canvas.image(figure, path.name[-3:].lower(), _DPI)


def fans(forecast: Any, path: Path) -> bytes:
    """Return the picture of a forecast alone."""
    figure = _figure(_ROW)
    forecast.plot(fig=figure)
    rows, columns = figure.axes[0].get_gridspec().get_geometry()
    figure.set_size_inches(canvas.WIDTH + 1.5 * (columns - 1), 1.6 + 1.8 * rows)
    return _saved(figure, path)


def _data(data: Outbreak | Counts, column: str | None, *, fig: Any) -> None:
    if isinstance(data, Outbreak):
        data.plot(column, fig=fig)
        return
    counts = data.counts.to_frame()
    missing = counts.index[counts.iloc[:, 0].isna()]
    oddities = pd.DataFrame({"date": missing, "column": counts.columns[0], "kind": "missing"})
    plots.data(counts, oddities, fig=fig)


def _align(figure: Any, panels: list[Any]) -> None:
    """Put each date at the same place in all panels, unless a forecast would become too small."""
    limits = [ax.get_xlim() for ax in panels]
    start, end = min(low for low, _ in limits), max(high for _, high in limits)
    if len(panels) > 2 and limits[2][1] - limits[2][0] < (end - start) / 3:
        panels[2].title.set_text(f"{panels[2].get_title()} (close-up)".strip())
        end, shared = max(high for _, high in limits[:2]), panels[:2]
    else:
        shared = panels
    for ax in shared:
        ax.set_xlim(start, end)
    # Each subfigure is laid out alone, so its margins depend on its own labels.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    boxes = [ax.get_position() for ax in panels]
    left, right = max(box.x0 for box in boxes), min(box.x1 for box in boxes)
    for ax, box in zip(panels, boxes, strict=True):
        ax.set_position((left, box.y0, right - left, box.height))


def draw(args: Namespace, data: Outbreak | Counts, fit: Any, forecast: Any) -> dict[Path, bytes]:
    """Return an overview, and for --out without a named image also each plot in full."""
    rate = "Rt" if isinstance(data, Outbreak) else "rate"
    parts = [partial(_data, data, "confirmed"), partial(fit.plot_rates, rate)]
    parts += [] if forecast is None else [partial(forecast.plot, 0)]
    figure, path = _figure(2.7 * len(parts)), overview_path(args)
    for part, place in zip(parts, figure.subfigures(len(parts)), strict=True):
        part(fig=place)
    _align(figure, [place.axes[0] for place in figure.subfigs])
    pictures = {path: _saved(figure, path)}
    if args.plot or args.out is None:
        return pictures
    each: dict[str, Callable[..., Any]] = {"data": partial(_data, data, None)}
    each["rates"] = fit.plot_rates
    each |= {} if forecast is None else {"forecast": forecast.plot}
    each |= {"trace": fit.plot_trace} if args.bayes else {"diagnostics": fit.plot_diagnostics}
    for name, plot in each.items():
        figure, path = _figure(_ROW), Path(args.out, f"{name}.png")
        plot(fig=figure)
        figure.set_figheight(1.2 + _ROW * figure.axes[0].get_gridspec().nrows)
        pictures[path] = _saved(figure, path)
    return pictures
