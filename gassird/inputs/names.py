"""Matching the names that people type to those in a file."""

import difflib
from collections.abc import Collection

from gassird._text import listed, plain
from gassird.exceptions import DataError

_SAME_COUNTRY = (
    ("US", "USA", "United States", "United States of America"),
    ("UK", "United Kingdom", "The United Kingdom", "Great Britain"),
    ("Korea, South", "South Korea", "Republic of Korea", "Korea"),
    ("Czechia", "Czech Republic"),
    ("Burma", "Myanmar"),
    ("Russia", "Russian Federation"),
    ("Vietnam", "Viet Nam"),
    ("Turkey", "Türkiye"),
    ("Cote d'Ivoire", "Ivory Coast"),
)


def find(wanted: str, names: Collection[str], what: str, option: str) -> str:
    """Return the one of `names` that is `wanted` but for case and punctuation, or suggest some."""
    if wanted in names:
        return wanted
    key, keys = plain(wanted), {name: plain(name) for name in names}
    same = [name for name in names if keys[name] == key]
    if len(same) == 1:
        return same[0]
    others = {plain(n) for group in _SAME_COUNTRY if key in map(plain, group) for n in group}
    close = difflib.get_close_matches(key, set(keys.values()), n=4, cutoff=0.7)
    near = [
        *same,
        *(name for name in names if keys[name] in others),
        *(name for match in close for name in names if keys[name] == match),
        *(name for name in names if key and set(key.split()) <= set(keys[name].split())),
    ]
    hint = (
        f"Did you mean {listed([*map(repr, dict.fromkeys(near))], 6)}?"
        if near
        else f"There are {listed([*map(repr, names)])}."
    )
    raise DataError(f"There is no {what} {wanted!r}. {hint} Give the name with {option}.")
