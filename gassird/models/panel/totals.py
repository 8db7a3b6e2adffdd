"""A weighted total of a panel's counts, whose growth is the common surprise."""

from typing import NamedTuple

import numpy as np

from gassird._types import Array
from gassird.models.panel.sample import Sample, each

_POWER = 0.75  # A series' share of the total grows as this power of its size.
MEMORY = 0.85  # The size of a shock is remembered by this factor at each step.


class Totals(NamedTuple):
    """Sums by date over the series that were running on that date and the one before."""

    now: Array  # of the weighted counts
    before: Array  # of those one step earlier
    now_squared: Array
    product: Array
    before_squared: Array
    weight: Array
    running: Array
    seen: Array  # how many series have a count

    @classmethod
    def of(cls, sample: Sample, n_jobs: int | None = 1) -> "Totals":
        """Add up the panel, a block at a time."""
        blocks = ((sample.take(rows),) for rows in sample.blocks())
        return cls(*np.sum(each(_sums, blocks, n_jobs), axis=0))

    @property
    def _half(self) -> Array:
        return np.where(self.running > 0, 0.5 * self.weight / np.maximum(self.running, 1), 1)

    @property
    def growth(self) -> Array:
        """The ratio of each total to the one before. Half a count keeps it finite."""
        return (self.now + self._half) / (self.before + self._half)

    @property
    def level(self) -> Array:
        """The log of the common level, around 0; NaN where no series has a count."""
        level = np.where(self.seen > 0, np.cumsum(np.log(self.growth)), np.nan)
        return level - np.nanmean(level)

    @property
    def noise(self) -> float:
        """The variance that the series' own surprises have lately given the level."""
        rest = self.now_squared - 2 * self.growth * self.product
        rest = np.maximum(rest + self.growth**2 * self.before_squared, 0)
        recent = (self.running > 0) * MEMORY ** np.arange(len(rest))[::-1]
        # A difference of two counts has the noise of both.
        relative = 0.5 * rest / ((self.now + self.growth * self.before) / 2 + self._half) ** 2
        return float(recent @ relative / max(recent.sum(), 1e-300))

    @property
    def together(self) -> bool:
        """Whether the total moves clearly more than independent series would make it."""
        apart = self.now_squared - 2 * self.product + self.before_squared
        used = (apart > 1e-12 * self.now_squared) & (self.running > 2)
        ratio = (self.now - self.before)[used] ** 2 / apart[used]
        return len(ratio) > 2 and bool(ratio.mean() > 1.1 + 4 / np.sqrt(len(ratio)))


def _sums(sample: Sample) -> Array:
    counts = sample.comparable()
    seen, steps = ~np.isnan(counts), np.arange(counts.shape[1])
    weight = ((np.nansum(counts, axis=1) + 0.5) / np.maximum(seen.sum(axis=1), 1)) ** (_POWER - 1)
    filled = counts * weight[:, None]
    # Bridging a gap keeps it from leaving a lasting error in the level.
    for i in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
        filled[i] = np.interp(steps, steps[seen[i]], filled[i, seen[i]], np.nan, np.nan)
    both = ~np.isnan(filled[:, 1:] + filled[:, :-1])
    now, before = np.where(both, filled[:, 1:], 0), np.where(both, filled[:, :-1], 0)
    sums = np.zeros((len(Totals._fields), len(steps)))
    parts = now, before, now**2, now * before, before**2, weight[:, None] * both, both
    sums[:-1, 1:], sums[-1] = [part.sum(axis=0) for part in parts], seen.sum(axis=0)
    return sums
