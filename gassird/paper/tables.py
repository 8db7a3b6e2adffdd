"""Tables 1 to 4 beside the printed values, as long tables and as text."""

import textwrap
from collections.abc import Mapping
from importlib import resources

import pandas as pd

from gassird.evaluation import BacktestResults
from gassird.paper.analysis import LAST, TVP, Country

_SYMBOLS = {
    f"{rate}.{term}": f"{symbol}{i}"
    for rate, symbol in {"beta": "alpha", "gamma": "phi", "nu": "psi"}.items()
    for i, term in enumerate(("const", "ar.L1", "score.L1"))
}


def _beside_printed(number: int, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack the countries' tables, and add the printed values with the same index."""
    ours = pd.concat(parts, names=["country"])
    with (resources.files(__package__) / f"printed_table{number}.csv").open("rb") as file:
        printed = pd.read_csv(file)
    keys = [name for name in ours.index.names if name is not None]
    printed = printed.set_index(keys).add_prefix("printed_").reset_index()
    return ours.reset_index(keys).merge(printed, on=keys, how="left")


def samples(countries: Mapping[str, Country]) -> pd.DataFrame:
    """Return Table 1."""
    days = {name: c.data.totals.index.strftime("%Y-%m-%d") for name, c in countries.items()}
    rows = {name: {"first_day": [d[0]], "last_day": [d[-1]]} for name, d in days.items()}
    return _beside_printed(1, {name: pd.DataFrame(row) for name, row in rows.items()})


def fixed_rates(countries: Mapping[str, Country]) -> pd.DataFrame:
    """Return Table 2."""
    return _beside_printed(2, {n: c.fixed.rename_axis("param") for n, c in countries.items()})


def varying_rates(countries: Mapping[str, Country]) -> pd.DataFrame:
    """Return Table 3, with the first log rates, which the paper does not print."""
    table = _beside_printed(3, {n: c.varying.rename_axis("param") for n, c in countries.items()})
    table.insert(2, "symbol", table["param"].map(_SYMBOLS))
    return table


def forecasts(replays: Mapping[str, BacktestResults]) -> pd.DataFrame:
    """Return Table 4, with the last value, which the paper leaves out."""
    parts = {}
    for name, replay in replays.items():
        ratios = replay.rmsfe(relative_to=TVP).drop(columns=TVP).unstack()
        origins = replay.nobs()[ratios.index.get_level_values("horizon")].to_numpy()
        parts[name] = pd.DataFrame({"origins": origins, "relative_rmsfe": ratios})
    table = _beside_printed(4, parts)
    return table.assign(difference=table["relative_rmsfe"] / table["printed_relative_rmsfe"] - 1)


def paragraph(text: str) -> str:
    """Wrap a text for a terminal."""
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _block(title: str, cells: pd.DataFrame, *remarks: str) -> str:
    """Lay out cells of text, with their index at the left."""
    rows = [[*cells.index.names, *map(str, cells.columns)]]
    rows += [list(row) for row in cells.reset_index().itertuples(index=False)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for before, row in zip([[""], *rows], rows, strict=False):
        shown = ["" if row[0] == before[0] else row[0], *row[1:]]
        padded = [
            cell.ljust(width) if i < cells.index.nlevels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(shown, widths, strict=True))
        ]
        lines.append("  ".join(padded).rstrip())
    lines.insert(1, "-" * len(lines[0]))
    return "\n".join([paragraph(title), "", *lines, "", *map(paragraph, filter(None, remarks))])


def _pair(table: pd.DataFrame, value: str, spread: str) -> list[str]:
    return [f"{a:.3f} ({b:.3f})" for a, b in zip(table[value], table[spread], strict=True)]


def samples_text(table: pd.DataFrame) -> str:
    """Write Table 1."""
    odd = table["country"][table["first_day"] != table["printed_first_day"]]
    return _block(
        "Table 1. The samples",
        table.set_index("country").rename(columns=lambda name: name.replace("_", " ")),
        "A sample starts when confirmed cases exceed 1000, and ends on the last date of the files "
        "of 2020-12-13.",
        f"The printed first day differs from that rule for {'; '.join(odd)}." * bool(len(odd)),
    )


def fixed_rates_text(table: pd.DataFrame) -> str:
    """Write Table 2."""
    table = table.set_index(["country", "param"])
    cells = {
        "here": _pair(table, "mean", "sd"),
        "printed": _pair(table, "printed_mean", "printed_sd"),
    }
    gaps = (table["mean"] - table["printed_mean"]).abs().xs("R0", level="param")
    return _block(
        "Table 2. Fixed rates: posterior means and standard deviations",
        pd.DataFrame(cells, table.index),
        f"The largest difference in R0 is {gaps.max():.4f}, for {gaps.idxmax()}.",
    )


def varying_rates_text(table: pd.DataFrame) -> str:
    """Write Table 3."""
    rhat = table["rhat"].max()
    table = table.dropna(subset="symbol").set_index(["country", "symbol", "param"])
    near = {
        column: (table[column] - table["printed_mean"]).abs() <= 2 * table["printed_sd"]
        for column in ("mean", "ml_estimate")
    }
    cells = {
        "posterior": _pair(table, "mean", "sd"),
        "max. likelihood": _pair(table, "ml_estimate", "ml_std_error"),
        "printed": _pair(table, "printed_mean", "printed_sd"),
        "": near["mean"].map({True: "", False: "*"}),
    }
    return _block(
        "Table 3. Time-varying rates: estimates and standard deviations",
        pd.DataFrame(cells, table.index),
        f"Of {len(table)} entries, {near['mean'].sum()} posterior means (all but *) and "
        f"{near['ml_estimate'].sum()} maximum-likelihood estimates lie within two printed standard "
        f"deviations. The largest R-hat is {rhat:.3f}.",
        "Poisson noise on smoothed counts is the wrong size and serially dependent, so none of "
        "these standard deviations can be taken at face value.",
    )


def forecasts_text(table: pd.DataFrame) -> str:
    """Write Table 4."""
    rows = {}
    for (country, model), own in table.groupby(["country", "model"], sort=False):
        for source, column in (("here", "relative_rmsfe"), ("printed", "printed_relative_rmsfe")):
            if source == "here" or own[column].notna().any():
                values = zip(own["horizon"], own[column], strict=True)
                rows[country, model, source] = {f"h={h}": f"{value:.2f}" for h, value in values}
    cells = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["country", "model", "source"])
    gaps = table["difference"].abs().groupby(table["country"], sort=False).max()
    beaten = table[(table["model"] == LAST) & (table["relative_rmsfe"] < 1)]
    wins = [
        f"{country} at h={', '.join(map(str, own['horizon']))}"
        for country, own in beaten.groupby("country", sort=False)
    ]
    return _block(
        f"Table 4. RMSFE of new confirmed cases, relative to that of {TVP}",
        cells,
        f"The largest differences are {'; '.join(f'{c} {gap:.1%}' for c, gap in gaps.items())}.",
        "The paper prints Brazil's RW-20 row twice, once as EW. Brazil also reported a backlog of "
        "recoveries in late October, after which the forecasts depend on the rule that no path "
        "removes more people than are ill." * ("Brazil" in gaps),
        f"The paper leaves out the last value. It beats {TVP} "
        + (f"for {'; '.join(wins)}." if wins else "nowhere in this table."),
    )
