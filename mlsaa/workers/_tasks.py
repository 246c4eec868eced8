"""Tasks, their results, and how a bundle of them is run on a worker."""

import ctypes
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import cloudpickle

from mlsaa._jit import clock

Task = TypeVar("Task")
Result = TypeVar("Result")
Value = TypeVar("Value")

_WORTH_REPEATING = 10.0  # A task that took longer to fail on a worker is not tried again here.


class Held(Generic[Value]):
    """A value that never changes, and so need be sent to a worker only once.

    It counts as a member of a task, or of a result, that is a plain tuple. Workers keep it until
    the caller lets go of it, or the run ends. The caller's copy makes up for a lost worker's.
    """

    def __init__(self, value: Value) -> None:
        self.value, self.key = value, os.urandom(12)


def held_in(thing: object) -> list[Held[Any]]:
    return [one for one in thing if isinstance(one, Held)] if type(thing) is tuple else []


class Done(NamedTuple, Generic[Result]):
    number: int  # The task's place in its list.
    result: Result
    seconds: float


class Failed(NamedTuple):
    number: int
    text: str
    error: bytes | None  # Pickled, if the task is not to be repeated.


def timed(function: Callable[[Task], Result], number: int, task: Task) -> Done[Result]:
    start = clock()
    return Done(number, function(task), clock() - start)


def describe(error: BaseException) -> str:
    return "".join(traceback.format_exception_only(error)).strip()


def run_bundle(
    function: Callable[[Task], Result], bundle: dict[int, Task]
) -> list[Done[Result] | Failed]:
    """Run on a worker. An error is returned, since raising it would end the other tasks too."""
    _keep_freed_memory()
    results: list[Done[Result] | Failed] = []
    for number, task in bundle.items():
        start = time.perf_counter()
        try:
            results.append(timed(function, number, task))
        except BaseException as error:
            pickled = None
            if time.perf_counter() - start > _WORTH_REPEATING or not isinstance(error, Exception):
                with suppress(Exception):  # Many errors do not survive pickling.
                    pickled = cloudpickle.dumps(pickle.loads(cloudpickle.dumps(error)))
            return [*results, Failed(number, describe(error), pickled)]
    return results


@cache
def _keep_freed_memory() -> None:
    """Undo Dask's default setting of glibc, under which every temporary array is mapped afresh.

    Any setting stops glibc from raising its thresholds as it sees large blocks freed. These are
    the values at which it would have stopped.
    """
    trim_threshold, mmap_threshold = -1, -3  # The codes in malloc.h.
    if sys.platform == "linux" and os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with suppress(AttributeError):  # Another C library.
            ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
            ctypes.CDLL(None).mallopt(trim_threshold, 64 << 20)
