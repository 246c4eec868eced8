"""Brownian increments, for a scheme of the user's own or a decision that enters the dynamics."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._types import Array
from mlsaa.normals._bridge import increments
from mlsaa.normals._sobol import DIMENSIONS
from mlsaa.normals._supply import Normals
from mlsaa.samplers._base import BaseSampler, Copies, Spec, block_of, paths_that_fit, whole


class Brownian(BaseSampler):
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

    _has_antithetic = True
    _advice = "A coarse step can overflow or leave the scheme's domain: guard it, or raise steps."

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

    def __repr__(self) -> str:
        motions = "" if self._motions is None else f"motions={self._motions}, "
        return f"Brownian({motions}steps={self._steps}, refinement={self._refinement})"

    def _count(self, level: int) -> int:
        return int(self._steps * self._refinement**level)

    def _draw(self, spec: Spec, normals: Normals) -> Copies:
        steps, d, n = self._count(spec.level), self._drivers, normals.n
        factors = (self._steps, *[self._refinement] * spec.level)
        rows = increments(normals.lead, normals.stream, factors, d, self._step(spec.level), None)
        fine = np.asarray(np.fromiter(rows, np.dtype((np.float64, (d, n))), steps), np.float64)
        if not spec.coupled:
            return [self._finish(fine)], []
        grouped = fine.reshape(-1, self._refinement, d, n)
        twin = [grouped[:, ::-1].reshape(fine.shape)] if spec.antithetic else []
        return [self._finish(path) for path in (fine, *twin)], [self._finish(grouped.sum(axis=1))]

    def _finish(self, path: Array) -> Array:
        """Show increments ``(steps, d, n)`` with the draws on axis 0, and one step's adjacent."""
        seen = path[:, 0].T if self._motions is None else path.transpose(2, 0, 1)
        if self._outcome is None:
            return seen
        # They are copied, in case the outcome writes into the same array for the coarse path.
        outcomes = _checks.call("outcome", self._outcome, _checks.frozen(seen)).copy(order="K")
        return _checks.batch("outcome", outcomes, len(seen))

    def _checked_normals(self, spec: Spec) -> int:
        return 0 if self._outcome is None else self._leading(spec)

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        return {"outcome": self._draw(spec, normals)[0][0]}

    def _cost(self, spec: Spec) -> float:
        steps = self._count(spec.level)
        coarse = steps * spec.antithetic + steps // self._refinement
        return float(steps + coarse * spec.coupled)

    def _step(self, level: int) -> float:
        return self._horizon / self._count(level)

    def _leading(self, spec: Spec) -> int:
        return self._drivers * min(self._count(spec.level), max(1, DIMENSIONS // self._drivers))

    def _block(self, spec: Spec) -> int:
        """Keep one step in cache, since a scheme takes one at a time, and bound the whole."""
        fitting = paths_that_fit(self._count(spec.level) * self._drivers)
        return min(block_of(2 * self._drivers), fitting)

    def _antithetic_pays(self) -> bool:
        """Only a scheme that was designed for it gains, and that cannot be seen from here."""
        return False

    def _at(self, h: float) -> tuple["Brownian", int]:
        other = copy.copy(self)
        # A multiple keeps every date that the user's scheme expects on the grid.
        other._steps = self._steps * max(1, whole(self._step(0) / h))
        return other, 0
