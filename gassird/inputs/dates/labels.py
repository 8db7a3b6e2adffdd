"""From written labels to dates. What one label leaves open, its whole column decides."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gassird.exceptions import DataError
from gassird.inputs.dates import forms, headings, weeks
from gassird.inputs.dates.forms import NO_DATE, Written, day_number

_YEAR = re.compile(r"(1[5-9]|2[01])\d\d([.,]\d*)?(e0)?")
_QUARTER = re.compile(r"((?:1[5-9]|2[01])\d\d)[-./_ ]?0?([1-4])")
_FREQS = {"week": "W", "iso week": "W", "month": "MS", "quarter": "QS", "season": "YS"}
_NOTES = {
    "season": "Each season is dated by 1 January of its first year.",
    "serial": "The dates were read as spreadsheet day numbers, counted from 1899-12-30.",
    "unix": "The dates were read as Unix times, in UTC.",
}


class UnclearOrder(DataError):
    """The dates can be read day first and month first."""


@dataclass
class Dates:
    """Each label's days since 1970, or NO_DATE.

    A week is dated by its last day, and a longer period by its first. `freq` is the period that
    the labels name, if any. `doubts` are the notes that deserve a warning.
    """

    days: np.ndarray
    freq: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def is_date(text: str, name: str = "") -> bool:
    """Whether a text has the form of a date. Plain numbers do only under a date's `name`."""
    if _is_quarterly([text], name):
        return True
    found = forms.read(text, headings.date_rank(name) < 3)
    if found and found.form == "short" and found.year == found.first and text[0].isdecimal():
        return False  # "05 - May" only numbers the month.
    if found is None or not text.isdecimal():
        return found is not None
    return 1 <= found.first <= 53 if found.form == "pair" else _day(found) != NO_DATE


def _is_quarterly(texts: Sequence[str], name: str) -> bool:
    """Whether labels such as 2020-4 or 20204 are quarters, by the name of their column."""
    named = headings.part(name) == "quarter"
    return named and 3 * sum(bool(_QUARTER.fullmatch(text)) for text in texts) > 2 * len(texts)


def is_year(text: str) -> bool:
    """Whether a text is a year, with or without decimals."""
    return bool(_YEAR.fullmatch(forms.unmarked(text)))


def is_week(text: str, name: str) -> bool:
    """Whether a text has the form of a week, even of one that its year lacks."""
    found = forms.read(text, numbers=True) or Written("")
    return (
        _FREQS.get(found.form) == "W"
        or (found.form == "pair" and found.first > 12)
        or (found.form == "pair" and headings.is_week(name))
    )


def parse(
    texts: Sequence[str],
    name: str,
    *,
    dayfirst: bool | None = None,
    calendar: str | None = None,
    usual: str | None = None,
) -> Dates:
    """Read the distinct labels of the column `name`, which come in the order of its rows.

    `calendar` is "iso" or "mmwr", for numbered weeks. `usual` is the one to expect of the source.
    """
    texts = [*map(forms.unmarked, texts)]
    if _is_quarterly(texts, name):
        texts = [f"{m[1]}Q{m[2]}" if (m := _QUARTER.fullmatch(t)) else t for t in texts]
    years = [float(t.replace(",", ".")) if is_year(t) else np.nan for t in texts]
    if 2 * np.isfinite(years).sum() > sum(any(map(str.isdecimal, text)) for text in texts):
        return _years(np.array(years), name, calendar)
    dates = Dates(np.zeros(0))
    found = _settled([forms.read(t, numbers=True) or Written("") for t in texts], name, dates)
    dates.days = days = np.array([_day(label) for label in found], dtype=np.int64)
    kinds = np.array([label.form for label in found], dtype=object)
    # A stray number or month among real dates is a slip, not a date.
    for form in ("serial", "unix", "month", "season"):
        if 2 * (kinds == form).sum() < (kinds != "").sum():
            days[kinds == form], kinds[kinds == form] = NO_DATE, ""
    dates.notes += [note for form, note in _NOTES.items() if form in kinds]
    freqs = {_FREQS.get(form) for form in kinds if form}
    dates.freq = freqs.pop() if len(freqs) == 1 else None
    if rows := np.flatnonzero((kinds == "week") | (kinds == "iso week")).tolist():
        pairs = [(found[row].year, found[row].first) for row in rows]
        choice = weeks.choose(set(pairs), name, calendar, usual)
        ends = [weeks.last_day(*pair, choice.calendar) for pair in pairs]
        days[rows] = [NO_DATE if end is None else end for end in ends]
        # 2020-W05 is the ISO standard's own notation.
        standard = choice.calendar == "iso" and "week" not in kinds
        (dates.doubts if choice.guessed and not standard else dates.notes).append(choice.note)
    if rows := np.flatnonzero(kinds == "open").tolist():
        days[rows], first = _ordered(
            [found[i] for i in rows], [texts[i] for i in rows], name, dayfirst
        )
        if dayfirst is None:
            dates.notes.append(
                f"Dates such as {texts[rows[0]]!r} were read {'day' if first else 'month'} first. "
                f"To change that, give dayfirst={not first}."
            )
        _refuse_half_converted(days[kinds == "day"], days[rows], name)
    return dates


