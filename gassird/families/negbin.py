"""The negative binomial distribution whose variance is quadratic in the mean."""

import numpy as np
from scipy import special, stats

from gassird._core.families.negbin import FUNCTIONS
from gassird._types import Array
from gassird.families.base import DISPERSION, Counts, Family, Sample
from gassird.families.poisson import Poisson

# Below this, the negative binomial's own formulas are less exact than the Poisson limit.
_TINY_DISPERSION = 1e-14


class NegativeBinomial(Family):
    """Counts with the variance mu (1 + dispersion * mu)."""

    name, functions, dispersion = "negbin", FUNCTIONS, DISPERSION
    whole, contains, first_order = False, ("poisson",), True

    def variance(self, counts: Counts) -> Array:
        return counts.mu * (1 + counts.dispersion * counts.mu)

    def start(self, sample: Sample) -> tuple[float, float]:
        mean, variance = sample.local_moments()
        excess = np.add.reduce((variance - mean) / np.square(mean + 1)) / max(
            np.count_nonzero(mean), 1
        )
        return max(excess, 0.1 / (1 + sample.mean)), 0.0

    def dispersion_floor(self, sample: Sample) -> float:
        return 0.1 / sample.mean

    def tails(self, counts: Counts, y: Array) -> tuple[Array, Array]:
        tiny = counts.dispersion < _TINY_DISPERSION
        if np.all(tiny):
            return Poisson().tails(counts, y)
        shape, size = np.maximum(y + 1, 1e-300), 1 / np.maximum(counts.dispersion, _TINY_DISPERSION)
        share = counts.mu / (size + counts.mu)
        return special.betaincc(shape, size, share), special.betainc(shape, size, share)

    def quantile(self, counts: Counts, level: float) -> Array:
        # scipy takes the probability of a success, which loses digits as it nears 1.
        plain = counts.dispersion * counts.mu < 1e-9
        size = 1 / np.where(plain, 1, counts.dispersion)
        found = stats.nbinom.ppf(level, size, size / (size + counts.mu))
        return np.where(plain, Poisson().quantile(counts, level), found) if plain.any() else found
