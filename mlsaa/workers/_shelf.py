"""What a worker holds for one run, and how it answers a request."""

from typing import Any, NamedTuple

import cloudpickle

from mlsaa.workers._parcels import Parcel
from mlsaa.workers._tasks import Done, Held, describe, held_in, run_bundle


class Key(NamedTuple):
    """Stands for a `Held` value in a task."""

    key: bytes


class Request(NamedTuple):
    stale: list[bytes]  # The keys of values that the caller has let go of.
    new: dict[bytes, Parcel]
    function: bytes  # Its key.
    bundle: Parcel  # Tasks by their number, with a `Key` for each held value.


def by_key(task: Any) -> Any:
    if type(task) is not tuple:
        return task
    return tuple(Key(one.key) if isinstance(one, Held) else one for one in task)


class Shelf:
    def __init__(self) -> None:
        self._held: dict[bytes, Held[Any]] = {}

    def __len__(self) -> int:
        return len(self._held)

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, ()  # Dask may move or spill it. The caller then stocks it again.

    def answer(self, request: Request) -> bytes:
        """Return, pickled, a list of results, None if a value is lacking, or an error's text."""
        try:
            return bytes(cloudpickle.dumps(self._run(request)))
        except Exception as error:
            return bytes(cloudpickle.dumps(describe(error)))

    def _run(self, request: Request) -> list[Any] | None:
        for key in request.stale:
            self._held.pop(key, None)
        self._held |= {key: parcel.open() for key, parcel in request.new.items()}
        bundle = request.bundle.open()
        try:
            function = self._held[request.function].value
            bundle = {number: self._filled(task) for number, task in bundle.items()}
        except KeyError:
            self._held.clear()  # The caller starts afresh too.
            return None
        results = run_bundle(function, bundle)
        for done in results:
            if isinstance(done, Done):
                self._held |= {held.key: held for held in held_in(done.result)}
        return results

    def _filled(self, task: Any) -> Any:
        if type(task) is not tuple:
            return task
        return tuple(self._held[one.key] if isinstance(one, Key) else one for one in task)
