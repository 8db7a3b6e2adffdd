"""Figures, panels, colours and text. Styles are set on each artist, never in rcParams."""

import io
import math
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Size: TypeAlias = tuple[float, float] | None

# Okabe and Ito's colours. Whatever differs in colour also differs in shape or lightness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#767676"
COLOURS = (BLUE, VERMILION, GREEN, INK, PURPLE, ORANGE, SKY)
WIDTH = 7.0  # inches: about a page between its margins
SMALL, NORMAL = 9, 10  # points
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 70


def require(module: str = "matplotlib") -> Any:
    """Import matplotlib or a part of it, or say how to install it."""
    try:
        import_module("matplotlib")
    except ImportError:
        raise ImportError('Plots need matplotlib: pip install "gassird[plot]"') from None
    return import_module(module)


def panels(
    count: int,
    ax: "Axes | None",
    fig: Any,
    figsize: Size,
    *,
    columns: int = 1,
    height: float = 2.1,
    stretch: bool = False,
) -> tuple["Figure", list["Axes"]]:
    """Return the whole figure and `count` axes. With `stretch`, the last fills its row."""
    if not count:
        raise ValueError("There is nothing to draw. Name at least one series.")
    if ax is not None:
        if not isinstance(ax, require("matplotlib.axes").Axes):
            raise ValueError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        if count > 1:
            raise ValueError(f"ax holds one panel, and this plot has {count}. Give fig= instead.")
        fig, axes = ax.figure, [ax]
    else:
        rows = math.ceil(count / columns)
        if fig is None:
            size = (WIDTH, max(rows * height + 0.4, 3.4)) if figsize is None else figsize
            fig = require("matplotlib.pyplot").figure(figsize=size, layout="constrained")
        elif not isinstance(fig, require("matplotlib.figure").FigureBase):
            raise ValueError(f"fig must be a matplotlib Figure, not {type(fig).__name__}.")
        grid = fig.add_gridspec(rows, columns)
        cells = [grid[i] for i in range(count)]
        if stretch:
            cells[-1] = grid[-1, (count - 1) % columns :]
        axes = [fig.add_subplot(cell) for cell in cells]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
        panel.set_axisbelow(True)
        panel.tick_params(which="both", labelsize=SMALL)
        for axis in (panel.xaxis, panel.yaxis):
            axis.get_offset_text().set_fontsize(SMALL)
    while fig.figure is not fig:
        fig = fig.figure
    return fig, axes


def image(figure: "Figure", kind: str, dpi: int) -> bytes:
    """Return the contents of a file such as "png" with this figure."""
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


def _short(text: object) -> str:
    line = " ".join(str(text).split())
    return line if len(line) <= _LONGEST_LABEL else f"{line[: _LONGEST_LABEL - 3]}..."


def label(ax: "Axes", title: object = None, *, x: object = None, y: object = None) -> None:
    """Name a panel and its axes. Dollar signs and backslashes stay as they are."""
    if title is not None:
        ax.set_title(_short(title), fontsize=NORMAL, **_LITERAL)
    if x is not None:
        ax.set_xlabel(_short(x), fontsize=SMALL, **_LITERAL)
    if y is not None:
        ax.set_ylabel(_short(y), fontsize=SMALL, **_LITERAL)


def heading(fig: Any, title: object) -> None:
    """Name a whole figure."""
    fig.suptitle(_short(title), fontsize=NORMAL + 1, **_LITERAL)


def rule(ax: "Axes", level: float) -> Any:
    """Draw a dashed line across a panel, at a value to compare with."""
    return ax.axhline(level, color=INK, linestyle="--", linewidth=0.9)


def remark(ax: "Axes", text: str, x: float, y: float, **place: Any) -> None:
    """Write a small note inside a panel, at fractions of its size."""
    box = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 1}
    note = ax.text(
        x, y, text, transform=ax.transAxes, size=SMALL - 1, bbox=box, **place, **_LITERAL
    )
    note.set_in_layout(False)


def legend(
    ax: "Axes", entries: Mapping[Any, Any], *, below: bool = False, columns: int = 5
) -> None:
    """Add a legend of artists by label: inside `ax`, or `below` all panels of its figure."""
    if not entries:
        return
    # A label that starts with an underscore would be dropped, so labels are set afterwards.
    given = list(entries.values()), ["x"] * len(entries)
    fig: Any = ax.figure
    if below and fig.get_constrained_layout():
        rows = math.ceil(len(entries) / columns)
        box = fig.legend(
            *given,
            loc="outside lower center",
            ncols=math.ceil(len(entries) / rows),
            fontsize=SMALL,
            frameon=False,
            columnspacing=1.3,
        )
    else:
        box = ax.legend(*given, loc="best", fontsize=SMALL - 1, ncols=1 + len(entries) // 6)
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=_short(name), **_LITERAL)
