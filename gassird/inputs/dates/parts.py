"""Dates that are spread over several columns, such as a season and a week."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from gassird.inputs import numerals
from gassird.inputs.dates import forms, headings, labels

_SETS = (("month", "day"), ("yearday",), ("week",), ("month",), ("quarter",), ())
_LAYOUTS = {
    ("month", "day"): "{}-{}-{}",
    ("week",): "{} week {}",
    ("month",): "{}M{}",
    ("quarter",): "{}Q{}",
}
# The first week, month or quarter of a season whose rows don't show it.
_SEASON_STARTS = {"week": 40, "month": 7, "quarter": 3}
# Headings under which a column may hold years, with or without decimals.
_OF_YEARS = (
    *("time", "date", "period", "timeperiod", "index", "ds", "yearmon", "yearmonth"),
    *("month", "quarter", "week", "column1", ""),
)
_SEASON = re.compile(r"(?:[a-z]+ ?)?(\d{4}|\d\d) ?[-/–_] ?(\d{4}|\d\d)", re.IGNORECASE)
_NUMBER = re.compile(r"(?:[a-z]{1,7}\.? ?)?(\d\d?)(?:(?:st|nd|rd|th)(?: [a-z]+)?)?", re.IGNORECASE)
_THREE_MONTHS = re.compile(r"(\w+)\.?(?: ?[-–/] ?| to )(\w+)\.?")
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}


def _whole(text: str) -> str:
    """Write 40,0 or 4.0E+01 as 40."""
    if text.isdecimal() or not numerals.is_number(text):
        return text
    return f"{numerals.parse([text.replace(',', '.')], '.', percent=False).values[0]:g}"


def number(text: str, part: str) -> int | None:
    """Read a part of a date, such as 5, W05, May, Q2 or Apr-Jun."""
    text = _whole(forms.unmarked(text))
    if part == "yearday":
        return int(text) if re.fullmatch(r"\d{1,3}", text) else None
    if match := _NUMBER.fullmatch(text):
        return int(match[1])
    if part == "month" and (match := re.fullmatch(r"(\d\d?)\W+(\w+)", text)):  # 05 - May
        return int(match[1]) if int(match[1]) == forms.month_number(match[2]) else None
    if part == "quarter" and (match := _THREE_MONTHS.fullmatch(text)):
        first, last = (forms.month_number(name) or 0 for name in match.groups())
        return last // 3 if last % 3 == 0 and first == last - 2 else None
    return forms.month_number(text) if part == "month" else _ROMAN.get(text)


def year(text: str) -> tuple[int, bool] | None:
    """Return a year or the first year of a season, and whether it is a season."""
    text = forms.unmarked(text)
    if (match := _SEASON.fullmatch(text)) and (int(match[2]) - int(match[1])) % 100 == 1:
        return forms.full_year(int(match[1])), True
    if match := re.fullmatch(r"([12]\d{3}|\d\d)", _whole(text)):
        return forms.full_year(int(match[1])), False
    return None


def find(samples: Mapping[str, Sequence[str]], calendar: str | None) -> dict[str, str]:
    """Map the parts of a date to their columns, given some of each column's labels."""
    found = defaultdict(list)
    for name, texts in samples.items():
        part = headings.part(name)
        if (
            headings.key(name) in _OF_YEARS
            and texts
            and all(map(labels.is_year, texts[:-1] or texts))
        ):
            found["time"].append(name)
        elif part == "year":
            fits = sum(bool(year(text)) or labels.is_year(text) for text in texts)
            found[part] += [name] * (0 < len(texts) <= 2 * fits)
        elif part:
            fits = sum(number(text, part) is not None for text in texts)
            found[part] += [name] * (0 < len(texts) <= 2 * fits)
    calendar = calendar or next(map(headings.calendar, found["week"]), None)

    def rank(name: str) -> tuple[bool, bool]:
        seasons = any((year(text) or (0, False))[1] for text in samples[name])
        return headings.calendar(name) != calendar, seasons or "season" in headings.key(name)

    if not found["year"]:
        return {"year": found["time"][0]} if found["time"] else {}
    parts = next(parts for parts in _SETS if all(found[part] for part in parts))
    return {part: min(found[part], key=rank) for part in ("year", *parts)}


