"""Forecast the cheapest way to an error, or the least error for a cost."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlsaa._types import Array
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._opening import CORRECTION_DRAWS
from mlsaa.adaptive._order import checks_for
from mlsaa.adaptive._run import Run
from mlsaa.levels._draws import GROUPS
from mlsaa.levels._extrapolation import Extrapolation

# Sobol' points are most even in runs of 2ᵏ, and next in runs of 3 × 2ᵏ. Other levels grow by
# smaller steps. The huge sizes serve only to predict what a hopeless target would need.
_SHARED = np.r_[6, 8, 12, 16, GROUPS * 4.0 ** np.arange(17, 120)]
_ROUND_SIZES = np.unique(np.r_[_SHARED, GROUPS * np.outer(2.0 ** np.arange(32), [2, 3]).ravel()])
_SIZES = np.unique(np.r_[_SHARED, GROUPS * np.round(2 ** np.arange(0, 33, 0.25))])
_EVEN_GAIN = 3  # From this gain on, a level is worth keeping to round sizes.
_LASTING = 0.75  # The share of the power of n that Sobol' points have gained which should last.
MOST_GROWTH = 8  # Of a level in one round, so that a poor forecast does little harm.
_MOST_LEVELS = 60
_SMALL_BIAS = 0.3  # Once the bias is this share of the error, a further level cannot pay.


class Plan(NamedTuple):
    extrapolation: Extrapolation
    sizes: Sequence[float]  # For the levels there are, and then for new ones.
    cost: float  # Of the draws still to be made.
    error: float


class _Curve(NamedTuple):
    """A level's possible sizes, the present one first, and its mean's variance at each."""

    sizes: Array
    variances: Array
    cost: float


def _curve(n: int, noise: float, unseen: float, gain: float, cost: float) -> _Curve:
    grid = _ROUND_SIZES if gain > _EVEN_GAIN else _SIZES
    sizes = np.concatenate(([n], grid[grid.searchsorted(n, "right") :]))
    power = 1 + _LASTING * min(math.log(max(gain, 1)) / math.log(max(n / GROUPS, 4)), 1)
    return _Curve(sizes, (noise - unseen) * (n / sizes) ** power + unseen * (n / sizes) ** 2, cost)


def next_size(n: int, planned: float) -> int:
    """Step towards a planned size. A long way is taken in stages, as the forecast is rough."""
    stage = max(2 * n, min(MOST_GROWTH * n, planned / 2))
    return int(planned if planned <= stage else _ROUND_SIZES[stage >= _ROUND_SIZES][-1])


class Planner:
    """Compares the ways forward from an estimate.

    It counts ``fixed`` more bias, and ``inflation`` times the variance.
    """

    def __init__(self, run: Run, estimate: ErrorEstimate, fixed: float, inflation: float) -> None:
        self._run, self._estimate, self._fixed, self._inflation = run, estimate, fixed, inflation
        rows = zip(estimate.terms, estimate.unseen, estimate.gains, run.ladder.levels, strict=True)
        self._curves = [_curve(t.n, t.noise, u, gain, level.cost) for t, u, gain, level in rows]
        self.opening = min(CORRECTION_DRAWS, estimate.terms[-1].n)  # The draws of a new level.

    def plans(self, choice: Extrapolation, sigmas: float) -> Iterator[Plan]:
        """Yield the best plan for each useful number of new levels.

        It counts only the bias that stands ``sigmas`` standard errors above its noise.
        """
        run, bias = self._run, self._estimate.bias_under(choice)
        order = bias.order.likely
        if choice.order:  # What extrapolation leaves should fall faster than what it removes.
            order = max(order, (choice.order + 1) * choice.exponent)
        needed = choice.order + checks_for(run.ladder.refinement) if choice.order else 0
        for extra in range(max(0, needed - run.finest), _MOST_LEVELS):
            is_last = not run.has_level(run.finest + extra + 1)
            left = bias.at_least(sigmas) * math.pow(run.ladder.refinement, -order * extra)
            left = self._fixed + (0.0 if is_last else left)
            hopeless = left >= self._estimate.goal and run.budget_left == math.inf
            if hopeless and not is_last and extra < _MOST_LEVELS - 1:
                continue
            plan = self._allocate(choice, extra, left, np.zeros(1) if is_last else bias.shares)
            if plan is not None:
                yield plan
            if plan is None or is_last or left - self._fixed <= _SMALL_BIAS * plan.error:
                return

    def _levels(self, extra: int) -> list[_Curve]:
        """Return the curves of the levels there are, and forecasts for ``extra`` more."""
        run, estimate, curves, n = self._run, self._estimate, self._curves, self.opening
        while len(curves) <= run.finest + extra:
            before, last = estimate.terms[-2:]
            ratio = last.variance / before.variance if before.variance else 1.0
            steps = len(curves) - run.finest
            fall = min(max(ratio, run.ladder.refinement**-2.0), 1) ** steps
            # Sobol' points gain less on each finer level.
            noise = fall * last.variance / n / math.sqrt(estimate.gains[-1])
            unseen = fall * estimate.unseen[-1] * (last.n / n) ** 2
            cost = run.cost(run.finest + 1, True)
            cost *= (cost / curves[run.finest].cost) ** (steps - 1)
            curves.append(_curve(n, noise + unseen, unseen, 1.0, cost))
        return curves[: run.finest + extra + 1]

    def _allocate(
        self, choice: Extrapolation, extra: int, bias: float, checks: Array
    ) -> Plan | None:
        """Take the steps that remove most variance for their cost, until the goal or the budget."""
        run, ladder, curves = self._run, self._run.ladder, self._levels(extra)
        opening = sum(self.opening * curve.cost for curve in curves[run.finest + 1 :])
        if opening > run.budget_left:
            return None
        shares = choice.weights(ladder.refinement, ladder.base, len(curves) - 1) ** 2
        shares[-len(checks) :] += checks  # The noise in the estimate of the bias is error too.
        shares *= self._inflation

        steps = [curve.sizes[1:] - curve.sizes[:-1] for curve in curves]
        owners = np.repeat(np.arange(len(curves)), list(map(len, steps)))
        prices = np.concatenate(steps) * np.array([curve.cost for curve in curves])[owners]
        cuts = np.concatenate([c.variances[:-1] - c.variances[1:] for c in curves]) * shares[owners]
        order = np.argsort(-cuts / prices, kind="stable")
        costs = opening + np.append(0.0, np.cumsum(prices[order]))
        errors = np.sqrt(bias**2 + np.append(np.cumsum(cuts[order][::-1])[::-1], 0.0))
        taken = min(
            np.count_nonzero(errors > self._estimate.goal),
            np.count_nonzero(costs <= run.budget_left) - 1,
            np.count_nonzero(cuts > 0),
        )
        counts = np.bincount(owners[order[:taken]], minlength=len(curves))
        sizes = [float(curve.sizes[count]) for curve, count in zip(curves, counts, strict=True)]
        return Plan(choice, sizes, float(costs[taken]), float(errors[taken]))
