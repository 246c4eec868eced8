"""The one way in which kernels are compiled, and the NumPy code that stands in until that pays.

Loading Numba takes longer than a small solve, and compiling takes seconds. So a kernel may name a
NumPy function that gives the same bits, which runs until the process has real work to do.
"""

import os
import time
import zlib
from collections.abc import Callable, Iterable
from functools import cache, partial, wraps
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# No arithmetic is fused or reordered, so it rounds as NumPy's does. Fusing would gain about 1%.
# NumPy's error model lets division vectorise.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True  # No kernel is passed as a function, so that is not compiled.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")  # Numba's own.

# Seconds of NumPy after which kernels are compiled: about half of what loading Numba takes.
_allowance = 0.0 if os.environ.get("MLSAA_COMPILE", "0") not in ("", "0") else 0.3
_spent = 0.0


def kernel(function: Function) -> Function:
    """Compile on first call, and cache on disk if any cache folder can be written.

    Pass it the arrays that it fills. Each NumPy function that it calls, and even ``min``, is
    compiled too, which the first call waits for.
    """
    compiled = cache(partial(_compile, function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    vars(call)["compiled"] = compiled
    return cast(Function, call)


def kernel_after(stand_in: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a kernel that is compiled only once stand-ins have used up the process's allowance."""

    def decorate(function: Function) -> Function:
        compiled = cache(partial(_compile, function))

        @wraps(function)
        def call(*arguments: Any) -> Any:
            global _spent
            if _spent >= _allowance:
                return compiled()(*arguments)
            start = time.perf_counter()
            with np.errstate(all="ignore"):  # Compiled code does not warn either.
                result = stand_in(*arguments)
            _spent += time.perf_counter() - start
            return result

        vars(call).update(compiled=compiled, stand_in=stand_in)
        return cast(Function, call)

    return decorate


def is_compiling() -> bool:
    """Whether the process has had work enough to repay compiling kernels."""
    return _spent >= _allowance


def compile_for(function: Callable[..., Any], *types: Any) -> Callable[..., Any]:
    """Compile now for arguments of these Numba types. A call does not check that they are."""
    return cast(Callable[..., Any], _compile(function).compile(types))


def elementwise(function: Function) -> Function:
    """Make a kernel that is its own stand-in, because its innermost loops run over `each`."""
    return kernel_after(function)(function)


def each(size: int) -> Iterable[Any]:
    """Run over a whole axis: one index at a time when compiled, and otherwise as one slice."""
    return (slice(size),)


# What kernels may call, and how to get the compiled version of each.
_helpers: dict[Callable[..., Any], Callable[[], Any]] = {each: lambda: range}


def clock() -> float:
    """Count seconds, but not those of stand-ins, which say nothing of how long later work takes."""
    return time.perf_counter() - _spent


def inline(function: Function) -> Function:
    """Compile into the caller, which must be in the same file for its cache to notice edits."""
    _helpers[function] = cache(partial(_compile, function, inlined=True))
    return function


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that writes LLVM code, as Numba's decorator of this name does."""

    def define() -> Any:
        from numba import extending

        return extending.intrinsic(function)

    _helpers[function] = cache(define)
    return function


def _compile(function: Callable[..., Any], inlined: bool = False) -> Any:
    """Return Numba's version of a copy of the function, which calls its helpers' versions."""
    import numba

    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(helper := names.get(name), FunctionType) and helper in _helpers:
            names[name] = _helpers[helper]()
    copy = FunctionType(function.__code__, names)
    if inlined:
        return numba.njit(inline="always", **_OPTIONS)(copy)
    # Numba's cache looks only at the source and the CPU, but names its files after the function.
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    copy.__qualname__ += f"_{zlib.crc32(repr((_OPTIONS, settings)).encode()):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(copy)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(copy)
