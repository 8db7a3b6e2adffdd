"""What a family states about itself, and the distributions of a series' counts."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from gassird._checks import MAX_COUNT
from gassird._core.families.distribution import Distributions
from gassird._types import Array

# In the order of the compiled core's constants. All but the last are scores.
SCALINGS = ("fisher", "sqrt-fisher", "unit", "log-ratio")


class Parameter(NamedTuple):
    """One of a family's own parameters. The density exists from `low` to just below `end`."""

    name: str
    low: float
    high: float  # the greatest estimate
    end: float = np.inf


DISPERSION = Parameter("dispersion", 0.0, 1e6)


class Sample(NamedTuple):
    """The counts that a fit uses, for a family to choose its starting values from."""

    y: Array
    trials: Array  # NaN where the family has none
    mean: float

    def local_moments(self) -> tuple[Array, Array]:
        """Return a mean and a variance for each pair of neighbours, which share most of a level."""
        return 0.5 * (self.y[1:] + self.y[:-1]), 0.5 * np.square(self.y[1:] - self.y[:-1])


class Counts(NamedTuple):
    """The distribution of each count, given the counts before it.

    `mu` is the mean that the link gives, which leaves out any zero inflation.
    """

    family: "Family"
    mu: Array
    dispersion: Any = 0.0  # like the next two, a number or an array
    shape: Any = 0.0
    trials: Any = np.nan

    @property
    def mean(self) -> Array:
        """The expected count."""
        return self.family.mean(self)

    @property
    def variance(self) -> Array:
        """The count's variance."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.family.variance(self)

    def tails(self, y: Array) -> tuple[Array, Array]:
        """Return P(count <= y) and P(count > y), each exact when it is small."""
        below, above = self.family.tails(self, y)
        return np.where(y <= -1, 0, below), np.where(y <= -1, 1, above)

    def quantile(self, level: float) -> Array:
        """Return the smallest count whose cumulative probability reaches `level`."""
        return self.family.quantile(self, level)

    def rows(self, rows: Any) -> "Counts":
        """Return the distributions of some dates."""
        return Counts(self.family, *(v[rows] if np.ndim(v) else v for v in self[1:]))

    def state(self) -> tuple[Any, ...]:
        """Return plain data: the arrays, and then the family's name."""
        return *self[1:], self.family.name

    def compiled(self) -> Distributions:
        """Return the compiled family's view of these distributions."""
        return Distributions(self.family.functions, np.array(np.broadcast_arrays(*self[1:]), float))


class Family:
    """A distribution of counts around a mean. A subclass overrides what differs from here."""

    name: ClassVar[str]
    functions: ClassVar[Any]  # FUNCTIONS of its compiled module
    # Its own parameters, of which it has up to two. Only a dispersion from 0 up can vary in time.
    dispersion: ClassVar[Parameter | None] = None
    shape: ClassVar[Parameter | None] = None
    links: ClassVar[tuple[str, ...]] = ("log", "identity")  # the first is the default
    scalings: ClassVar[tuple[str, ...]] = SCALINGS
    whole: ClassVar[bool] = True  # whether it refuses fractional counts
    contains: ClassVar[tuple[str, ...]] = ()  # the families that are special cases of it
    wider: ClassVar[str | None] = None  # the family to suggest where counts vary too much
    first_order: ClassVar[bool] = False  # whether the shortcuts of first_order.pxd know it

    def mean(self, counts: Counts) -> Array:
        """Return the expected counts."""
        return counts.mu

    def variance(self, counts: Counts) -> Array:
        """Return the counts' variances."""
        raise NotImplementedError

    def start(self, sample: Sample) -> tuple[float, float]:
        """Return starting values of the dispersion and the shape."""
        return 0.0, 0.0

    def dispersion_floor(self, sample: Sample) -> float:
        """Return a dispersion that hardly matters. The search moves log(dispersion + this)."""
        return 0.1

    def tails(self, counts: Counts, y: Array) -> tuple[Array, Array]:
        """Return P(count <= y) and P(count > y). This default adds up the probabilities."""
        below, above = counts.compiled().tails(np.array(np.broadcast_to(y, counts.mu.shape), float))
        with np.errstate(invalid="ignore"):
            return below / (below + above), above / (below + above)

    def quantile(self, counts: Counts, level: float) -> Array:
        """Return the smallest counts whose cumulative probability reaches `level`, by bisection."""
        mean, spread = counts.mean, np.sqrt(counts.variance)
        # Cantelli's inequality brackets a quantile, with some room for approximate moments.
        low = np.fmax(np.floor(mean - 1.5 * spread * np.sqrt(1 / level - 1)) - 2, -1)
        high = np.minimum(
            np.ceil(mean + 1.5 * spread * np.sqrt(level / (1 - level))) + 1, MAX_COUNT
        )
        while (open_rows := np.flatnonzero(high - low > 1)).size:
            middle = np.floor(0.5 * (low + high))[open_rows]
            reached = counts.rows(open_rows).tails(middle)[0] >= level
            high[open_rows[reached]], low[open_rows[~reached]] = middle[reached], middle[~reached]
        return high

    def caution(self, counts: Counts) -> str | None:
        """Say if these fitted distributions are not to be trusted."""
        return None
