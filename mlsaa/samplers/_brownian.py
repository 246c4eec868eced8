"""Brownian increments, for a scheme of the user's own or a decision that enters the dynamics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._seeds import Seed
from mlsaa._types import Array, altered
from mlsaa.interfaces._sampler import (
    Copies,
    Layout,
    Sampler,
    SamplerTraits,
    Spec,
    block_of,
    whole,
)
from mlsaa.normals._bridge import increments
from mlsaa.normals._sobol import DIMENSIONS
from mlsaa.normals._supply import Normals
from mlsaa.samplers._blocks import paths_that_fit
from mlsaa.samplers._slips import check_batches, checked_spec

# If a path's increments lie a multiple of so many floats apart, and there are more of them than a
# cache has ways, they evict each other. A sum along the paths then takes three times as long. So a
# few paths are shown twice, and their second outcomes are dropped.
_ALIASING, _WAYS, _PADDING = 128, 8, 8
_ADVICE = "A coarse step can overflow or leave the scheme's domain: guard it, or raise steps."


class Brownian(Sampler):
    """The increments of Brownian motions on an even grid, or a function of them.

    Level ℓ has ``steps * refinement**ℓ`` increments, and the coarse ones are sums of the fine. So
    whoever uses them finds the time step as ``horizon / increments.shape[1]``. A draw costs its
    fine and coarse steps. Antithetic coupling, if asked for, adds a twin whose increments are
    reversed within each coarse step.

    Parameters
    ----------
    outcome : callable, optional
        ``outcome(increments)`` returns ``(n, ...)``. Without it, the outcomes are the increments,
        and the f of an `Objective` can run a scheme that depends on x. They must then all be kept.
    horizon : float
        The time at which the motions end.
    motions : int, optional
        The number of independent motions, for increments ``(n, steps, motions)``. By default there
        is one, and they are ``(n, steps)``.
    steps : int, optional
        The number of time steps at level 0. The sampler cannot see your coefficients, so take
        enough to resolve any cycle or event in time.
    refinement : int, optional
        The factor by which the number of steps grows from each level to the next.

    Raises
    ------
    TypeError, ValueError
        If ``outcome`` is not a function, ``horizon`` is not positive, or a size is not a positive
        whole number. Later, when sampling: if ``outcome`` changes its argument, mixes the draws of
        a batch, or returns a wrong shape or a value that is not finite.

    Examples
    --------
    Euler's scheme for dS = S dW from 1, whose second moment at time 1/4 is exp(1/4).

    >>> import mlsaa
    >>> square = mlsaa.Brownian(lambda dw: (1 + dw).prod(axis=1) ** 2, horizon=0.25)
    >>> round(mlsaa.solve(mlsaa.Mean(), square, rmse=0.005, rng=0).value, 1)
    1.3
    """

    def __init__(
        self,
        outcome: Callable[[Array], ArrayLike] | None = None,
        *,
        horizon: float,
        motions: int | None = None,
        steps: int = 1,
        refinement: int = 4,
    ) -> None:
        if outcome is not None:
            _checks.functions(outcome=outcome)
        self._outcome, self._horizon = outcome, _checks.positive("horizon", horizon)
        self._motions = None if motions is None else _checks.count("motions", motions)
        self._steps = _checks.count("steps", steps)
        self._refinement = _checks.count("refinement", refinement, 2)
        self._drivers = self._motions or 1
        # Only a scheme that was designed for it gains from antithetic coupling, so it is opt-in.
        self.traits = SamplerTraits(
            drivers=self._drivers, refinement=self._refinement, antithetic=True, advice=_ADVICE
        )

    def __repr__(self) -> str:
        motions = "" if self._motions is None else f"motions={self._motions}, "
        return f"Brownian({motions}steps={self._steps}, refinement={self._refinement})"

    def _count(self, level: int) -> int:
        return int(self._steps * self._refinement**level)

    def draw_level(self, spec: Spec, normals: Normals) -> Copies:
        steps, d, n = self._count(spec.level), self._drivers, normals.n
        factors = (self._steps, *[self._refinement] * spec.level)
        padded = self._outcome is not None and steps > _WAYS and n % _ALIASING == 0
        fine, first, h = np.empty((steps, d, n + _PADDING * padded)), 0, self.step_size(spec.level)
        for chunk in increments(normals.lead, normals.stream, factors, d, h, None):
            fine[first : (first := first + len(chunk)), :, :n] = chunk
        fine[..., n:] = fine[..., : _PADDING * padded]
        if not spec.coupled:
            return [self._finish(fine)[:n]], []
        grouped = fine.reshape(-1, self._refinement, *fine.shape[1:])
        twin = [grouped[:, ::-1].reshape(fine.shape)] if spec.antithetic else []
        *copies, coarse = (self._finish(path)[:n] for path in (fine, *twin, grouped.sum(axis=1)))
        return copies, [coarse]

    def _finish(self, path: Array) -> Array:
        """Show increments ``(steps, d, n)`` with the draws on axis 0, and one step's adjacent."""
        seen = path[:, 0].T if self._motions is None else path.transpose(2, 0, 1)
        if self._outcome is None:
            return seen
        # They are copied, in case the outcome writes into the same array for the coarse path.
        outcomes = _checks.call("outcome", self._outcome, _checks.frozen(seen)).copy(order="K")
        return _checks.batch("outcome", outcomes, len(seen))

    def list_settings(self) -> dict[str, Any]:
        own = {"horizon": self._horizon, "motions": self._motions, "steps": self._steps}
        return super().list_settings() | own

    def check_callbacks(self, seed: Seed) -> float:
        width = 0 if self._outcome is None else self.draw_layout(checked_spec(self)).leading
        return check_batches(self, seed, width, self._stages)

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        return {"outcome": self.draw_level(spec, normals)[0][0]}

    def draw_cost(self, spec: Spec) -> float:
        steps = self._count(spec.level)
        coarse = steps * spec.antithetic + steps // self._refinement
        return float(steps + coarse * spec.coupled)

    def step_size(self, level: int) -> float:
        return self._horizon / self._count(level)

    def draw_layout(self, spec: Spec) -> Layout:
        # Keep one step in cache, since a scheme takes one at a time, and bound the whole.
        steps, d = self._count(spec.level), self._drivers
        leading = d * min(steps, max(1, DIMENSIONS // d))
        return Layout(leading, min(block_of(2 * d), paths_that_fit(steps * d)))

    def at_step(self, h: float) -> tuple["Brownian", int]:
        # A multiple keeps every date that the user's scheme expects on the grid.
        return altered(self, _steps=self._steps * max(1, whole(self.step_size(0) / h))), 0
