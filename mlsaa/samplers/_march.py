"""Many Euler steps of a few paths, with the same bits as `Euler.take_step`.

On so few paths the time goes into Python. So the loop does little but call the coefficients, and it
is compiled whole if they are Numba functions.
"""

import contextlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from mlsaa import _checks, _jit
from mlsaa._types import Array
from mlsaa.samplers._coefficients import Coefficients, broadcastable
from mlsaa.samplers._path import Walk
from mlsaa.samplers._schemes import euler_step

_WORTH_ENTERING = 32  # Steps that repay handing the coefficients to a kernel, which takes 50 µs.


def march(model: Coefficients, walk: Walk, offset: float, noise: Array) -> None:
    """Take a step for each of the increments ``(steps, d, n)``."""
    times = walk.start + (np.arange(walk.steps, walk.steps + len(noise)) + offset) * walk.h
    states = np.empty((len(noise) + 1, *walk.state.shape))
    states[0] = walk.state
    if not _in_one_kernel(model, times, walk.h, states, noise):
        _in_python(model, times, walk.h, states, noise)
    walk.follow(states[1:])


def _in_python(model: Coefficients, times: Array, h: float, states: Array, noise: Array) -> None:
    drift, diffusion = np.empty((2, *states.shape[1:]))
    a, b = (drift[0], diffusion[0]) if model.scalar else (drift.T, diffusion.T)
    shown = _checks.frozen(states[:, 0] if model.scalar else states.transpose(0, 2, 1))
    state = states[0]
    for t, seen, end, increments in zip(times.tolist(), shown, states[1:], noise, strict=False):
        a[...] = broadcastable("drift", model.drift, t, seen)
        b[...] = broadcastable("diffusion", model.diffusion, t, seen)
        euler_step(end, state, drift, diffusion, increments, h)
        state = end


def _in_one_kernel(
    model: Coefficients, times: Array, h: float, states: Array, noise: Array
) -> bool:
    """Return whether the steps were taken. After an error, Python repeats them and explains it."""
    if len(times) < _WORTH_ENTERING or not _jit.is_compiling():
        return False
    drift, diffusion = (_signature(one, model.scalar) for one in (model.drift, model.diffusion))
    if drift and diffusion and (steps := _kernel(drift, diffusion)):
        shown = _checks.frozen(states[:, 0] if model.scalar else states)
        with contextlib.suppress(Exception):
            steps(model.drift, model.diffusion, times, h, shown, states, noise)
            return True
    return False


def _signature(callback: Any, scalar: bool) -> Any:
    """Return that of the version which Numba has compiled for Python's own calls, if any."""
    known = getattr(callback, "nopython_signatures", ())
    return next((one for one in known if one.args == _arguments(scalar)), None)


@lru_cache
def _arguments(scalar: bool) -> tuple[Any, Any]:
    from numba import types

    return types.float64, types.Array(types.float64, *(1, "C") if scalar else (2, "F"), True)


@lru_cache
def _kernel(drift: Any, diffusion: Any) -> Callable[..., None] | None:
    """Compile for these signatures, and not for the functions themselves.

    The kernel then calls the very code that Python would, so no rounding can differ. And one that
    is cached on disk serves every model.
    """
    from numba import NumbaError, types

    times, states = types.float64[::1], types.float64[:, :, ::1]
    shown = types.Array(types.float64, drift.args[1].ndim + 1, "C", True)
    callbacks = types.FunctionType(drift), types.FunctionType(diffusion)
    try:
        return _jit.compile_for(_steps, *callbacks, times, types.float64, shown, states, states)
    except NumbaError:  # A result that is no array of real numbers is for Python to judge.
        return None


def _steps(
    drift: Any, diffusion: Any, times: Array, h: float, shown: Array, states: Array, noise: Array
) -> None:
    for step in range(times.size):
        seen = shown[step].T
        a = np.atleast_2d(np.broadcast_to(drift(times[step], seen), seen.shape).T)
        b = np.atleast_2d(np.broadcast_to(diffusion(times[step], seen), seen.shape).T)
        for i in range(states.shape[1]):
            state, end, increments = states[step, i], states[step + 1, i], noise[step, i]
            for k in range(state.size):
                end[k] = state[k] + a[i, k] * h + b[i, k] * increments[k]
