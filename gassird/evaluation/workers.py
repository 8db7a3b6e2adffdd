"""Run tasks through joblib, and bring their warnings and errors home as plain text."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from gassird import exceptions
from gassird._checks import warn
from gassird._progress import progress_bar
from gassird.inputs.timeline import label

# The name of a warning's or an error's class, and its message.
Remark = tuple[str, str]

_BAR_DELAY = 2
# What joblib and Dask raise when a worker process dies. Dask is optional, so we go by name.
_DEATHS = ("TerminatedWorkerError", "KilledWorker")
_DIED = (
    "WorkerDied",
    "Its worker process died, and did so again when it ran alone. It may have run out of memory "
    "or crashed in compiled code. Fit it by itself to see why.",
)
# If this many items kill their workers before any has finished, the items are not the cause.
_MAX_DEATHS = 8


class _Listener:
    """Sends each warning to the list of the thread that gave it.

    `warnings.catch_warnings` changes the whole process, so threads must share one.
    """

    def __init__(self) -> None:
        self.lock, self.local, self.stack = threading.Lock(), threading.local(), ExitStack()
        self.users = 0

    def show(self, message: Any, category: type[Warning], *where: Any) -> None:
        heard = getattr(self.local, "heard", None)
        if heard is None:
            self.shown(message, category, *where)
        elif (remark := (category.__name__, str(message))) not in heard:
            heard.append(remark)

    def join(self) -> None:
        with self.lock:
            if not self.users:
                self.stack.enter_context(warnings.catch_warnings())
                for category in (UserWarning, RuntimeWarning, FutureWarning):
                    warnings.simplefilter("always", category)
                self.shown, warnings.showwarning = warnings.showwarning, self.show  # type: ignore
            self.users += 1

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.stack.close()


_LISTENER = _Listener()


@contextmanager
def gathering() -> Iterator[list[Remark]]:
    """Collect this thread's distinct warnings, and show none."""
    heard: list[Remark] = []
    outer = getattr(_LISTENER.local, "heard", None)
    _LISTENER.join()
    _LISTENER.local.heard = heard
    try:
        yield heard
    finally:
        _LISTENER.local.heard = outer
        _LISTENER.leave()


def cause(error: Exception) -> Remark:
    """Describe an error."""
    return type(error).__name__, str(error)


@dataclass(frozen=True)
class Task:
    """`work` gives a result for each of `items`; `lost` gives one for an item and its failure."""

    work: Callable[[Sequence[Any]], list[Any]]
    items: Sequence[Any]
    lost: Callable[[Any, Remark], Any]

    def do(self, number: int) -> tuple[int, list[Any]]:
        """Do the work, and return it with a number by which the caller knows this task."""
        return number, self.work(self.items)


def run(
    tasks: Iterable[Task], n_jobs: int | None, *, total: int, unit: str, progress: bool
) -> Iterator[Any]:
    """Yield the result of each item, in order. Tasks are drawn only as workers need them.

    If a worker dies, finished work is kept and the rest runs again. An item that kills its worker
    even when it runs alone gets the result of its task's `lost`.
    """
    ready, turn = {}, 0
    with progress_bar(
        total=total, unit=unit, delay=_BAR_DELAY, leave=False, disable=not progress
    ) as bar:
        for number, results in _Runner(tasks, n_jobs):
            bar.update(len(results))
            ready[number] = results
            while turn in ready:
                yield from ready.pop(turn)
                turn += 1


