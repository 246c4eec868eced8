"""Plain estimation of a mean: an objective with nothing to decide."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mlsaa._types import Array, Indices, sum_by
from mlsaa.objectives._base import BaseObjective, Doubt, Function, Optimum, Part

MOST_COMPONENTS = 10_000  # Each takes a few milliseconds a round to measure.


class Mean(BaseObjective):
    """The expected outcome. A result's ``x`` is None.

    Outcomes have shape ``(n,)``, or ``(n, k)`` for up to 10,000 means at once, such as a strip of
    strikes. A result's ``value``, ``stderr`` and ``bias`` then have shape ``(k,)``, ``rmse`` and
    the interval hold for each component, and its ``levels`` describe the one that varies most.

    Examples
    --------
    >>> import mlsaa
    >>> mlsaa.minimize(mlsaa.Mean(), [1, 2, 3, 6]).value
    3.0
    >>> powers = mlsaa.Exact(lambda z: z[:, None] ** [2, 4])
    >>> mlsaa.solve(mlsaa.Mean(), powers, rmse=0.01, rng=0).value.round(1).tolist()
    [1.0, 3.0]
    """

    # A point is empty or, for a vector, holds the number of the component that varies most.
    _minimizes = False

    def __repr__(self) -> str:
        return "Mean()"

    def _check(self, outcomes: Array) -> None:
        if outcomes.ndim > 2 or not 0 < outcomes[0].size <= MOST_COMPONENTS:
            raise ValueError(
                f"Mean needs a number for each draw, shape (n,), or up to {MOST_COMPONENTS} of "
                f"them, shape (n, k), but got {outcomes.shape}. Give the sampler an outcome "
                "function that returns those."
            )

    def _values(self, point: Array, outcomes: Array) -> Array:
        return _column(int(point[0]), outcomes) if point.size else outcomes

    def _minimize(self, parts: Sequence[Part], previous: Optimum | None = None) -> Optimum:
        (outcomes, weights), point = parts[0], np.empty(0)
        if len(shapes := {part.outcomes.shape[1:] for part in parts}) > 1:
            raise ValueError(
                f"Mean needs outcomes of one shape on every level, but got {sorted(shapes)}. Give "
                "the sampler an outcome function that does not depend on the number of steps."
            )
        if outcomes.ndim == 2:
            deviations, shares = outcomes - outcomes[0], np.abs(weights) / np.abs(weights).sum()
            deviations -= np.einsum("n,nk->k", shares, deviations)
            point = np.array([float(np.einsum("n,nk,nk->k", shares, *[deviations] * 2).argmax())])
        return Optimum(point, self._total(point, parts))

    def _components(self, outcomes: Array) -> list[Function]:
        return [partial(_column, k) for k in range(outcomes.shape[1])] if outcomes.ndim > 1 else []

    def _present(self, point: Array) -> tuple[None, None]:
        return None, None

    def _candidate(self, x: object) -> Array:
        raise ValueError("Mean has no decision, and so no gap. Use solve and its interval instead.")

    def _fold(self) -> "_GroupMeans":
        return _GroupMeans()


def _column(k: int, outcomes: Array) -> Array:
    return outcomes[:, k]


@dataclass(frozen=True)
class _GroupMeans:
    def __call__(self, part: Part, groups: Indices) -> tuple[Part, Indices]:
        centre, mass = part.outcomes[0], sum_by(groups, part.weights)
        present = np.flatnonzero(mass)
        columns = (part.outcomes - centre).reshape(len(groups), -1).T
        means = [sum_by(groups, part.weights * one)[present] / mass[present] for one in columns]
        return Part(centre + np.transpose(means).reshape(-1, *centre.shape), mass[present]), present

    def narrow(self, parts: Sequence[Part], point: Array, doubt: Doubt) -> "_GroupMeans":
        return self

    def minimize(self, parts: Sequence[Part]) -> Optimum:
        return Mean()._minimize(parts)

    def holds(self, point: Array) -> bool:
        return True
