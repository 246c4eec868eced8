"""The decisions that bounds, linear constraints and integrality allow."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from mlsaa import _checks, _labels
from mlsaa._types import Array
from mlsaa.interfaces._problem import Domain
from mlsaa.objectives._limits import Limits
from mlsaa.optimizers._extent import extent
from mlsaa.optimizers._polyhedron import Polyhedron
from mlsaa.optimizers._region import Region
from mlsaa.optimizers._status import InfeasibleError

_TOTAL_SLACK = 1e-12  # Bounds that miss the total by this share of it still meet it.
_WHOLE_SLACK = 1e-6  # A user's number that is this near a whole one is taken for it.
_ON_BOUND = 1e-9  # Of its range: a component that is this near a bound is on it.
_OPEN = 16  # An open range is taken to be so many times the largest component.
_APART = 1e-4  # Of a range. Searches that end on one kink are closer than this.
_SHARES = 4.0 ** np.arange(-5, 1)  # Of a range. Some step is within a factor of two of the best.


class Polytope(Domain):
    """Limits on a decision, whose ``length`` may be unknown, and which may sum to ``total``."""

    def __init__(
        self, limits: Limits, total: float | None = None, length: int | None = None
    ) -> None:
        self.limits, self.total, self.length = limits, total, length or limits.size
        self.integers = np.flatnonzero(False if limits.integers is None else limits.integers)
        self._regions: dict[int, Region] = {}
        self._polyhedra: dict[int, Polyhedron] = {}

    def size(self, otherwise: int) -> int:
        """Return the length of x. If the limits do not fix it, it is ``otherwise``."""
        return self.length or otherwise

    def region(self, size: int) -> Region:
        """Return the bounds and the linear constraints, with dense rows."""
        if (size := self.size(size)) not in self._regions:
            self._check_total(size)
            self._regions[size] = self.limits.region(size, self.total)
        return self._regions[size]

    def polyhedron(self, size: int) -> Polyhedron:
        """Return them with sparse rows, and with the whole numbers."""
        if (size := self.size(size)) not in self._polyhedra:
            self._check_total(size)
            self._polyhedra[size] = self.limits.polyhedron(size, self.total)
        return self._polyhedra[size]

    def _check_total(self, size: int) -> None:
        """Raise if the bounds keep the sum from its total."""
        if (total := self.total) is None:
            return
        least, most = self.limits.ends(size).sum(axis=1)
        if max(least - total, total - most) > _TOTAL_SLACK * abs(total):
            raise InfeasibleError(
                f"The constraints are infeasible: within their bounds, {size} holdings sum to "
                f"between {least:g} and {most:g}, but total is {total:g}. Widen the bounds, "
                "change total, or pass total=None."
            )

    def candidate(self, x: object) -> Array:
        order = _labels.align("x", _labels.read(x), "the bounds", self.limits.labels)
        point = _checks.floats("x", x)
        point = self.region(max(point.size, 1)).candidate(point if order is None else point[order])
        for j in self.integers:
            if abs(point[j] - round(point[j])) > _WHOLE_SLACK:
                raise ValueError(
                    f"x is not feasible: x[{j}] = {point[j]:g}, but integrality asks for a whole "
                    "number. Round it."
                )
            point[j] = round(point[j])
        return point

    def extent(self, x: Array, j: int) -> tuple[float, float]:
        if len(self.integers):
            return self.polyhedron(len(x)).extent(x, j)
        return extent(self.region(len(x)), x, j)

    def exits(self, x: Array) -> Iterator[list[Array]]:
        (low, high), room = self.limits.ends(len(x)), self._room(x)
        bound = (np.minimum(x - low, high - x) <= _ON_BOUND * room) & (low < high)
        for j in np.setdiff1d(np.flatnonzero(bound), self.integers) if self.total is None else ():
            places = np.tile(x, (len(_SHARES), 1))
            places[:, j] += _SHARES * np.copysign(room[j], (high[j] - x[j]) - (x[j] - low[j]))
            inside = list(np.clip(places, low, high))
            if self.limits.rows:
                inside = list(takewhile(self.polyhedron(len(x)).holds, inside))
            if inside:
                yield inside

    def is_loose(self, x: Array, other: Array) -> bool:
        apart = np.abs(x - other) > _APART * self._room(x)
        return bool(apart.all()) and not self.limits.rows and self.total is None

    def _room(self, x: Array) -> Array:
        """Return each component's range, or a stand-in if it has no end."""
        low, high = self.limits.ends(len(x))
        return np.where(np.isfinite(high - low), high - low, _OPEN * (np.abs(x).max() or 1.0))
