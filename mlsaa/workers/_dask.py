"""Workers on a Dask cluster: one for each of its threads.

A shelf is the result of a Dask task, so the cluster frees it even if the caller is killed. If its
worker dies, Dask makes an empty one elsewhere.
"""

import queue
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import joblib

from mlsaa.workers._crew import Crew, Worker
from mlsaa.workers._shelf import Request, Shelf

_SCATTERED = 2**20  # A request of more bytes goes to its worker as data, and not in the graph.
_PLACEMENTS = {"workers", "resources", "allow_other_workers"}
_WAKE = 0.5  # The seconds between looks for Ctrl-C, which does not end a wait on Windows.


def can_address(backend: Any) -> bool:
    """Whether this is Dask's back end, and the user has left it to us where tasks run."""
    named = type(backend).__name__ == "DaskDistributedBackend"
    return named and not _PLACEMENTS & set(backend.submit_kwargs)


class _DaskWorker(Worker):
    def __init__(self, backend: Any, address: str, bell: "queue.SimpleQueue[None]") -> None:
        super().__init__()
        self._client, self._address, self._bell = backend.client, address, bell
        self._options = backend.submit_kwargs | {"pure": False, "allow_other_workers": True}
        self._shelf: Any = None
        self._future: Any = None

    @property
    def ready(self) -> bool:
        return self._future is None or bool(self._future.done())

    def send(self, request: Request) -> None:
        options, bell = self._options | {"workers": [self._address]}, self._bell
        size = sum(len(parcel.data) for parcel in (request.bundle, *request.new.values()))
        sent: Any = _Sealed(request)
        try:
            if size > _SCATTERED:
                there = self._address in self._client.nthreads()
                (sent,) = self._client.scatter(
                    [sent], [self._address] if there else None, hash=False
                )
            if self._shelf is None:
                self._shelf = self._client.submit(Shelf, **options)
            self._future = self._client.submit(_answer, self._shelf, sent, **options)
        except (CancelledError, OSError):
            return  # With no future, it counts as lost.
        self._future.add_done_callback(lambda _: bell.put(None))

    def receive(self) -> bytes | None:
        future, self._future = self._future, None
        try:
            if future is not None:
                return bytes(future.result())
        except Exception:  # The shelf returns its own errors, so this is the cluster's.
            pass
        finally:
            if future is not None:
                future.release()
        self.empty()
        return None

    def cancel(self) -> None:
        if self._future is not None:
            self._future.release()
            self._future = None
            self.empty()  # It is not known what has reached the shelf.

    def empty(self) -> None:
        if self._shelf is not None:
            self._shelf.release()
        self._shelf = None
        self.holds.clear()


class DaskCrew(Crew):
    least, most = 0.06, 0.5  # A trip takes about 10 ms.

    def __init__(self, backend: Any) -> None:
        self._backend = backend
        self._bell: queue.SimpleQueue[None] = queue.SimpleQueue()  # It rings for each answer.
        self._workers: dict[tuple[int, str], _DaskWorker] = {}
        self._engaged: list[Any] = []

    def engage(self) -> list[Worker]:
        if self._engaged:
            return []
        threads = self._backend.client.nthreads()  # Workers come and go.
        places = sorted((k, address) for address, count in threads.items() for k in range(count))
        for place in self._workers.keys() - places:
            self._workers.pop(place).empty()
        for place in places - self._workers.keys():
            self._workers[place] = _DaskWorker(self._backend, place[1], self._bell)
        self._engaged = [self._workers[place] for place in places]
        return self._engaged

    def wait(self, busy: Sequence[_DaskWorker]) -> Worker:
        with self._backend.retrieval_context():  # If we are a Dask task, this frees our thread.
            while not (ready := [worker for worker in busy if worker.ready]):
                with suppress(queue.Empty):
                    self._bell.get(timeout=_WAKE)
        return ready[0]

    def release(self, workers: list[_DaskWorker]) -> None:
        while workers:
            workers.pop().cancel()

    def close(self) -> None:
        self.release(self._engaged)
        while self._workers:
            self._workers.popitem()[1].empty()


class _Sealed:
    """Dask would search a tuple for the keys of other tasks."""

    def __init__(self, request: Request) -> None:
        self.request = request


def _answer(shelf: Shelf, sealed: _Sealed) -> bytes:
    with joblib.parallel_config(joblib.parallel.ThreadingBackend(nesting_level=1)):
        return shelf.answer(sealed.request)
