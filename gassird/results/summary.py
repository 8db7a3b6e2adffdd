"""Summaries that look like statsmodels' own, and keep users' text as text in every format."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from gassird._text import latex_text, spreadsheet_text
from gassird.inputs.timeline import label
from gassird.results.interface import Reportable

_WIDTH = 78
Rows = list[list[str]]


def number(value: float, digits: int = 4) -> str:
    """Write a number with fixed decimals, or in exponent form where those would hide it."""
    if np.isnan(value):
        return ""
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e6:
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def estimates(results: Any, ends: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Write the estimates with their tests, and the `ends` of their intervals at level `alpha`."""
    return pd.DataFrame(
        {
            "coef": results.params.map(number),
            "std err": results.bse.map(number),
            "z": results.tvalues.map(
                lambda z: "" if np.isnan(z) else f"{z:.2f}" if abs(z) < 1e5 else number(z, 1)
            ),
            "P>|z|": results.pvalues.map("{:.3f}".format).replace("nan", ""),
            f"[{alpha / 2:g}": ends[0].map(number),
            f"{1 - alpha / 2:g}]": ends[1].map(number),
        }
    )


class _Table(SimpleTable):
    """A table of strings. With `headed`, its first row is the header. `like` sets its widths."""

    def __init__(self, rows: Rows, title: str | None, headed: bool, like: Rows) -> None:
        self._rows, self._title, self._headed, self._like = rows, title, headed, like
        self._aligns = "l" + "r" * (len(rows[0]) - 1) if headed else "lrlr"
        if headed:
            super().__init__(
                [r[1:] for r in rows[1:]], rows[0][1:], [r[0] for r in rows[1:]], title
            )
        else:
            super().__init__(rows, title=title)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rows, self._title, self._headed, self._like)

    def width(self) -> int:
        """Return the least width of the text form."""
        return max(sum(self._widths()) + 2 * len(self._aligns) - 2, len(self._title or ""))

    def _widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self._like, strict=True)]

    def as_text(self, width: int = _WIDTH, **_: Any) -> str:
        """Return the table as text."""
        widths, width = self._widths(), max(width, self.width())
        spare = width - sum(widths) - 2 * len(widths) + 2
        growing = [i for i, align in enumerate(self._aligns) if align == "r"]
        for turn in range(spare):
            widths[growing[turn % len(growing)]] += 1
        lines = [
            "  ".join(
                cell.ljust(size) if align == "l" else cell.rjust(size)
                for cell, size, align in zip(row, widths, self._aligns, strict=True)
            ).rstrip()
            for row in self._rows
        ]
        if self._headed:
            lines.insert(1, "-" * width)
        title = [self._title.center(width).rstrip()] if self._title else []
        rule = ["=" * width]
        return "\n".join(rule + title + lines if self._headed else title + rule + lines)

    def as_html(self, **_: Any) -> str:
        """Return the table as HTML."""
        lines = ['<table class="simpletable">']
        if self._title:
            lines.append(f"<caption>{html.escape(self._title)}</caption>")
        for i, row in enumerate(self._rows):
            tags = ["th" if a == "l" or (self._headed and i == 0) else "td" for a in self._aligns]
            cells = (f"<{t}>{html.escape(cell)}</{t}>" for t, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, **_: Any) -> str:
        """Return the table as LaTeX, which needs the booktabs package."""
        lines = [" & ".join(map(latex_text, row)) + r" \\" for row in self._rows]
        if self._headed:
            lines.insert(1, r"\midrule")
        title = rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{latex_text(self._title or '')}}} \\"
        top = [rf"\begin{{tabular}}{{{self._aligns}}}", *[title] * bool(self._title), r"\toprule"]
        return "\n".join(
            [r"\begin{center}", *top, *lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"]
        )

    def as_csv(self, **_: Any) -> str:
        """Return the table as CSV."""
        return _csv([[self._title]] * bool(self._title) + self._rows)


def _csv(rows: Sequence[Sequence[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(spreadsheet_text, row) for row in rows)
    return out.getvalue()


class _Summary(Summary):
    def _notes(self, write: Callable[[str], str]) -> list[str]:
        return [write(note) for note in (self.extra_txt or "").splitlines()]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as text."""
        width = max(_WIDTH, *(table.width() for table in self.tables))
        notes = self._notes(
            lambda note: textwrap.fill(
                note, width, subsequent_indent="    ", break_on_hyphens=False
            )
        )
        return "\n".join(
            [*(table.as_text(width) for table in self.tables), "=" * width, "", *notes]
        )

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = "<br/>\n".join(self._notes(html.escape))
        return "\n".join([*(table.as_html() for table in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join([*tables, *self._notes(latex_text)])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        notes = _csv([[note] for note in self._notes(str)])
        return "\n".join([*(table.as_csv() for table in self.tables), notes])


def layout(model: Reportable) -> dict[str, Any]:
    """Return what a summary says of the model itself, as plain data."""
    title, rows = model._describe()
    dates = model._dates
    rows += [("Sample:", label(dates[0])), ("", f"to {label(dates[-1])}")]
    blocks = []
    for equation in model._equations:
        heading, symbols = model._heading(equation)
        names = equation.param_names
        blocks.append((heading, {n: f"{n} ({symbols[n]})" if n in symbols else n for n in names}))
    return {"title": title, "rows": rows, "blocks": blocks}


def build(
    title: str,
    left: Sequence[tuple[str, str]],
    right: Sequence[tuple[str, str]],
    blocks: Sequence[tuple[str | None, dict[str, str]]],
    cells: pd.DataFrame,
    notes: Sequence[str],
) -> Summary:
    """Lay out the facts in two columns, a block of `cells` for each equation, and the notes."""
    height = max(len(left), len(right))
    left, right = ([*side, *[("", "")] * (height - len(side))] for side in (left, right))
    summary = _Summary()
    facts = [[*a, f" {b[0]}", b[1]] for a, b in zip(left, right, strict=True)]
    summary.tables = [_Table(facts, title, False, facts)]
    tables = [
        [["", *cells.columns], *([text, *cells.loc[name]] for name, text in labels.items())]
        for _, labels in blocks
    ]
    every_row = [row for rows in tables for row in rows]
    for (heading, _), rows in zip(blocks, tables, strict=True):
        summary.tables.append(_Table(rows, heading, True, every_row))
    numbered = (f"[{i}] {' '.join(note.split())}" for i, note in enumerate(notes, 1))
    summary.add_extra_txt(["Notes:", *numbered])
    return summary