def join(
    names: Mapping[str, str], rows: Sequence[Sequence[str]], steps: Sequence[tuple[int, int]]
) -> tuple[list[str], list[str]]:
    """Write each of the distinct `rows` as one label, and return the labels with any doubts.

    `names` is from `find`. `steps` lists which of the rows follow each other in the data.
    """
    parts = tuple(names)[1:]
    years = [year(row[0]) for row in rows]
    if not parts:
        texts = [row[0] for row in rows]
        return [
            f"{y[0]}-{y[0] + 1}" if y and y[1] else t for t, y in zip(texts, years, strict=True)
        ], []
    numbers = [
        [number(text, part) for text, part in zip(row[1:], parts, strict=True)] for row in rows
    ]
    known = {
        i: (y[0], n[0] or 0)
        for i, (y, n) in enumerate(zip(years, numbers, strict=True))
        if y and None not in n
    }
    seasons = any(y and y[1] for y in years)
    texts = ["" if "" in row[1:] and year(row[0]) else " ".join(row).strip() for row in rows]
    if parts == ("yearday",):
        for i, (first, place) in known.items():
            day = forms.day_number(first, 1, 1) + place - 1
            inside = place > 0 and day <= forms.day_number(first, 12, 31) and not seasons
            texts[i] = forms.iso(day) if inside else f"day {place} of {rows[i][0]}"
        return texts, []
    start, doubt = _season_start(known, steps, parts[0], seasons)
    for i, (first, place) in known.items():
        texts[i] = _LAYOUTS[parts].format(first + (place < start), *numbers[i])
    return texts, [doubt.format(repr(names["year"]))] if doubt else []


def _season_start(
    known: Mapping[int, tuple[int, int]], steps: Sequence[tuple[int, int]], part: str, seasons: bool
) -> tuple[int, str | None]:
    """Return the week or month with which each labelled year starts, and any doubt of it."""
    by_year = defaultdict(list)
    for first, place in dict.fromkeys(known.values()):
        by_year[first].append(place)
    spans = [span for places in by_year.values() if (span := wrap(places))]
    usual = _SEASON_STARTS[part]
    starts = [start for start, _ in spans] + [usual] * (seasons and part == "week")
    start = max(min(starts, default=usual), max((end + 1 for _, end in spans), default=0))
    # Rows that run through that place under one label show that no season starts there.
    crossed = any(
        known[a][0] == known[b][0] and {known[a][1], known[b][1]} == {start - 1, start}
        for a, b in steps
        if a in known and b in known
    )
    if seasons and crossed and part == "quarter":  # A financial year numbers its own quarters.
        return 0, (
            "The quarters run from 1 to 4 in each year of {}, so they were dated as those of its "
            "first calendar year. For their true dates, add a column of dates."
        )
    if seasons:
        doubt = (
            f"The seasons in {{}} were taken to start with {part} {start} of the calendar, so "
            f"earlier {part}s fall in their second year. If that is wrong, add a column of dates."
        )
        return start, doubt if crossed else None
    shuffled = any(not wrap(p) and p not in (sorted(p), sorted(p)[::-1]) for p in by_year.values())
    if not spans or crossed or shuffled or (part == "week" and not 14 <= start <= 48):
        return 0, None
    return start, (
        f"The {part}s start again at 1 while {{}} stays the same, so that was read as the first "
        f"year of a season from {part} {start}. If that is wrong, give each row its calendar year."
    )


def wrap(places: Sequence[int]) -> tuple[int, int] | None:
    """Return the first and last of weeks or months that run across one new year, as 40 to 39."""
    if 2 * sum(b < a for a, b in pairwise(places)) > len(places) - 1:
        places = places[::-1]
    restarts = [b for a, b in pairwise(places) if b < a]
    once = len(places) > 2 and restarts in ([1], [2]) and places[-1] < places[0]
    return (places[0], places[-1]) if once else None
