"""Simulated paths that are made on demand, a block of targets at a time.

A stored forecast whose paths are too many to keep names `Paths` and the functions of this module
and of `groups` that remake them, so those must keep their names and arguments.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from gassird._checks import warn
from gassird._core.simulation.ranks import at_ranks
from gassird._types import Array
from gassird.exceptions import ForecastWarning
from gassird.forecasting.tables import ranks

HELD = 20_000_000  # Paths of up to so many counts are kept, and so are so many quantiles.
BLOCK = 4_000_000  # counts
MAX_PATHS = 200_000_000  # counts that may be asked for at once
_T = TypeVar("_T")

Rates: TypeAlias = Mapping[str, Array] | Callable[[], Mapping[str, Array]]


class Block(NamedTuple):
    """The simulated future of some targets."""

    counts: Array  # by target, step and repetition
    first_mean: Array | None = None  # each target's exact mean at the first step, if it is known
    notes: Sequence[str] = ()  # Each distinct one is given once, as a ForecastWarning.
    rates: Rates = dict  # by step and repetition; only where one block holds every target

    def mean(self) -> Array:
        """Return the mean by target and step."""
        mean = self.counts.mean(axis=-1)
        if self.first_mean is not None:
            mean[:, 0] = self.first_mean
        return mean


Simulate: TypeAlias = Callable[[slice], Block | Array]


class Paths:
    """Counts by target, step and repetition. `ForecastResults._from_blocks` tells the rules."""

    def __init__(
        self,
        simulate: Simulate,
        shape: tuple[int, int, int],
        block: int | None = None,
        n_jobs: int = 1,
    ) -> None:
        self.simulate, self.shape, self.n_jobs = simulate, shape, n_jobs
        self.block = max(BLOCK // (shape[1] * shape[2]), 1) if block is None else block
        self.notes: list[str] = []
        self._whole: Block | None = None
        self._moments: tuple[Array, Array] | None = None
        self._ranked: dict[int, Array] = {}

    @classmethod
    def of(cls, block: Block) -> Self:
        """Wrap paths that exist already."""
        self = cls(partial(_given, block), block.counts.shape, len(block.counts))
        self._whole = block
        return self

    @property
    def size(self) -> int:
        """The number of counts in all."""
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def held(self) -> bool:
        """Whether the paths stay in memory once they are made."""
        return self.size <= HELD or self.block >= self.shape[0]

    def each(
        self, reduce: Callable[[slice, Block], _T], wanted: Array | None = None
    ) -> Iterator[_T]:
        """Yield what `reduce` makes of each block that has a `wanted` target, in order."""
        if self.held:
            return iter([reduce(slice(0, self.shape[0]), self.whole())])
        return self._each(reduce, wanted)

    def _each(
        self, reduce: Callable[[slice, Block], _T], wanted: Array | None = None
    ) -> Iterator[_T]:
        count = self.shape[0]
        wanted = np.arange(count) if wanted is None else wanted
        starts = (np.unique(wanted // self.block) * self.block).tolist()
        blocks = [slice(start, min(start + self.block, count)) for start in starts]
        task = partial(_reduced, self.simulate, reduce)
        done: Any = map(task, blocks)
        if self.n_jobs != 1 and len(blocks) > 1:
            from joblib import Parallel, delayed

            pool = Parallel(self.n_jobs, prefer="threads", return_as="generator")
            done = pool(delayed(task)(rows) for rows in blocks)
        for notes, result in done:
            self._hear(notes)
            yield result

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        """Yield each block with its targets' positions."""
        return self.each(_as_is)

    def gathered(self, reduce: Callable[[Array, Array], Array], wanted: Array) -> Array:
        """Return a row for each `wanted` target, which `reduce` makes of positions and counts."""
        distinct, back = np.unique(wanted, return_inverse=True)
        return np.concatenate(list(self.each(partial(_chosen, reduce, distinct), distinct)))[back]

    def _hear(self, notes: Sequence[str]) -> None:
        for note in notes:
            if note not in self.notes:
                warn(note, ForecastWarning)
                self.notes.append(note)

    def whole(self) -> Block:
        """Return every target's paths in one block."""
        if self._whole is not None:
            return self._whole
        self.require_room()
        if self.block >= self.shape[0]:
            whole = next(self._each(_as_is))[1]
        else:
            whole = Block(np.empty(self.shape), first := np.empty(self.shape[0]))
            for rows, block in self._each(_as_is):
                whole.counts[rows], first[rows] = block.counts, block.mean()[:, 0]
        if self.held:
            self._whole = whole
        return whole

    def require_room(self, targets: int | None = None, size: int | None = None) -> None:
        """Refuse to make more paths at once than the limit allows. The default is all of them."""
        targets, steps, size = targets or self.shape[0], self.shape[1], size or self.shape[2]
        if targets * steps * size > MAX_PATHS and not self.held:
            raise ValueError(
                f"The paths of {targets:,} targets, {steps:,} steps and {size:,} repetitions hold "
                f"{targets * steps * size:,} counts, past the limit of {MAX_PATHS:,}. Take some "
                "targets' paths, as in aggregate({name: [name] for name in some}).paths, or "
                "forecast with fewer repetitions."
            )

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the variance, by target and step."""
        if self._moments is None:
            mean, variance = zip(*self.each(_moments), strict=True)
            self._moments = np.concatenate(mean), np.concatenate(variance)
        return self._moments

    def mean(self) -> Array:
        """Return a new array of the means, by target and step."""
        return self.whole().mean() if self.held else self.moments()[0].copy()

    def quantiles(self, levels: Array, spare: Sequence[float] = ()) -> Array:
        """Return quantiles by level, target and step.

        Making and sorting the paths is the cost, so the `spare` levels are kept for later.
        """
        wanted, cells = ranks(levels, self.shape[2]).tolist(), self.shape[0] * self.shape[1]
        found = self._ranked
        if new := set(wanted) - set(found):
            more = set(ranks(np.array(spare), self.shape[2]).tolist()) - set(found)
            order = sorted(new | more if len(new | more | set(found)) * cells <= HELD else new)
            values = np.empty((len(order), *self.shape[:2]))
            moments = np.empty((2, *self.shape[:2]))
            also = self._moments is None and not self.held
            for rows, picked, both in self.each(partial(_picked, order, also)):
                values[:, rows], moments[:, rows] = picked, both
            if also:
                self._moments = moments[0], moments[1]
            found = found | dict(zip(order, values, strict=True))
            if len(found) * cells <= HELD:
                self._ranked = found
        return np.array([found[rank] for rank in wanted]).reshape(len(wanted), *self.shape[:2])

    def quantiles_of(self, levels: Array, wanted: Array) -> Array:
        """Return quantiles by `wanted` target, step and level, from those targets' blocks alone."""
        order = ranks(levels, self.shape[2]).tolist()
        if set(order) <= set(self._ranked):
            return np.stack([self._ranked[rank][wanted] for rank in order], axis=-1)
        return self.gathered(partial(_ordered, order), wanted)

    def mapped(self, change: Callable[[slice, Block], Block], steps: int) -> "Paths":
        """Return the paths that `change` makes of each block, when they are needed."""
        shape = self.shape[0], steps, self.shape[2]
        if self.held:
            return self._derived(partial(_changed_whole, self, change), shape, self.shape[0])
        return self._derived(
            partial(_changed, self.simulate, change), shape, self.block, self.n_jobs
        )

    def summed(self, groups: Sequence[Array]) -> "Paths":
        """Return the sums over each group of targets' positions, when they are needed."""
        shape = len(groups), *self.shape[1:]
        # Each block of groups may cost a pass over all the paths, so the blocks are large.
        block = max(HELD // (shape[1] * shape[2]), 1)
        return self._derived(partial(_sums, self, groups), shape, block)

    def _derived(self, *arguments: Any) -> "Paths":
        derived = Paths(*arguments)
        derived.notes = self.notes  # Each warning is given once, whichever meets it first.
        return derived

    def complete_notes(self) -> list[str]:
        """Return the notes of every block, which takes a pass over them if none was made."""
        if self.held:
            self.whole()
        else:
            self.moments()
        return self.notes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moments": None, "_ranked": {}}


def _block(made: Block | Array) -> Block:
    return made if isinstance(made, Block) else Block(made)


def _given(block: Block, rows: slice) -> Block:
    return block


def _as_is(rows: slice, block: Block) -> tuple[slice, Block]:
    return rows, block


def _reduced(
    simulate: Simulate, reduce: Callable[[slice, Block], _T], rows: slice
) -> tuple[Sequence[str], _T]:
    block = _block(simulate(rows))
    return block.notes, reduce(rows, block)


def _chosen(
    reduce: Callable[[Array, Array], Array], wanted: Array, rows: slice, block: Block
) -> Array:
    own = wanted[(wanted >= rows.start) & (wanted < rows.stop)]
    return reduce(own, block.counts[own - rows.start])


def _ordered(order: list[int], positions: Array | None, counts: Array) -> Array:
    return at_ranks(counts, order)


def _moments(rows: slice, block: Block) -> tuple[Array, Array]:
    return block.mean(), block.counts.var(axis=-1)


def _picked(order: list[int], moments: bool, rows: slice, block: Block) -> tuple[slice, Array, Any]:
    picked = np.moveaxis(_ordered(order, None, block.counts), -1, 0)
    return rows, picked, _moments(rows, block) if moments else np.nan


def _changed(simulate: Simulate, change: Callable[[slice, Block], Block], rows: slice) -> Block:
    block = _block(simulate(rows))
    return change(rows, block)._replace(notes=block.notes)


def _changed_whole(paths: Paths, change: Callable[[slice, Block], Block], rows: slice) -> Block:
    return change(rows, paths.whole())._replace(notes=())


def _sums(paths: Paths, groups: Sequence[Array], rows: slice) -> Block:
    groups = groups[rows]
    total = Block(np.zeros((len(groups), *paths.shape[1:])), first := np.zeros(len(groups)))
    members = np.concatenate(groups)
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    for touched, counts, means in paths.each(partial(_shares, members, owners), members):
        total.counts[touched] += counts
        first[touched] += means
    return total


def _shares(members: Array, owners: Array, rows: slice, block: Block) -> tuple[Array, Array, Array]:
    """Return the groups that have members in this block, and those members' sums."""
    from scipy import sparse

    inside = (members >= rows.start) & (members < rows.stop)
    touched, owner = np.unique(owners[inside], return_inverse=True)
    entries = np.ones(len(owner)), (owner, members[inside] - rows.start)
    adding = sparse.csr_array(entries, shape=(len(touched), len(block.counts)))
    counts = adding @ block.counts.reshape(len(block.counts), -1)
    return touched, counts.reshape(-1, *block.counts.shape[1:]), adding @ block.mean()[:, 0]