def _day(label: Written) -> int:
    """Date a label that needs nothing from its column."""
    form, year, first, second = label
    if form in ("day", "named", "month"):
        return day_number(year, first, 1 if form == "month" else second)
    if form == "quarter":
        return day_number(year, 3 * first - 2, 1)
    if form == "season" and (first - year) % 100 == 1:
        return day_number(year, 1, 1)
    if form == "weekday" and (end := weeks.last_day(year, first, "iso")) is not None:
        return end + second - 7
    return {"serial": first - 25569, "unix": first // 86400}.get(form, NO_DATE)


def _settled(found: list[Written], name: str, dates: Dates) -> list[Written]:
    """Decide what labels such as 2020-11 and May-23 are."""
    if full := forms.centuries(w.year for w in found if w.form in ("named", "quarter")):
        found = [
            w._replace(year=full.get(w.year, w.year)) if w.form in ("named", "quarter") else w
            for w in found
        ]
    pairs = [label for label in found if label.form == "pair"]
    high = {label.first for label in pairs if label.first > 12}
    seasons = all((label.first - label.year) % 100 == 1 for label in pairs)
    if seasons and (len(pairs) > 1 or (high and not headings.is_week(name))):
        pair = "season"
    else:
        pair = "week" if headings.is_week(name) or len(high) > 1 else "month"
    short = [label for label in found if label.form == "short"]
    if not short or not _are_months(short):
        return [w._replace(form={"pair": pair, "short": ""}.get(w.form, w.form)) for w in found]
    dates.notes.append(f"The two digits beside each month in {name!r} were read as its year.")
    full = forms.centuries(label.year for label in short)
    months = {w: Written("month", full[w.year], w.first) for w in short}
    return [months.get(w) or (w._replace(form=pair) if w.form == "pair" else w) for w in found]


def _are_months(short: list[Written]) -> bool:
    """Whether labels such as May-23 are months of a year, and not days of a month."""
    numbers, months = np.array([(label.year, label.first) for label in short]).T
    if numbers.min() == 0 or numbers.max() > 31:
        return True
    # Days and weeks stay in a month for some rows, and over several months take any number.
    moves_on = 2 * np.count_nonzero(np.diff(months)) > len(months) - 1
    return bool(moves_on or (len(set(months)) >= 4 and np.ptp(numbers) < 20))


def _years(years: np.ndarray, name: str, calendar: str | None) -> Dates:
    """Read years, whose decimals are a share of the year, as in R's time series."""
    known = np.isfinite(years)
    dates, values = Dates(np.full(len(years), NO_DATE, dtype=np.int64)), years[known]
    whole, share = (values // 1).astype(int), values % 1
    gaps = np.diff(np.unique(values))
    gap = float(gaps[gaps < 1.5 * np.median(gaps)].mean()) if len(gaps) else 1.0
    cents = np.round(100 * share, 6)
    if abs(gap - 0.01) < 1e-6 and np.isin(cents, range(1, 54)).all():  # 2020.05 is May, or week 5
        texts = [f"{year:.2f}".replace(".", "-") for year in years]
        return parse(texts, name, calendar=calendar)
    months = round(12 * gap)
    uneven = np.abs(gaps / gap - np.round(gaps / gap)).max(initial=0) > 0.3  # times of events
    if not share.any() or (months and abs(12 * gap - months) < 0.1 and not uneven):
        count = 12 * (whole - 1970) + np.floor(12 * share + 0.1).astype(int)
        dates.days[known] = count.astype("datetime64[M]").astype("datetime64[D]").astype(int)
        dates.freq = {3: "QS"}.get(months, "MS") if share.any() else "YS"
    elif gap < 0.045 or uneven:
        starts = np.array([[day_number(y + i, 1, 1) for i in (0, 1)] for y in whole.tolist()])
        days = np.floor(starts[:, 0] + share * np.diff(starts)[:, 0] + 0.25).astype(int)
        # R counts 52 weeks or 365 days to every year, so its steps are kept and not its dates.
        order, step = np.argsort(values), max(round(365.25 * gap), 1)
        steps = np.r_[0, np.cumsum(np.round(np.diff(values[order]) / gap))].astype(int)
        even = days[order] if uneven else days.min() + step * steps
        dates.days[np.flatnonzero(known)[order]] = even
        if (off := np.abs(even - days[order]).max()) > 3:
            dates.doubts.append(
                f"The decimal years in {name!r} were read as steps of {step} days from the first. "
                f"That moves some dates by {off} days; write the dates out if they matter."
            )
    if share.any():
        dates.notes.append(f"{name!r} was read as years with decimals.")
    return dates


def _ordered(
    found: list[Written], texts: list[str], name: str, dayfirst: bool | None
) -> tuple[np.ndarray, bool]:
    """Decide the order of day and month."""
    full = forms.centuries(label.year for label in found)
    readings = {
        True: np.array([day_number(full.get(year, year), b, a) for _, year, a, b in found]),
        False: np.array([day_number(full.get(year, year), a, b) for _, year, a, b in found]),
    }
    if dayfirst is not None:
        return readings[dayfirst], dayfirst
    failures = {first: int((days == NO_DATE).sum()) for first, days in readings.items()}
    first = failures[True] <= failures[False]
    year_first = np.array([day_number(a, b, year) for _, year, a, b in found])
    if NO_DATE not in year_first and 10 * np.ptp(year_first) < np.ptp(readings[first]):
        raise DataError(
            f"In {name!r}, dates such as {texts[0]!r} may start with the year. Write years with "
            "four digits, or give dayfirst= if the year comes last."
        )
    differ = readings[True] != readings[False]
    if failures[True] == failures[False] and differ.any():
        # The first of each month for over a year is no series of twelve days in each January.
        for first, fixed in ((True, {w.first for w in found}), (False, {w.second for w in found})):
            if fixed == {1} and len({w.year for w in found}) > 1 and not failures[first]:
                return readings[first], first
        raise UnclearOrder(
            f"In {name!r}, dates such as {texts[np.argmax(differ)]!r} can be read day first or "
            "month first. Give dayfirst=True or dayfirst=False."
        )
    return readings[first], first


def _refuse_half_converted(converted: np.ndarray, written: np.ndarray, name: str) -> None:
    """A spreadsheet set to the other order converts days 1 to 12 wrongly, and leaves the rest."""
    converted, written = converted[converted != NO_DATE], written[written != NO_DATE]
    other = [forms.swapped(day) for day in converted.tolist()]
    if not other or NO_DATE in other:
        return
    gaps = [np.square(np.diff(np.sort([*days, *written]))).sum() for days in (other, converted)]
    if gaps[0] < gaps[1] or (len(other) > 24 and other != converted.tolist()):
        raise DataError(
            f"{name!r} mixes two forms of dates, and day and month seem swapped in some, such as "
            f"{forms.iso(converted[0])}. A spreadsheet does that when it opens a "
            "file of another country. Use the original file, or write all dates in one form."
        )
