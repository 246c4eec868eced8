"""What can be learnt of an SDE's callbacks without a run: what they read, and slips in them."""

import contextlib
import dis
import inspect
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._types import Array, Indices
from mlsaa.samplers._path import EXTREMES, Path, Walk

Outcome = Callable[[Path], ArrayLike]

_PATHS = 128  # Made-up paths that are shown to an outcome,
_MOST_FLOATS = 2**21  # or fewer, if their observed states would be more than this.
_MOST_COMPONENTS = 32  # With more, an outcome that reads an extreme is taken to read all of it.
# Functions that can reach a variable without naming it in the code.
_INTROSPECTION = {"locals", "vars", "eval", "exec", "evaluate", "query", "_getframe", "inspect"}
_TIMES = {"t", "time"}
_STATES = {"s", "S", "x", "X", "y", "state"}


def statistics_read(outcome: Outcome, initial: Array, dates: int) -> frozenset[str]:
    """Find what the outcome reads, by showing it paths that never move."""
    still = np.broadcast_to(initial, (2, *initial.shape))
    names: set[str] = set()
    _show(outcome, dict.fromkeys(["terminal", "average", *EXTREMES], still), dates, names)
    return frozenset(names)


class Reading(NamedTuple):
    """What an outcome makes of made-up paths."""

    statistics: frozenset[str]  # Those that it reads.
    extremes: dict[str, Indices]  # The components of each that affect it.


def read_by(outcome: Outcome, initial: Array, dates: int) -> Reading:
    """Find what the outcome reads of paths that move. A wrong component costs only efficiency."""
    n = min(_PATHS, max(2, _MOST_FLOATS // max(1, dates * initial.size)))
    rng, shape = np.random.default_rng(0), (n, *initial.shape)
    # Moves are in proportion to the state, from a thousandth of it to several times as much.
    sizes = np.geomspace(1e-3, 2, n).reshape(-1, *[1] * initial.ndim)

    def moved(by: Array) -> Array:
        return np.where(initial, initial * np.exp(np.sign(initial) * by), np.sinh(by))

    end, excess = sizes * rng.standard_normal(shape), sizes * rng.exponential(size=shape)
    tight = {"minimum": moved(np.minimum(end, 0)), "maximum": moved(np.maximum(end, 0))}
    wide = {"minimum": np.minimum(end, 0) - excess, "maximum": np.maximum(end, 0) + excess}
    paths = {"terminal": moved(end), "average": moved(end / 2), **tight}
    names = set(statistics_read(outcome, initial, dates))
    usual, read = _show(outcome, paths, dates, names), {}
    for name in (name for name in EXTREMES if name in names):
        rows = []
        for i in range(initial.size if 1 < initial.size <= _MOST_COMPONENTS else 0):
            other = np.where(np.arange(initial.size) == i, moved(wide[name]), tight[name])
            if _show(outcome, paths | {name: other}, dates, set()) != usual:
                rows.append(i)
        read[name] = np.array(rows or range(initial.size), dtype=np.intp)
    return Reading(frozenset(names), read)


def read_on(outcome: Outcome, walk: Walk) -> frozenset[str]:
    """Find what the outcome reads of simulated paths, up to a statistic that they did not keep."""
    names: set[str] = set()

    def read(name: str) -> Array:
        names.add(name)
        return walk.read(name)

    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        outcome(Path(read))
    return frozenset(names)


def _show(outcome: Outcome, paths: dict[str, Array], dates: int, names: set[str]) -> bytes:
    """Return the outcome's result on given statistics, and add those it reads to ``names``."""

    def read(name: str) -> Array:
        names.add(name)
        if name == "observed":
            return _checks.frozen(np.repeat(paths["terminal"][:, None], dates, axis=1))
        return _checks.frozen(paths[name])

    # An outcome may fail on such paths. A true fault will show on real ones.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return np.asarray(outcome(Path(read)), dtype=np.float64).tobytes()
    return b""


def may_read(callback: Callable[..., object], position: int) -> bool:
    """Return False only if the callback's code never mentions the argument at ``position``."""
    if isinstance(callback, partial):
        return may_read(callback.func, position + len(callback.args))
    if hasattr(callback, "nopython_signatures"):  # A Numba function keeps its source.
        return may_read(vars(callback)["py_func"], position)
    if inspect.ismethod(callback):
        return may_read(callback.__func__, position + 1)
    if not isinstance(callback, FunctionType):
        call = inspect.getattr_static(type(callback), "__call__", None)
        return not isinstance(call, FunctionType) or may_read(call, position + 1)
    return _mentions(callback.__code__, position)


@lru_cache
def _mentions(code: CodeType, position: int) -> bool:
    if position >= code.co_argcount or _INTROSPECTION.intersection(code.co_names):
        return True
    name = code.co_varnames[position]
    used = (op.argval for op in dis.get_instructions(code) if op.opcode in dis.haslocal)
    return name in code.co_cellvars or any(
        name in (names if isinstance(names, tuple) else (names,)) for names in used
    )


def warn_of_order(name: str, callback: Callable[..., object]) -> None:
    """Warn if the arguments' names say (state, time).

    Only the names can tell: ``lambda s, t: 2 * s`` behaves as the valid ``lambda t, s: 2 * t``.
    """
    try:
        first, second, *_ = inspect.signature(callback).parameters
    except (TypeError, ValueError):
        return
    state_first = first in _STATES and not second.strip("_")
    time_second = second.strip("_") in _TIMES and first.strip("_") not in _TIMES
    if (state_first or time_second) and (may_read(callback, 0) or may_read(callback, 1)):
        warnings.warn(
            f"{name} names its arguments ({first}, {second}), but is called with the time first "
            f"and the state second. Write {name}(t, s). If the order is right, rename them.",
            stacklevel=_checks.caller_level(),
        )


def refuse_if_swapped(name: str, callback: Callable[..., object], initial: Array) -> None:
    """Raise if a coefficient fails on (time, state), and works on (state, time)."""
    states = _checks.frozen(np.repeat(initial[None], initial.size + 2, axis=0))

    def failure(*arguments: object) -> Exception | None:
        try:
            with np.errstate(all="ignore"):
                callback(*arguments)
        except Exception as error:
            return error
        return None

    # These are the errors of using a number as an array, or an array as a number.
    error = failure(0.0, states)
    confused = isinstance(error, TypeError | AttributeError | IndexError) or "truth" in str(error)
    if confused and failure(states, 0.0) is None and may_read(callback, 0):
        raise TypeError(
            f"{name} fails when called as {name}(t, s), but works with its arguments in the other "
            f"order. It gets the time first, and then a batch of states. It said: {error}"
        ) from error
