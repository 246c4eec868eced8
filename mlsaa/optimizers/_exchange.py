"""Local search among the places at which step constraints jump.

Under a joint chance constraint on discrete demand, the candidates are the p-efficient points.
A better one differs in several coordinates at once: more of one product, and less of another.
So the jumps along each coordinate are located, an additive model ranks their combinations, and the
most promising are evaluated.
"""

from collections import defaultdict

import numpy as np

from mlsaa._types import Array, Indices
from mlsaa.optimizers._region import Region, dot, product
from mlsaa.optimizers._steps import StepProblem, bisect

_JUMPS = 5  # Located on each side of each coordinate.
# Neighbouring candidates differ in scenarios of at least these shares of the constraint's spread.
# The coarse grids cross many small steps at once, and the last has every step.
_GRIDS = (1 / 8, 1 / 64, 0.0)
_COMBINATIONS = 5000  # So many, the nearest to x, are ranked,
_EVALUATED = 60  # and so many by each of two rankings are evaluated.
_MOVES = 100  # The most on one grid.
_FIRST_STRIDE, _GROWTH = 1e-3, 4  # Of the search for a jump, as a share of a coordinate's size.
_FURTHEST = 1e12  # In such sizes. With no jump up to there, there is taken to be none.
_TIE_TOLERANCE = 1e-12  # Values that agree to this share are equal.
_RANK_TOLERANCE = 1e-11  # An equality that adds less than this share to the others is redundant.


class Exchange:
    """The search on one problem. ``spread`` is the mean absolute deviation of its step terms."""

    def __init__(self, problem: StepProblem, x: Array, spread: float) -> None:
        """Choose the directions of search at x, the first feasible point."""
        self._problem, self._region, self._spread = problem, problem.region, spread
        self._directions = _edge_directions(problem.region, x)
        self._jumps: dict[int, list[float]] = defaultdict(list)  # Those found on each coordinate.
        self.ties: list[Array] = []  # Other feasible points with the value of the last one found.

    def improve(self, x: Array) -> Array:
        """Return a feasible point that no combination of nearby jumps improves, from feasible x."""
        for share in _GRIDS:
            for _ in range(_MOVES):
                value, found = self._problem.value(x), self._neighbours(x, share * self._spread)
                best = min(found, key=self._problem.value, default=x)
                if self._problem.value(best) >= value:
                    break
                x = best
        self.ties = [other for other in found if not np.allclose(other, x, rtol=1e-9, atol=0)]
        return x

    def _neighbours(self, x: Array, mass: float) -> list[Array]:
        """Return feasible points of the grid around x that are no worse than x."""
        problem, region, here = self._problem, self._region, self._problem.figures(x)
        # For each combination: its x, its modelled figures, and its distance in jumps.
        places, figures, distances = x[None], here[None], np.zeros(1)
        for j, direction in self._directions.items():
            options = [(0, x[j])]
            for sign in (-1, 1):
                options += enumerate(self._walk(x, j, sign, mass), 1)
            options = [(n, v) for n, v in options if problem.value(self._along(x, j, v)) < np.inf]
            counts, values = np.array(options).T
            changes = np.array([problem.figures(self._along(x, j, v)) - here for v in values])
            nearest = _least((distances[:, None] + counts).ravel(), _COMBINATIONS)
            old, new = np.divmod(nearest, len(values))
            places = places[old] + (values[new] - x[j])[:, None] * direction
            places[:, j] = values[new]
            figures, distances = figures[old] + changes[new], distances[old] + counts[new]
        ceiling = here[0] + _TIE_TOLERANCE * abs(here[0])
        kept = (figures[:, 0] <= ceiling) & np.all(region.clip(places) == places, axis=1)
        rows, limits = region.inequalities
        kept &= np.all(product(places, rows.T) <= np.maximum(limits, dot(rows, x)), axis=1)
        places, figures = places[kept], figures[kept]
        excess = (figures[:, 1:] - problem.tolerances).max(axis=1)
        cheapest = np.lexsort((figures[:, 0], np.maximum(excess, 0)))[:_EVALUATED]
        tried = places[np.union1d(cheapest, _least(excess, _EVALUATED))]
        return [y for y in tried if not problem.violation(y) and problem.value(y) <= ceiling]

    def _along(self, x: Array, j: int, value: float) -> Array:
        """Return x with coordinate j moved to ``value``, and the equalities kept."""
        moved = x + (value - x[j]) * self._directions[j]
        moved[j] = value
        return self._region.clip(moved)

    def _walk(self, x: Array, j: int, sign: int, mass: float) -> list[float]:
        """Return the values of x[j] at the next jumps on one side, each on its feasible side."""
        problem, size = self._problem, abs(x[j]) or self._region.units[j]
        room = min(self._region.room(x, sign * self._directions[j]), _FURTHEST * size)
        end = float(np.clip(x[j] + sign * room, self._region.low[j], self._region.high[j]))
        start, stride = float(x[j]), _FIRST_STRIDE * size
        found: list[float] = []
        before = problem.steps(x)

        def alike(value: float) -> bool:
            """Whether scenarios of at most ``mass`` have changed since the last jump."""
            changes = np.abs(problem.steps(self._along(x, j, value)) - before)
            return bool(dot(changes, problem.sample.shares).sum() <= mass)

        while len(found) < _JUMPS and start != end:
            inside = start
            while alike(outside := end if stride >= abs(end - start) else start + sign * stride):
                if outside == end:
                    return found + [end] * bool(room < _FURTHEST * size)
                inside, stride = outside, _GROWTH * stride
            inside, start = bisect(alike, inside, outside, self._jumps[j])
            self._jumps[j] += {inside, start}.difference(self._jumps[j])
            near, before = (problem.steps(self._along(x, j, v)) for v in (inside, start))
            rises = dot(before - near, problem.sample.weights).sum() > 0
            if (value := inside if rises else start) != x[j]:
                found.append(value)
            alone = len(self._directions) == 1  # No other coordinate can then make up for a loss.
            if alone and problem.value(self._along(x, j, value)) > problem.value(x):
                break
        return found


def _least(values: Array, count: int) -> Indices:
    """Return the indices of the ``count`` least values."""
    return np.argsort(values, kind="stable")[:count]


def _edge_directions(region: Region, x: Array) -> dict[int, Array]:
    """Return, for each nonbasic coordinate, the step that adds 1 to it and keeps the equalities.

    As in the simplex method, each equality is solved for one basic coordinate. Those with the most
    room within their bounds are chosen.
    """
    rows = region.equalities[0] * region.free
    room = np.minimum(np.minimum(x - region.low, region.high - x), region.units)
    room = np.maximum(room, _FIRST_STRIDE * region.units)
    directions, sizes = np.diag(1.0 * region.free), np.abs(rows * room).max(axis=1, initial=0.0)
    for row, size in zip(rows, sizes, strict=True):
        rates = dot(directions, row)
        basic = int(np.argmax(np.abs(rates * room)))
        if abs(rates[basic] * room[basic]) > _RANK_TOLERANCE * size:
            directions = directions - np.outer(rates / rates[basic], directions[basic])
    return {j: direction for j, direction in enumerate(directions) if direction.any()}
