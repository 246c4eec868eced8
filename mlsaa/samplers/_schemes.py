"""One time step of an SDE. States have shape ``(d, n)``, and Brownian increments ``(m, n)``."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._jit import each, elementwise, kernel
from mlsaa._types import Array
from mlsaa.samplers._path import Walk

Coefficient = Callable[[float, Array], ArrayLike]
# The new state, the drift, the diffusion, and its derivative if Milstein's correction was made.
Step = tuple[Array, Array, Array, Array | None]

_BUMP = 1e-5  # A finite difference's step, as a share of one time step's noise.
_SECANT = 0.25  # The same for a secant, which stays bounded where the diffusion is not smooth.


@elementwise
def _euler(
    out: Array, state: Array, drift: Array, diffusion: Array, noise: Array, h: float
) -> None:
    for i in range(state.shape[0]):
        for k in each(state.shape[1]):
            out[i, k] = state[i, k] + drift[i, k] * h + diffusion[i, k] * noise[i, k]


@elementwise
def _add_milstein(out: Array, diffusion: Array, derivative: Array, noise: Array, h: float) -> None:
    for i in range(out.shape[0]):
        for k in each(out.shape[1]):
            out[i, k] += 0.5 * diffusion[i, k] * derivative[i, k] * (noise[i, k] ** 2 - h)


@kernel
def _secant(diffusion: Array, moved: Array, bump: float) -> Array:
    """Return ∂b/∂s from b at s and at s + bump × b, or zero where that is not finite."""
    out = np.empty(diffusion.shape)
    for i in range(diffusion.shape[0]):
        for k in range(diffusion.shape[1]):
            slope = (moved[i, k] - diffusion[i, k]) / (bump * diffusion[i, k])
            out[i, k] = slope if abs(slope) < math.inf else 0.0
    return out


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
class Scheme:
    """Euler's, Milstein's, or Giles and Szpruch's scheme.

    The diffusion is held as ``(d, n)``, or with ``motions`` as loadings ``(n, d, m)``.
    """

    drift: Coefficient
    diffusion: Coefficient
    derivative: Coefficient | None  # Given for Milstein's scheme.
    correlation: Array | None  # None for independent motions.
    motions: int | None = None
    derivative_free: bool = False  # Make Milstein's correction from a secant of the diffusion.
    offset: float = 0.0  # The point of each step, from 0 to 1, whose time the callbacks get.

    def time(self, walk: Walk) -> float:
        return walk.start + (walk.steps + self.offset) * walk.h

    def step(self, walk: Walk, noise: Array, cross_terms: bool) -> Step:
        """Return the walk's next state, by Giles and Szpruch's scheme if ``cross_terms``."""
        t, h, seen = self.time(walk), walk.h, walk.as_seen(walk.state)
        drift = evaluate("drift", self.drift, t, seen)
        if self.motions is None:
            diffusion = evaluate("diffusion", self.diffusion, t, seen)
            state = np.empty(noise.shape)  # Numba takes longer to hand back an array of its own.
            _euler(state, walk.state, drift, diffusion, noise, h)
        else:
            diffusion = self.diffusion_at(t, seen)
            state = walk.state + h * drift + _load(diffusion, noise)
        derivative = None
        if cross_terms:
            diffusion = diffusion.copy()  # The callback may reuse its array when called again.
            for j in range(len(noise)):
                products = noise * noise[j] - h * self._correlation_with(j, len(noise))[:, None]
                state += self.shock(0.5 * self.sensitivity(walk, j, diffusion), products)
        elif self.derivative is not None:
            derivative = evaluate("diffusion_derivative", self.derivative, t, seen)
        elif self.derivative_free:
            diffusion, bump = diffusion.copy(), _SECANT * math.sqrt(h)
            with np.errstate(all="ignore"):
                moved = self.diffusion_at(t, walk.as_seen(walk.state + bump * diffusion))
            derivative = _secant(diffusion, moved, bump)
        if derivative is not None:
            _add_milstein(state, diffusion, derivative, noise, h)
        return state, drift, diffusion, derivative

    def _correlation_with(self, j: int, motions: int) -> Array:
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

    def sensitivity(self, walk: Walk, j: int, diffusion: Array) -> Array:
        """Return the diffusion's derivative along the direction in which motion j pushes."""
        bump, moved = _BUMP * math.sqrt(walk.h), walk.state.copy()
        if self.motions is None:
            moved[j] += bump * diffusion[j]
        else:
            moved += bump * diffusion[:, :, j].T
        return (self.diffusion_at(self.time(walk), walk.as_seen(moved)) - diffusion) / bump

    def is_entangled(self, walk: Walk) -> bool:
        """Whether one component's diffusion depends on another component, where ``walk`` stands."""
        diffusion = self.diffusion_at(self.time(walk), walk.as_seen(walk.state)).copy()
        effects = (self.sensitivity(walk, j, diffusion) for j in range(len(diffusion)))
        return any(np.delete(effect, j, axis=0).any() for j, effect in enumerate(effects))

    def has_secant(self, walk: Walk) -> bool:
        """Whether a secant gives Milstein's correction: not if entangled, or itself random."""
        t, seen = self.time(walk), walk.as_seen(walk.state)
        first = self.diffusion_at(t, seen).copy()
        return np.array_equal(first, self.diffusion_at(t, seen)) and not self.is_entangled(walk)


def check_milstein(derivative: Coefficient | None, motions: bool, jumps: bool) -> None:
    if motions:
        raise ValueError(
            'scheme="milstein" cannot reach strong order 1 with motions, since that needs the '
            "derivative of each loading by each component, and the motions' Lévy areas. Use "
            'scheme="euler". AdaptiveSAA(antithetic=True) then adds the cross terms, which make '
            "the corrections' variance fall as fast."
        )
    if jumps:
        raise ValueError(
            'scheme="milstein" cannot reach strong order 1 with jumps, since that needs a grid '
            'point at each jump. Use scheme="euler".'
        )
    if derivative is None:
        raise ValueError('scheme="milstein" needs diffusion_derivative(t, s). Pass it.')
    _checks.functions(diffusion_derivative=derivative)


def evaluate(name: str, callback: Coefficient, t: float, seen: Array) -> Array:
    """Call a function whose result is shaped like the state, and return it as ``(d, n)``."""
    result = _checks.call(name, callback, t, seen)
    if not result.ndim:
        result = np.full(seen.shape, result, order="F")
    elif result.shape != seen.shape:
        result = _broadcast(name, result, seen.shape, "the state has")
    result = result[None] if result.ndim == 1 else result.T
    return result if result.flags.carray else result.copy()  # Contiguous and writeable.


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