class _Runner:
    """Yields each task's number and results as it finishes, and outlives its workers."""

    def __init__(self, tasks: Iterable[Task], n_jobs: int | None) -> None:
        self.waiting, self.n_jobs = enumerate(tasks), n_jobs
        self.running: dict[int, Task] = {}
        # joblib draws tasks from a thread of its own, which may outlast a broken pool.
        self.lock, self.pool = threading.Lock(), 0
        self.deaths, self.any_finished = 0, False

    def __iter__(self) -> Iterator[tuple[int, list[Any]]]:
        while True:
            try:
                for number, results in self._parallel(self._drawn(self.pool)):
                    del self.running[number]
                    self.any_finished = True
                    yield number, results
                return
            except Exception as error:
                if type(error).__name__ not in _DEATHS:
                    raise
            with self.lock:
                self.pool += 1
            for number in list(self.running):
                yield number, self._rescued(self.running.pop(number))

    def _drawn(self, pool: int) -> Iterator[tuple[int, Task]]:
        while True:
            with self.lock:
                if pool != self.pool or (drawn := next(self.waiting, None)) is None:
                    return
                self.running[drawn[0]] = drawn[1]
            yield drawn

    def _parallel(self, tasks: Iterable[tuple[int, Task]]) -> Iterable[tuple[int, list[Any]]]:
        import joblib

        backend = joblib.parallel.get_active_backend()[0]
        if type(backend).__name__ == "DaskDistributedBackend":
            return _on_dask(backend, tasks)
        try:
            parallel = joblib.Parallel(self.n_jobs, return_as="generator_unordered", batch_size=1)
        except ValueError:  # the multiprocessing backend returns lists only
            parallel = joblib.Parallel(self.n_jobs, batch_size=1)
        return parallel(joblib.delayed(task.do)(number) for number, task in tasks)

    def _alone(self, task: Task) -> list[Any] | None:
        """Run one task in a worker, with no other beside it. Return None if the worker dies."""
        try:
            [(_, results)] = self._parallel([(0, task)])
        except Exception as error:
            if type(error).__name__ not in _DEATHS:
                raise
            self.deaths += len(task.items) == 1
            if self.deaths >= _MAX_DEATHS and not self.any_finished:
                error.add_note("Every worker died. Run with n_jobs=1 to see the cause.")
                raise
            return None
        self.any_finished = True
        return results

    def _rescued(self, task: Task) -> list[Any]:
        """Run again a task that was unfinished when some worker died."""
        if (results := self._alone(task)) is not None:
            return results
        singles = [replace(task, items=[item]) for item in task.items]
        found = [self._alone(single) for single in singles] if len(singles) > 1 else [None]
        good = [item for item, own in zip(task.items, found, strict=True) if own]
        # An item's result may depend on the one before, as with warm starts.
        together = self._alone(replace(task, items=good)) if len(good) > 1 else None
        rest = iter(together or [own[0] for own in found if own])
        return [
            next(rest) if own else task.lost(item, _DIED)
            for item, own in zip(task.items, found, strict=True)
        ]


def _on_dask(backend: Any, tasks: Iterable[tuple[int, Task]]) -> Iterator[tuple[int, list[Any]]]:
    """Use the client directly: joblib's backend waits for ever for a task that Dask gave up."""
    from distributed import as_completed

    client, waiting, errors = backend.client, iter(tasks), []
    futures = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        # A task carries its data inside itself, as data scattered to a worker would die with it.
        options = backend.submit_kwargs | {"pure": False}
        futures.update(
            [client.submit(partial(task.do, i), **options) for i, task in islice(waiting, count)]
        )

    with backend.retrieval_context():
        submit(2 * max(backend.effective_n_jobs(-1), 1))
        for future in futures:
            try:
                done = future.result()
            except Exception as error:
                errors.append(error)  # The tasks that are under way may still finish.
                continue
            submit(0 if errors else 1)
            yield done
    if errors:
        raise errors[0]


def report(failures: pd.DataFrame, heard: pd.DataFrame, key: str, total: int, who: str) -> None:
    """Warn once of the failures, and once for each class of warning, by the rows' `key`."""
    if len(failures):
        first = failures.iloc[0]
        warn(
            f"{who} failed for {failures[key].nunique():,} of {total:,} {key}s, which .failures "
            f"lists. The first is {_where(first, key)}, with {first['error']}: {first['message']}",
            exceptions.ForecastWarning,
        )
    for name, rows in heard.groupby("category", sort=False):
        ours = name in exceptions.__all__
        warn(
            f"{who} gave {name}s for {rows[key].nunique():,} of {total:,} {key}s, which .warnings "
            f"lists. The first is {_where(rows.iloc[0], key)}: {rows['message'].iloc[0]}",
            getattr(exceptions, name) if ours else exceptions.GassirdWarning,
        )


def _where(row: pd.Series, key: str) -> str:
    return label(row[key]) + (f" for {row['target']!r}" if pd.notna(row.get("target")) else "")


def fitted(made: Any) -> Any:
    """Return something that forecasts, from what a user's callable returned."""
    if hasattr(made, "get_forecast"):
        return made
    if not hasattr(made, "fit"):
        raise TypeError(
            f"The callable returned a {type(made).__name__}, not a gassird model. Write it like "
            "`lambda data: gassird.GAS(data)`."
        )
    return made.fit()


def converged(results: Any) -> bool:
    """Whether a search or a sampler has converged. What needs neither has."""
    retvals = getattr(results, "mle_retvals", None)
    return bool(retvals["converged"] if retvals else getattr(results, "converged", True))


def check_callable(model: Any, name: str) -> None:
    """Refuse a model where a way to make one is needed."""
    if not callable(model):
        raise ValueError(
            f"{name} must be a callable that makes a model from data, not a "
            f"{type(model).__name__}. Give a class such as gassird.SIRD, or a function such as "
            "`lambda y: gassird.GAS(y, family='negbin')`."
        )
