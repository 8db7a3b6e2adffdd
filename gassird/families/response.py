"""How an equation responds to a count: its family, link, scaling and update."""

from functools import lru_cache
from typing import NamedTuple

from gassird._checks import one_of
from gassird.families.base import SCALINGS, Family
from gassird.families.links import LINKS, Link
from gassird.families.registry import FAMILIES


class Response(NamedTuple):
    """A family with options that it can take."""

    family: Family
    link: Link
    scaling: str
    conjugate: bool

    @classmethod
    def of(
        cls,
        family: str = "poisson",
        scaling: str = "fisher",
        link: str | None = None,
        update: str = "linear",
    ) -> "Response":
        """Look users' options up, and refuse those that do not exist or do not go together."""
        try:
            return cls._of(family, scaling, link, update)
        except TypeError:  # such as a list, which the cache cannot hold
            return cls._of.__wrapped__(family, scaling, link, update)

    @staticmethod
    @lru_cache
    def _of(family: str, scaling: str, link: str | None, update: str) -> "Response":
        found = FAMILIES[one_of(family, "family", FAMILIES)]
        one_of(scaling, "scaling", SCALINGS)
        link = found.links[0] if link is None else one_of(link, "link", LINKS)
        conjugate = one_of(update, "update", ("linear", "conjugate")) == "conjugate"
        for name, value, allowed in (
            ("link", link, found.links),
            ("scaling", scaling, found.scalings),
        ):
            if value not in allowed:
                raise ValueError(
                    f"family={family!r} cannot take {name}={value!r}. Use "
                    f"{' or '.join(map(repr, allowed))}."
                )
        if scaling == "log-ratio" and (conjugate or link != "log"):
            option = "update='conjugate'" if conjugate else f"link={link!r}"
            raise ValueError(
                f"scaling='log-ratio' is a step of the log mean and not a score, so it cannot go "
                f"with {option}. Use scaling='fisher', 'sqrt-fisher' or 'unit'."
            )
        return Response(found, LINKS[link], scaling, conjugate)
