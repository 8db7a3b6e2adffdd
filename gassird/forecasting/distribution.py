"""The distribution of a count one step ahead, for every family at once."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from gassird._types import Array

# Below this, the negative binomial's own formulas are less exact than the Poisson limit.
_TINY_DISPERSION = 1e-14


class Counts(NamedTuple):
    """Zero with probability `inflation`, else negative binomial with mean `mu`."""

    mu: Array
    dispersion: float
    inflation: float

    @property
    def mean(self) -> Array:
        """The expected count."""
        return (1 - self.inflation) * self.mu

    @property
    def variance(self) -> Array:
        """The count's variance."""
        with np.errstate(over="ignore"):
            return self.mean * (1 + (self.dispersion + self.inflation) * self.mu)

    def tails(self, y: Array) -> tuple[Array, Array]:
        """Return P(count <= y) and P(count > y), each exact when small; smooth in y above -1."""
        shape = np.maximum(y + 1, 1e-300)
        if self.dispersion < _TINY_DISPERSION:
            below, above = special.gammaincc(shape, self.mu), special.gammainc(shape, self.mu)
        else:
            size, share = 1 / self.dispersion, self.dispersion * self.mu
            share = share / (1 + share)
            below, above = special.betaincc(shape, size, share), special.betainc(shape, size, share)
        keep = 1 - self.inflation
        return np.where(y <= -1, 0, self.inflation + keep * below), np.where(
            y <= -1, 1, keep * above
        )

    def quantile(self, level: float) -> Array:
        """Return the smallest count whose cumulative probability reaches `level`."""
        if level <= self.inflation:
            return 0 * self.mu
        level = (level - self.inflation) / (1 - self.inflation)
        if self.dispersion < _TINY_DISPERSION:
            return stats.poisson.ppf(level, self.mu)
        return stats.nbinom.ppf(level, 1 / self.dispersion, 1 / (1 + self.dispersion * self.mu))
