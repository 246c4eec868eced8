"""A function of normals and a resolution, such as a mesh."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._seeds import Seed
from mlsaa._types import Array
from mlsaa.interfaces._sampler import (
    Copies,
    Layout,
    Spec,
    block_of,
)
from mlsaa.normals._sobol import DIMENSIONS
from mlsaa.normals._supply import Normals
from mlsaa.samplers._blocks import paths_that_fit
from mlsaa.samplers._slips import check_batches
from mlsaa.samplers._user_levels import UserLevels

_SINGLES = 16  # Draws in a block if they are made one by one. It only spreads the normals' set-up.
_FLOATS_AT_LEVEL_0 = 256  # A guess at what a model holds for each draw. It grows with the cost.
_SOBOL_BLOCK = 1024  # Several batches share a set-up. The points do not depend on their blocks.
_PRINTED = 100  # The most normals that an error's note spells out.


class Approximate(UserLevels):
    """An outcome that a model approximates from standard normals, at any of several resolutions.

    The levels are coupled by giving two resolutions the same normals, so a draw costs
    ``cost(level) + cost(level - 1)``. Sobol' points and importance sampling apply.

    Parameters
    ----------
    transform : callable
        ``transform(z, level)`` maps normals ``(n, *shape)`` to outcomes ``(n, ...)``. Level 0 is
        the coarsest. Each normal must mean the same on every level. Put the most influential first.
    shape : tuple of int, optional
        The shape of the normals behind one draw. The default is a single normal.
    cost : callable
        ``cost(level)`` is the work of one evaluation, in any unit. A ``budget`` is in that unit.
    refinement : int, optional
        The factor by which the bias parameter h, such as a mesh's width, falls from each level to
        the next. Level 0 has h = 1.
    levels : int, optional
        If given, only levels 0 to ``levels - 1`` exist, and the finest is taken as the truth.
    vectorized : bool, optional
        If False, ``transform`` takes the normals of one draw and returns one outcome.

    Raises
    ------
    TypeError, ValueError
        If a callback is not a function, or a size is not a positive whole number. Later, when
        sampling: if a cost is not positive, or ``transform`` changes its argument, mixes the draws
        of a batch, or returns a wrong shape or a value that is not finite. That error, or one from
        ``transform`` itself, names the input, and ``transform(error.z, error.level)`` repeats it.

    Examples
    --------
    The integral of exp(z u) over u in [0, 1], by the midpoint rule on ``2**level`` cells.

    >>> import numpy as np
    >>> import mlsaa
    >>> def integral(z, level):
    ...     return np.exp(np.outer(z, np.arange(0.5, 2**level) / 2**level)).mean(axis=1)
    >>> rod = mlsaa.Approximate(integral, cost=lambda level: 2**level)
    >>> round(mlsaa.solve(mlsaa.Mean(), rod, rmse=0.005, rng=0).value, 1)
    1.2
    """

    def __init__(
        self,
        transform: Callable[[Array, int], ArrayLike],
        *,
        shape: int | Sequence[int] = (),
        cost: Callable[[int], float],
        refinement: int = 2,
        levels: int | None = None,
        vectorized: bool = True,
    ) -> None:
        _checks.functions(transform=transform)
        self._transform, self._shape = transform, _checks.shape("shape", shape)
        self._vectorized = _checks.flag("vectorized", vectorized)
        drivers = math.prod(self._shape)
        super().__init__(cost, refinement, levels, drivers=drivers, vectorized=self._vectorized)

    def __repr__(self) -> str:
        return f"Approximate(shape={self._shape}, {self._describe_levels()})"

    def draw_level(self, spec: Spec, normals: Normals) -> Copies:
        self._check_level(spec.level)
        z = _checks.frozen(normals.array(self._shape))
        run, size = self._run_batch if self._vectorized else self._run_singly, self._fitting(spec)
        batches = [z[first : first + size] for first in range(0, len(z), size)]
        fine, *coarse = (
            np.concatenate([run(batch, spec.level - side) for batch in batches])
            for side in range(1 + spec.coupled)
        )
        return [fine], coarse

    def _call(self, z: Array, level: int) -> Array:
        """Return a copy, in case the model writes into the same array next time."""
        return _checks.call("transform", self._transform, z, level).copy(order="K")

    def _finite(self, outcomes: Array, level: int) -> Array:
        return _checks.finite(f"The outcomes at level {level}", outcomes, self.traits.advice)

    def _run_singly(self, z: Array, level: int) -> Array:
        outcomes = []
        for one in z:
            try:
                outcomes.append(self._finite(self._call(one, level), level))
            except Exception as error:
                _name_input(error, one, level)
                raise
        if len(shapes := {outcome.shape for outcome in outcomes}) > 1:
            raise ValueError(
                f"transform returned the shapes {sorted(shapes)} at level {level}. Return the same "
                "shape for every draw."
            )
        return np.array(outcomes)

    def _run_batch(self, z: Array, level: int) -> Array:
        try:
            outcomes = self._call(z, level)
        except Exception as error:
            _name_input(error, self._narrow(z, level, type(error)), level)
            raise
        try:
            _checks.batch("transform", outcomes, len(z))
        except ValueError as error:
            error.add_note("If transform takes one draw at a time, pass vectorized=False.")
            raise
        try:
            return self._finite(outcomes, level)
        except ValueError as error:
            first = np.argmin(np.isfinite(outcomes).reshape(len(z), -1).all(axis=1))
            _name_input(error, z[[first]], level)
            raise

    def _narrow(self, z: Array, level: int, kind: type[Exception]) -> Array:
        """Halve a batch that raised, for as long as one of its halves raises the same."""
        for half in np.array_split(z, 2) if len(z) > 1 else []:
            try:
                self._call(half, level)
            except Exception as error:
                if type(error) is kind:
                    return self._narrow(half, level, kind)
        return z

    def list_settings(self) -> dict[str, Any]:
        return super().list_settings() | {"shape": self._shape}

    def check_callbacks(self, seed: Seed) -> float:
        return check_batches(self, seed, self.traits.drivers * self._vectorized, self._stages)

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        return {"transform": self.draw_level(spec, normals)[0][0]}

    def draw_cost(self, spec: Spec) -> float:
        return self._work(spec.level) + (self._work(spec.level - 1) if spec.coupled else 0.0)

    def draw_layout(self, spec: Spec) -> Layout:
        drivers, fitting = self.traits.drivers, self._fitting(spec)
        if self._vectorized and spec.quasi and drivers <= DIMENSIONS:
            fitting = max(fitting, _SOBOL_BLOCK)
        return Layout(drivers, min(block_of(drivers), fitting))

    def _fitting(self, spec: Spec) -> int:
        """Return the most draws that ``transform`` gets at once."""
        if not self._vectorized:
            return _SINGLES
        floats = _FLOATS_AT_LEVEL_0 * self._work(spec.level) / self._work(0)
        return max(_SINGLES, paths_that_fit(math.ceil(floats)))


def _name_input(error: Exception, z: Array, level: int) -> None:
    """Record on ``error`` the call that repeats it."""
    vars(error).update(z=z.copy(), level=level)
    shown = repr(z.tolist()) if z.size <= _PRINTED else f"an array of shape {z.shape}"
    error.add_note(
        f"This was at level {level}, with z = {shown}. To repeat it, catch the error and call "
        "transform(error.z, error.level)."
    )
