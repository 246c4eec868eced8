"""An SDE's drift and diffusion, called and checked. States have shape ``(d, n)``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._jit import each, elementwise
from mlsaa._types import Array

Coefficient = Callable[[float, Array], ArrayLike]

_BUMP = 1e-5  # A finite difference's step, as a share of one time step's noise.
_FLOAT, _NUMBERS = np.dtype(np.float64), (float, int, np.float64)


@elementwise
def _load(loadings: Array, noise: Array) -> Array:
    """Multiply each path's ``(d, m)`` matrix by its increments, without BLAS's varying bits."""
    n, d, m = loadings.shape
    out = np.zeros((d, n))
    for i in range(d):
        for j in range(m):
            for k in each(n):
                out[i, k] += loadings[k, i, j] * noise[j, k]
    return out


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The diffusion is held as ``(d, n)``, or with ``motions`` as loadings ``(n, d, m)``."""

    drift: Coefficient
    diffusion: Coefficient
    scalar: bool  # Whether the callbacks get states (n,), and not (n, d).
    correlation: Array | None  # None for independent motions.
    motions: int | None = None

    def as_seen(self, array: Array) -> Array:
        """Return a ``(d, n)`` array in the shape that callbacks expect, read-only."""
        return as_seen(array, self.scalar)

    def correlation_with(self, j: int, motions: int) -> Array:
        return np.asarray(
            np.arange(motions) == j if self.correlation is None else self.correlation[j]
        )

    def diffusion_at(self, t: float, seen: Array) -> Array:
        if self.motions is None:
            return evaluate("diffusion", self.diffusion, t, seen)
        result = _checks.call("diffusion", self.diffusion, t, seen)
        shape = (*seen.shape, self.motions)
        if result.shape == seen.shape[1:] == shape[-1:] and self.motions > 1:
            raise ValueError(
                f"diffusion returned shape {result.shape}, which could hold a number for each "
                f"component or for each of the motions. Return shape (n, d, m) = {shape}, or a "
                "matrix (d, m), such as np.diag(volatilities)."
            )
        loadings = _broadcast("diffusion", result, shape, f"with motions={self.motions} it needs")
        return loadings if seen.ndim == 2 else loadings[:, None]

    def shock(self, diffusion: Array, noise: Array) -> Array:
        """Return the change of state that the noise makes."""
        return diffusion * noise if self.motions is None else _load(diffusion, noise)

    def variance(self, diffusion: Array) -> Array:
        """Return each component's variance per unit of time."""
        if self.motions is None:
            return diffusion * diffusion
        weighted = diffusion
        if self.correlation is not None:
            weighted = np.einsum("nij,jk->nik", diffusion, self.correlation)
        return np.ascontiguousarray(np.einsum("nik,nik->in", weighted, diffusion).clip(0))

    def sensitivity(self, t: float, h: float, state: Array, j: int, diffusion: Array) -> Array:
        """Return the diffusion's derivative along the direction in which motion j pushes."""
        bump, moved = _BUMP * math.sqrt(h), state.copy()
        if self.motions is None:
            moved[j] += bump * diffusion[j]
        else:
            moved += bump * diffusion[:, :, j].T
        return (self.diffusion_at(t, self.as_seen(moved)) - diffusion) / bump

    def is_entangled(self, h: float, state: Array) -> bool:
        """Whether one component's diffusion depends on another component, at time 0."""
        diffusion = self.diffusion_at(0.0, self.as_seen(state)).copy()
        effects = (self.sensitivity(0.0, h, state, j, diffusion) for j in range(len(diffusion)))
        return any(np.delete(effect, j, axis=0).any() for j, effect in enumerate(effects))

    def has_secant(self, h: float, state: Array) -> bool:
        """Whether a secant gives Milstein's correction: not if entangled, or itself random."""
        first = self.diffusion_at(0.0, seen := self.as_seen(state)).copy()
        repeats = np.array_equal(first, self.diffusion_at(0.0, seen))
        return repeats and not self.is_entangled(h, state)


def as_seen(array: Array, scalar: bool) -> Array:
    """Return a read-only view of a ``(d, n)`` array: ``(n,)`` if ``scalar``, or else ``(n, d)``."""
    view = array[0] if scalar else array.T
    # By keyword it takes twice as long, on every step.
    view.setflags(False)  # type: ignore[call-arg]
    return view


def evaluate(name: str, callback: Coefficient, t: float, seen: Array) -> Array:
    """Call a function whose result is shaped like the state, and return it as ``(d, n)``."""
    result = broadcastable(name, callback, t, seen)
    if isinstance(result, np.ndarray) and result.shape == seen.shape:
        result = result[None] if result.ndim == 1 else result.T
        return result if result.flags.carray else result.copy()  # Contiguous and writeable.
    whole = np.empty(seen.shape[::-1] if seen.ndim > 1 else (1, len(seen)))
    (whole.T if seen.ndim > 1 else whole)[...] = result
    return whole


def broadcastable(name: str, callback: Coefficient, t: float, seen: Array) -> Array | float:
    """Return what broadcasts to the state. The usual results come first: this is on every step."""
    try:
        result = callback(t, seen)
    except ValueError as error:
        _checks.refuse_change(name, error)
        raise
    if type(result) is np.ndarray:
        if result.dtype is _FLOAT and (
            result.shape == seen.shape or result.shape == seen.shape[1:]
        ):
            return result
    elif type(result) in _NUMBERS:
        return cast(float, result)
    array = _checks.returned(name, result)
    return (
        array if array.shape == seen.shape else _broadcast(name, array, seen.shape, "the state has")
    )


def _broadcast(name: str, result: Array, shape: tuple[int, ...], needs: str) -> Array:
    try:
        return np.broadcast_to(result, shape)
    except ValueError:
        matrix = name == "diffusion" and result.ndim > 1 and "motions" not in needs
        hint = " For a matrix of loadings on m motions, pass motions=m." if matrix else ""
        raise ValueError(
            f"{name} returned shape {result.shape}, but {needs} shape {shape}. Return that shape, "
            f"with the batch of paths on axis 0, or one that broadcasts to it.{hint}"
        ) from None
