"""Spread tasks over the workers that joblib is set to use, unless they are too small to repay it.

A task's result depends on the task alone, so where it runs never changes a bit of the answer.
That is also the remedy for all that can go wrong on a worker: the task is run again.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, TypeVar

import joblib

from mlsaa import _checks
from mlsaa._progress import warn
from mlsaa.workers._agreement import agree
from mlsaa.workers._crew import Crew, Pass, bundle_size
from mlsaa.workers._dask import DaskCrew, can_address
from mlsaa.workers._pace import Pace
from mlsaa.workers._parcels import Rehearsal
from mlsaa.workers._processes import LocalCrew, stop_all
from mlsaa.workers._tasks import Done, Failed, describe, run_bundle, timed

Task = TypeVar("Task")
Result = TypeVar("Result")

# Seconds of remaining work that repay sending tasks to a running pool, and starting one.
_WORTH_SENDING = 0.04
_WORTH_STARTING = 2.0
_WORTH_ASKING = 0.003  # The same for tasks whose data a running pool holds, or will need again.
_PLAINLY_LARGE = 2**22  # So many steps take milliseconds, and go to a running pool untimed.
_LEAST_BUNDLE, _MOST_BUNDLE = 0.06, 0.2  # The seconds of small tasks that share a trip by joblib.
_COPIED = (
    "Workers get a pickled copy of each callback and of all that it refers to. Make locks, open "
    "files, connections and other state inside the callback, or pass workers=1."
)
_STALE = (
    "Workers import your modules for themselves, so they miss a global that was set after the "
    "import, or a module that was reloaded. Pass such values to the callback, as functools.partial "
    "does, take all randomness from its arguments, or pass workers=1."
)
_pool_started = False


def check_workers(workers: int | None) -> int | None:
    if workers is None:
        return None
    count = _checks.number("workers", workers)
    if count == 0 or not count.is_integer():
        raise ValueError(
            f"workers must be a whole number other than 0, or None for the default, not {workers}. "
            "As in joblib, -1 means all cores, and -2 all but one."
        )
    return int(count)


def spread(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    sizes: Sequence[float],
    workers: int | None,
) -> Iterator[Result]:
    """Yield ``function(task)`` for each task, in order. ``sizes`` gives their relative work."""
    with closing(Pool(workers)) as pool:
        yield from in_order(pool.run(function, tasks, sizes))


def in_order(arrivals: Iterable[Done[Result]]) -> Iterator[Result]:
    early: dict[int, Result] = {}
    due = 0
    for done in arrivals:
        early[done.number] = done.result
        while due in early:
            yield early.pop(due)
            due += 1


class Pool:
    """One call's use of workers. It remembers how long its tasks take. `close` it afterwards."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers
        self._confined = workers == 1  # To this process.
        self._inline_seconds = 0.0
        self._paces: dict[Hashable, Pace] = defaultdict(Pace)
        self._crew: Crew | None = None
        self._checked: set[Hashable] = set()  # The kinds of which a task has given the same here.

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, (self._workers,)

    def close(self) -> None:
        """Stop what is under way, and free what the workers hold. The pool can still be used."""
        if self._crew is not None:
            self._crew.close()

    def run(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        sizes: Sequence[float],
        kind: Hashable = None,
        least: float = 0.0,
    ) -> Iterator[Done[Result]]:
        """Yield each task's result as soon as it is ready, in any order.

        Tasks that recur on `Held` data name their ``kind``, which is timed by itself. They stay
        here unless each takes over ``least`` seconds.
        """
        left, rest, pace = dict(enumerate(tasks)), float(sum(sizes)), self._paces[kind]
        count = 1 if self._confined or len(tasks) < 2 else self._backend[1]
        if kind is None:
            pace.restart()
        for number, size in enumerate(sizes):
            if count > 1 and len(left) > 1 and self._repays(kind, least, rest, len(left)):
                before = len(left)
                failure = yield from self._send(function, left, sizes, pace, kind)
                if failure is not None:
                    yield from self._recover(function, left, failure)
                if self._confined or len(left) < before:  # If not, the workers were engaged.
                    count = 1
            if number in left:
                done, rest = timed(function, number, left.pop(number)), rest - size
                self._inline_seconds += done.seconds
                pace.note(done.seconds, size)
                yield done

    @cached_property
    def _backend(self) -> tuple[Any, int]:
        return _choose(self._workers)  # Counting the cores reads files.

    def _repays(self, kind: Hashable, least: float, work: float, tasks: int) -> bool:
        pace = self._paces[kind]
        if (seconds := tasks * pace.seconds(work / tasks)) < tasks * least:
            return False
        if not _is_local(self._backend[0]):
            return True  # The user has asked for it by name.
        if _pool_started and not pace.timings and work >= tasks * _PLAINLY_LARGE:
            return True
        if _pool_started:
            return seconds > (_WORTH_SENDING if kind is None else _WORTH_ASKING)
        if seconds <= _WORTH_SENDING:
            return False
        if len(pace.timings) == 1 and pace.timings[0][0] < _WORTH_STARTING:
            return False
        return bool(self._workers or seconds + self._inline_seconds > _WORTH_STARTING)

    def _send(
        self,
        function: Callable[[Task], Result],
        left: dict[int, Task],
        work: Sequence[float],
        pace: Pace,
        kind: Hashable,
    ) -> Generator[Done[Result], None, Failed | None]:
        """Run tasks on workers and strike them from ``left``. Return the first failure, if any."""
        global _pool_started
        (backend, count), failures = self._backend, []
        try:
            if _is_local(backend):
                self._crew, _pool_started = self._crew or LocalCrew(backend, count), True
            elif kind is not None and can_address(backend):
                self._crew = self._crew or DaskCrew(backend)
            if self._crew is None:
                arrivals = _by_joblib(backend, count, function, left, work, pace)
            else:
                arrivals = Pass(self._crew, function, left, work, pace).run()
            with closing(arrivals):
                for done in arrivals:
                    if isinstance(done, Failed):
                        failures.append(done)
                    elif self._is_ours(function, left[done.number], done.result, kind):
                        del left[done.number]
                        yield done
                    else:
                        break
                else:
                    return min(failures, default=None)
        except Exception as error:
            self._confine(f"The work cannot be done on workers. {describe(error)}", error)
            return None
        if _is_local(backend):
            stop_all()  # New ones will import the modules as they now are on disk.
        self._confine("A callback gives other numbers on a worker than here.", remedy=_STALE)
        return None

    def _is_ours(
        self, function: Callable[[Task], Result], task: Task, result: Result, kind: Hashable
    ) -> bool:
        """Repeat here the first task of each kind that comes back, and compare the results."""
        if kind in self._checked or getattr(self._backend[0], "uses_threads", False):
            return True
        if agree(function(task), result):
            self._checked.add(kind)
        return kind in self._checked

    def _recover(
        self, function: Callable[[Task], Result], left: dict[int, Task], failure: Failed
    ) -> Iterator[Done[Result]]:
        """Repeat a task that failed. If the fault is the model's, this raises it with its trace."""
        if failure.error is not None:
            raise pickle.loads(failure.error)
        yield timed(function, failure.number, left.pop(failure.number))
        self._confine(f"A callback works in this process, but failed on a worker. {failure.text}")

    def _confine(self, cause: str, error: Exception | None = None, remedy: str = _COPIED) -> None:
        if self._workers is not None:
            raise ValueError(f"{cause}\n{remedy}") from error
        self._confined = True
        self.close()
        warn(f"{cause}\nThe run goes on inline, on one core. {remedy}")


