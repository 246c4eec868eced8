"""Constraints that are step functions of x, as the probability in a chance constraint is."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mlsaa._types import Array, sum_by
from mlsaa.optimizers._region import dot, scatter
from mlsaa.optimizers._sample import SampleProblem

_SUM_TOLERANCE = 1e-12  # A sum of weights can miss a limit that it equals by this share.
_HALVINGS = 70  # They narrow any bracket to adjacent floats, unless it closes in on zero.
_HEAD, _MOSTLY_DISTINCT = 4096, 0.8  # If more of the first scenarios differ, none are merged.
_REMEMBERED = 2**21  # Results of the step terms. The searches on each grid try the same points.


class StepProblem:
    """A sample problem, of whose terms those numbered ``stepped`` are piecewise constant in x."""

    def __init__(self, sample: SampleProblem, stepped: Sequence[int]) -> None:
        """Start with no point evaluated, and tolerances that forgive only rounding."""
        self.sample, self.region, self.stepped = sample, sample.region, list(stepped)
        self.limits = np.array([term.upper for term in sample.terms[1:]])
        self.tolerances = _SUM_TOLERANCE * np.maximum(np.abs(self.limits), 1)
        self._seen: dict[bytes, Array] = {}
        self._steps: dict[bytes, Array] = {}

    def figures(self, x: Array) -> Array:
        """Return the objective and then each constraint's excess, or infinities if undefined."""
        if (key := x.tobytes()) not in self._seen:
            self._seen[key] = np.full(len(self.sample.terms), np.inf)
            if (point := self.sample.trial(x)) is not None:
                self._seen[key] = np.append(point.value, self.sample.excess(point))
        return self._seen[key]

    def value(self, x: Array) -> float:
        """Return the objective at x."""
        return float(self.figures(x)[0])

    def violation(self, x: Array) -> float:
        """Return the sum of the constraints' excesses, which is 0 if x meets them all."""
        return float(np.maximum(self.figures(x)[1:] - self.tolerances, 0).sum())

    def steps(self, x: Array) -> Array:
        """Return each stepped term's result for each scenario, ``(stepped, n)``."""
        if (steps := self._steps.get(key := x.tobytes())) is None:
            steps = np.array([self.sample.values(k, x) for k in self.stepped])
            if len(self._steps) * steps.size < _REMEMBERED:
                self._steps[key] = steps
        return steps

    def affords(self, steps: Array) -> bool:
        """Whether these results of the stepped terms would meet their limits."""
        rows = np.array(self.stepped) - 1
        excess = dot(steps, self.sample.weights) - self.limits[rows]
        return bool(np.all(excess <= self.tolerances[rows]))


def bisect(
    holds: Callable[[float], bool], inside: float, outside: float, hints: Sequence[float] = ()
) -> tuple[float, float]:
    """Narrow a bracket to adjacent floats, of which ``holds`` is true at the first alone.

    The ``hints`` are tried first, and so are whole numbers, where discrete laws have their atoms.
    """
    for _ in range(_HALVINGS + len(hints)):
        low, high = sorted((inside, outside))
        middle = low + (high - low) / 2
        whole = float(round(middle))
        likely = [v for v in hints if low < v < high] or [whole]
        probe = min(likely, key=lambda v: abs(v - middle))
        if not low < probe < high and high - low <= 1:
            ends = [math.nextafter(a, b) for a, b in ((low, high), (high, low)) if a == round(a)]
            probe = ends[0] if ends else middle
        probe = probe if low < probe < high else middle
        if not low < probe < high:
            break
        inside, outside = (probe, outside) if holds(probe) else (inside, probe)
    return inside, outside


def merged(sample: SampleProblem) -> SampleProblem:
    """Return the same problem with equal scenarios merged, and their weights added.

    The levels' opposite weights then cancel. A sample with few repeats is returned as it is.
    """
    if sample.whole or len({outcomes.shape[1:] for outcomes, _ in sample.parts}) > 1:
        return sample
    # Sorting one number for each scenario is far quicker than sorting rows.
    mixture = 1 + scatter(2, sample.parts[0][0][0].size)[1]
    head = max((outcomes for outcomes, _ in sample.parts), key=len)[:_HEAD]
    if len(np.unique(dot(head.reshape(len(head), -1), mixture))) > _MOSTLY_DISTINCT * len(head):
        return sample
    outcomes = np.concatenate([outcomes for outcomes, _ in sample.parts])
    keys = dot(outcomes.reshape(len(outcomes), -1), mixture)
    labels = np.searchsorted(distinct := np.unique(keys), keys)
    rows = np.empty((len(distinct), *outcomes.shape[1:]))
    rows[labels] = outcomes
    if not np.array_equal(rows[labels], outcomes):
        return sample
    parts = [(rows, sum_by(labels, sample.weights))]
    fewer = SampleProblem(sample.terms, parts, sample.region, sample.ulps)
    fewer.count, fewer.repeats = sample.count, sum_by(labels, sample.repeats)
    return fewer
