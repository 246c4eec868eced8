"""The one way in which kernels are compiled."""

import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds are allowed, but no reordering. NumPy's error model lets division vectorise.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS["no_cfunc_wrapper"] = True  # No kernel is passed as a function, so that is not compiled.
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")  # Numba's own.


def _fingerprint() -> str:
    """Summarise how kernels are compiled. Numba's cache looks only at their source and the CPU."""
    options = {k: sorted(v) if isinstance(v, set) else v for k, v in _OPTIONS.items()}
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return f"{zlib.crc32(repr((options, settings)).encode()):08x}"


def kernel(function: Function) -> Function:
    """Compile on first call, and cache on disk if any cache folder can be written.

    Pass it the arrays that it fills. Each NumPy function that it calls, and even ``min``, is
    compiled too, which the first solve waits for.
    """
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_fingerprint()}"  # The cache's files are named after this.
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    compiled.__qualname__ = function.__qualname__ = name
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile into the caller, which must be in the same file for its cache to notice edits."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
