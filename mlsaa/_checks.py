"""Checks of what users pass in, and of what their callbacks return."""

import datetime
import difflib
import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from mlsaa._types import Array

_REPAIR = "Remove or repair them."
_FLOAT = np.dtype(np.float64)
_WATCHER: ContextVar[list[object] | None] = ContextVar("watcher", default=None)


class NotFiniteError(ValueError):
    """A number overflowed, or a function was called outside its domain."""


def number(name: str, value: object) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    _refuse_cell(name, value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}.")
    return float(value)


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return result


def count(name: str, value: object, least: int = 1) -> int:
    result = number(name, value)
    if result < least or not result.is_integer():
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value}.")
    return int(result)


def probability(name: str, value: object) -> float:
    result = number(name, value)
    if not 0 < result < 1:
        hint = f" For {result:g}%, pass {result / 100:g}." if 1 < result < 100 else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.{hint}")
    return result


def confidence(name: str, value: object) -> float:
    """Return a confidence level. One below 1/2 is allowed, but is most often a tail's share."""
    result = probability(name, value)
    if result < 0.5:
        warnings.warn(
            f"{name} is {result:g}, which leaves {100 * (1 - result):g}% in the tail. For a tail "
            f"of {100 * result:g}%, pass {1 - result:g}.",
            stacklevel=caller_level(),
        )
    return result


def share(name: str, value: object) -> float:
    result = number(name, value)
    if not 0 <= result <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value}.")
    return result


def caller_level() -> int:
    """Return the ``stacklevel`` at which a warning names the nearest line outside the package."""
    package, frame, level = Path(__file__).parent, inspect.currentframe(), 0
    while frame and frame.f_back and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    return level


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def option(name: str, value: object, choices: Sequence[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.{hint}")


def shape(name: str, value: int | Sequence[int]) -> tuple[int, ...]:
    sizes: Any = (value,) if isinstance(value, Integral) else value
    if not np.iterable(sizes):
        raise TypeError(f"{name} must be a tuple of whole numbers, such as (3,), not {value!r}.")
    return tuple(count(f"Each entry of {name}", size) for size in sizes)


def functions(**callbacks: object) -> None:
    """Check that each callback is one."""
    for name, callback in callbacks.items():
        if not callable(callback):
            raise TypeError(f"{name} must be a function, not {callback!r}. Wrap it in a lambda.")


def floats(name: str, value: object) -> Array:
    """Convert a list, an array or a pandas object to real floats, copying only if needed."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if value is None:
        raise TypeError(f"{name} must be numbers, not None. Is a return statement missing?")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill or remove them.")
    advice = f"{name} must be a rectangular array of numbers"
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{advice}: {error}") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex. Take its real part if that is meant.")
    if array.dtype.kind in "OMm":  # Objects, dates and durations.
        for cell in {type(cell): cell for cell in array.flat}.values():
            _refuse_cell(name, cell)
    try:
        return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{advice}: {error}") from error


def _refuse_cell(name: str, cell: object) -> None:
    """Refuse missing values, dates and durations, some of which NumPy would turn into numbers."""
    kind = type(cell).__name__  # By name, since pandas is optional.
    if kind in ("NAType", "NaTType"):
        raise ValueError(f"{name} has a missing value, {cell}. Fill or remove it.")
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        raise TypeError(
            f"{name} must be numbers, not durations between dates ({cell}). Divide by a unit of "
            "time, such as np.timedelta64(365, 'D')."
        )
    if isinstance(cell, datetime.date | datetime.time | np.datetime64) or kind == "Period":
        raise TypeError(
            f"{name} must be numbers, not dates ({cell}). Move a column of dates to the index, or "
            "state each date as a time since the start, such as in years."
        )


def finite(name: str, value: object, remedy: str = _REPAIR) -> Array:
    array = floats(name, value)
    good = np.isfinite(array)
    if not good.all():
        if not (isinstance(value, np.ndarray) and value.dtype.kind == "f") or remedy == _REPAIR:
            remedy += " A missing value, such as None, counts as NaN."
        raise NotFiniteError(
            f"{name} must be finite, but {good.size - good.sum()} of {good.size} values are "
            f"NaN or infinite. {remedy}"
        )
    return array


def frozen(array: Array) -> Array:
    """Return a read-only view, so that a callback cannot alter what is used again."""
    view = array.view()
    view.setflags(write=False)
    return view


def call(name: str, callback: Callable[..., Any], *arguments: object) -> Array:
    """Call a user's function on read-only arguments, and return its result as floats."""
    try:
        result = callback(*arguments)
    except ValueError as error:
        refuse_change(name, error)
        raise
    return returned(name, result)


def refuse_change(name: str, error: ValueError) -> None:
    """Explain a callback's error, if it came of writing to a read-only argument."""
    if "read-only" in str(error):
        raise ValueError(
            f"{name} changes its argument in place, but the argument is read-only because it is "
            "used again. Return a new array: write s = s * 2, not s *= 2."
        ) from error


def returned(name: str, result: object) -> Array:
    """Return a callback's result as floats."""
    if (last := _WATCHER.get()) is not None:
        last[:] = [result]
    return floats(f"The result of {name}", result)


@contextmanager
def watch_results() -> Iterator[list[object]]:
    """Yield a list that holds the latest result of any callback as it came, labels and all."""
    last: list[object] = []
    token = _WATCHER.set(last)
    try:
        yield last
    finally:
        _WATCHER.reset(token)


def batch(name: str, array: Array, *sizes: int) -> Array:
    """Check that the leading axes of a callback's result have the given sizes."""
    if array.shape[: len(sizes)] != sizes:
        raise ValueError(
            f"{name} returned shape {array.shape}, but its shape must begin with {sizes}. "
            "Return one result for each draw, with the draws on axis 0."
        )
    return array
