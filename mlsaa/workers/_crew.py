"""Give each task to a worker that holds its data, and send again whatever is lost."""

import pickle
import weakref
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any

from mlsaa.workers._pace import Pace
from mlsaa.workers._parcels import Packer, Parcel
from mlsaa.workers._shelf import Request, by_key
from mlsaa.workers._tasks import Done, Failed, Held, held_in

_SHARE = 0.5  # A bundle takes this much of a worker's part of what is left, so all end together.
_MOST_LOSSES = 2  # A task that is lost more often is taken to be what kills its workers.
_WORTH_MOVING = 1.0  # An idle worker takes over from a queue of more than so many least bundles.


class WorkerError(Exception):
    """The workers cannot do these tasks."""


def bundle_size(rest: float, count: int, least: float, most: float) -> float:
    """Return the work to send in one trip, when ``rest`` is left for ``count`` workers."""
    return min(max(_SHARE * rest / count, least), most)


class Worker(ABC):
    """One run's view of a worker, which has one request at a time."""

    def __init__(self) -> None:
        self.holds: dict[bytes, weakref.ref[Held[Any]]] = {}  # What should be on its shelf.

    @abstractmethod
    def send(self, request: Request) -> None:
        """Start on a request. If the worker has died, `receive` says so."""

    @abstractmethod
    def receive(self) -> bytes | None:
        """Return the shelf's answer, or None if the worker was lost."""


class Crew(ABC):
    """One run's workers."""

    packer = Packer()
    least: float  # The seconds of work that repay a trip.
    most: float  # The seconds of small tasks that may travel together.

    @abstractmethod
    def engage(self) -> list[Worker]:
        """Return the workers for a pass. There are none if another pass has them."""

    @abstractmethod
    def wait(self, busy: Sequence[Any]) -> Worker:
        """Return one of these workers, once it has answered or is lost."""

    @abstractmethod
    def release(self, workers: list[Any]) -> None:
        """End a pass, and any request that is under way."""

    @abstractmethod
    def close(self) -> None:
        """End any pass, and free all that the workers hold."""


class Pass:
    """One function on many tasks. ``work`` gives their sizes, by number."""

    def __init__(
        self,
        crew: Crew,
        function: Callable[[Any], Any],
        tasks: dict[int, Any],
        work: Sequence[float],
        pace: Pace,
    ) -> None:
        self._crew, self._function, self._work, self._pace = crew, Held(function), work, pace
        self._tasks = tasks.copy()
        self._parcels: dict[bytes, Parcel] = {}  # Of the values that several tasks need.
        self._uses = Counter(held.key for task in tasks.values() for held in held_in(task))
        self._uses[self._function.key] = len(tasks)
        self._queues: dict[Worker | None, deque[int]] = {None: deque()}  # None's are anyone's.
        self._loads: dict[Worker | None, float] = {None: 0.0}  # The work in each queue.
        self._busy: dict[Worker, list[int]] = {}
        self._swept: set[Worker] = set()
        self._losses = Counter[int]()

    def run(self) -> Generator[Done[Any] | Failed, None, None]:
        """Yield results as they come. After a failure, only what is under way is waited for."""
        workers, failed = self._crew.engage(), False
        try:
            if workers:
                self._assign(workers)
                self._hand_out(workers)
            while self._busy:
                results = self._collect(self._crew.wait(list(self._busy)))
                failed = failed or any(isinstance(done, Failed) for done in results)
                if not failed:
                    self._hand_out(workers)  # Before the caller takes its time over the results.
                yield from results
        finally:
            self._crew.release(workers)

    def _assign(self, workers: Sequence[Worker]) -> None:
        """Queue each task where most of it is held. Those with a choice even out the loads."""
        self._queues |= {worker: deque() for worker in workers}
        self._loads |= dict.fromkeys(workers, 0.0)
        homes = {number: _homes(held_in(task), workers) for number, task in self._tasks.items()}
        for number in sorted(homes, key=lambda number: len(homes[number])):
            self._queue(min(homes[number], key=self._loads.__getitem__, default=None), [number])

    def _queue(self, home: Worker | None, numbers: Iterable[int]) -> None:
        for number in numbers:
            self._queues[home].append(number)
            self._loads[home] += self._work[number]

    def _hand_out(self, workers: Sequence[Worker]) -> None:
        idle = [worker for worker in workers if worker not in self._busy]
        for worker in sorted(idle, key=lambda worker: not self._queues[worker]):
            if numbers := self._next(worker, len(workers)):
                self._busy[worker] = numbers
                worker.send(self._request(worker, numbers))

    def _next(self, worker: Worker, count: int) -> list[int]:
        """Take a bundle: of the worker's own tasks, of anyone's, or of the one most behind."""
        rate, rest = self._pace.rate, sum(self._loads.values())
        least, home = self._crew.least * rate, worker if self._queues[worker] else None
        if not self._queues[home]:
            home = max(self._queues, key=self._loads.__getitem__)
            if not self._loads[home] > _WORTH_MOVING * least:
                return []
        own, queue = home is worker, self._queues[home]
        floor = least if own else min(least, rest / count)
        room = bundle_size(rest, count, floor, self._crew.most * rate)
        numbers: list[int] = []
        while queue and not (numbers and room < self._work[queue[0]] / 2):
            numbers.append(queue.popleft() if own or home is None else queue.pop())
            room -= self._work[numbers[-1]]
        self._loads[home] -= sum(self._work[number] for number in numbers)
        return numbers

    def _request(self, worker: Worker, numbers: list[int]) -> Request:
        stale = []
        if worker not in self._swept:
            self._swept.add(worker)
            stale = [key for key, held in worker.holds.items() if held() is None]
            for key in stale:
                del worker.holds[key]
        new = {}
        for held in (self._function, *(one for k in numbers for one in held_in(self._tasks[k]))):
            if held.key not in worker.holds:
                new[held.key], worker.holds[held.key] = self._parcel(held), weakref.ref(held)
        bundle = self._crew.packer.pack({k: by_key(self._tasks[k]) for k in numbers})
        return Request(stale, new, self._function.key, bundle)

    def _parcel(self, held: Held[Any]) -> Parcel:
        if (parcel := self._parcels.get(held.key)) is None:
            parcel = self._crew.packer.pack(held)
            if self._uses[held.key] > 1:
                self._parcels[held.key] = parcel
        return parcel

    def _collect(self, worker: Worker) -> list[Done[Any] | Failed]:
        numbers, answer = self._busy.pop(worker), worker.receive()
        results = None if answer is None else pickle.loads(answer)
        if isinstance(results, str):
            raise WorkerError(results)
        if results is None:  # The next request then brings all that it needs.
            worker.holds.clear()
            self._losses.update(numbers * (answer is None))
            if max(self._losses[number] for number in numbers) > _MOST_LOSSES:
                raise WorkerError(f"A worker died {_MOST_LOSSES + 1} times on the same task.")
            self._queue(worker, numbers)
            return []
        for done in results:
            if isinstance(done, Done):
                self._pace.note(done.seconds, self._work[done.number])
                worker.holds |= {held.key: weakref.ref(held) for held in held_in(done.result)}
        return list(results)


def _homes(values: Sequence[Held[Any]], workers: Sequence[Worker]) -> list[Worker]:
    """Return the workers that hold the first of a task's values, and most of the others."""
    holders = [worker for worker in workers if values and values[0].key in worker.holds]
    counts = [sum(held.key in worker.holds for held in values) for worker in holders]
    return [worker for worker, count in zip(holders, counts, strict=True) if count == max(counts)]