def _choose(workers: int | None) -> tuple[Any, int]:
    """Return the backend that joblib's configuration asks for, and its number of workers."""
    backend, configured = joblib.parallel.get_active_backend()
    if backend.nesting_level and getattr(backend, "uses_threads", False):
        # Inside its own loops joblib turns to threads, on which callbacks would race. That loop
        # has the cores already, so more processes are started only for an explicit count.
        backend, configured = joblib.parallel.LokyBackend(nesting_level=backend.nesting_level), 1
    count = workers or configured or -1
    return backend, 1 if count == 1 else backend.effective_n_jobs(count)


def _is_local(backend: Any) -> bool:
    return isinstance(backend, joblib.parallel.LokyBackend)


def _by_joblib(
    backend: Any,
    count: int,
    function: Callable[[Task], Result],
    tasks: dict[int, Task],
    work: Sequence[float],
    pace: Pace,
) -> Generator[Done[Result] | Failed, None, None]:
    """Run tasks on any back end. All that a task needs travels with it."""
    rest, rate, room = sum(work[number] for number in tasks), pace.rate, -1.0
    least = min(_LEAST_BUNDLE * rate, rest / count)
    bundles: list[dict[int, Task]] = []
    for number, task in tasks.items():
        if work[number] > room:
            bundles.append({})
            room = bundle_size(rest, count, least, _MOST_BUNDLE * rate)
        bundles[-1][number] = task
        room, rest = room - work[number], rest - work[number]
    if not getattr(backend, "uses_threads", False):
        Rehearsal().dump((function, bundles[0]))
    streaming, failed = getattr(backend, "supports_return_generator", False), False
    pool = joblib.Parallel(
        count,
        backend,
        return_as="generator_unordered" if streaming else "list",
        batch_size=1,
        mmap_mode="c",  # Large arrays are shared until a callback writes to them.
    )
    # After a failure no more is sent, but what is under way is waited for and kept.
    wanted = takewhile(lambda _: not failed, bundles)
    for results in pool(map(joblib.delayed(partial(run_bundle, function)), wanted)):
        for done in results:
            if isinstance(done, Failed):
                failed = True
            else:
                pace.note(done.seconds, work[done.number])
            yield done
