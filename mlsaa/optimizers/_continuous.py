"""Minimise a convex problem with no whole numbers, from one start.

A few coordinates go to the local search of `_local.py`, and more to the method of multipliers in
`_augmented.py`. Cutting planes, in `_outer.py`, finish a sample that must be solved exactly.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mlsaa._types import Array
from mlsaa.optimizers._augmented import (
    Accuracy,
    Ending,
    NotConvexError,
    State,
    augmented_lagrangian,
    violation,
)
from mlsaa.optimizers._general import minimize_sample
from mlsaa.optimizers._outer import OuterApproximation
from mlsaa.optimizers._polyhedron import Polyhedron
from mlsaa.optimizers._sample import Evaluation, SampleProblem
from mlsaa.optimizers._status import (
    Result,
    SampleInfeasibleError,
    SampleUnboundedError,
)
from mlsaa.optimizers._tangents import linearised

FEW = 12  # Up to so many coordinates, the general local search is the quicker, and the closer.
# Up to so many, cutting planes finish an exact search, after so many calls for each.
_FINISHED, _CALLS_EACH = 200, 20
EXACT = Accuracy(goal=1e-10, enough=1e-5, calls=600, most_calls=3000)
_UNSOLVED = 1e-3  # An exact search that leaves more than this share of the spread has failed.
_CALLS, _MOST_CALLS = 200, 1200  # On a sample that only estimates the problem.
# A signed sample's kinks point both ways, and can stall a search. So it gets this many calls, and
# the tangent is tried too if they leave over this share of the sample's standard error.
_SIGNED_CALLS, _OF_NOISE = 400, 0.3
LEAST_GAP = 1e-8  # Of the spread. HiGHS's tolerances allow no closer proof.
_DRIFT = 1e3  # A search that goes so many times further than x is large may have drifted.


class Found(NamedTuple):
    """The end of a search, with the terms there, and what speeds the next search."""

    result: Result
    point: Evaluation
    state: State | None


def accuracy_for(sample: SampleProblem, exact: bool) -> Accuracy:
    """Return errors that are small beside those of the sample, as shares of its spread.

    The value of n scenarios errs by 1/√n spreads, of which 3% is enough. Their optimism, which
    says how well they place x, is at least about √d/n, and a tenth of that is the goal.
    """
    if exact:
        return EXACT
    n, size = sample.count, len(sample.region.low)
    return Accuracy(min(0.01 / n**0.5, 0.1 * size**0.5 / n), 0.03 / n**0.5, _CALLS, _MOST_CALLS)


def minimize_continuous(
    sample: SampleProblem,
    base: SampleProblem | None,
    polyhedron: Polyhedron,
    x: Array,
    state: State | None,
    exact: bool,
) -> Found:
    """Return the minimum, from x. The arguments are those of `minimize_convex`."""
    if len(x) <= FEW and (found := _few(sample, base, polyhedron, x, exact)):
        return found
    accuracy, finished = (
        accuracy_for(base or sample, exact),
        exact and base is None and len(x) <= _FINISHED,
    )
    if finished:  # At kinks, cutting planes soon become the quicker way.
        accuracy = accuracy._replace(most_calls=min(accuracy.most_calls, _CALLS_EACH * len(x)))
    end = first_order_minimum(sample, base, polyhedron, x, state, accuracy)
    point, error = end.point, end.error
    multipliers, goal = end.state.multipliers[len(polyhedron.lower) :], LEAST_GAP * end.spread
    if finished and (error > goal or end.excess):
        outer = OuterApproximation(sample, polyhedron, point.x, end.state, accuracy)
        if math.isfinite((proof := outer.continuous(point.x, goal)).value):
            point = sample.at(polyhedron.project(proof.x, end.state.units))
            error = min(error, max(proof.value - proof.bound, 0.0))
    if violation(sample, point):
        raise infeasible(sample, point)
    failure = None
    if error > end.spread * (_UNSOLVED if exact else 1 / (base or sample).count ** 0.5):
        failure = (
            f"The optimizer ran out of steps where the value could still improve by about "
            f"{error:.2g}. Kinks slow it when scenarios are few beside the coordinates of x: use "
            "more scenarios, or smooth f."
        )
    return Found(Result(point.x, multipliers, failure, error), point, end.state)


def _few(
    sample: SampleProblem, base: SampleProblem | None, polyhedron: Polyhedron, x: Array, exact: bool
) -> Found | None:
    """Use the general local search. Returns None if that drifts far along a flat direction.

    First-order steps never enter such a direction, so they show whether the way was needed.
    """
    region = polyhedron.dense()
    x = polyhedron.nearest(x, region.units)
    best = minimize_sample(sample.within(region), [x], None, exact)[0]
    if np.any(np.abs(best.point.x - x) > _DRIFT * (np.abs(x) + polyhedron.box.units)):
        end = first_order_minimum(
            sample, base, polyhedron, x, None, accuracy_for(base or sample, False)
        )
        near = np.abs(end.point.x - x).max() < np.abs(best.point.x - x).max() / _DRIFT**0.5
        if near and not end.excess and end.point.above(best.point)[0] <= _UNSOLVED * end.spread:
            return None
    return Found(best.result, best.point, None)


def first_order_minimum(
    sample: SampleProblem,
    base: SampleProblem | None,
    polyhedron: Polyhedron,
    x: Array,
    state: State | None,
    accuracy: Accuracy,
) -> Ending:
    """Minimise over continuous x, also if a signed sample proves far from convex.

    A few corrections among many coordinates can bend it downwards without end, or stall the search.
    Then they enter only by their tangent plane, and what that step gains counts as error.
    """
    if base is None:
        return augmented_lagrangian(sample, polyhedron, x, state, accuracy, convex=True)
    direct = None
    with suppress(NotConvexError, SampleUnboundedError):
        brief = accuracy._replace(most_calls=min(accuracy.most_calls, _SIGNED_CALLS))
        direct = augmented_lagrangian(sample, polyhedron, x, state, brief, convex=True)
        if direct.error <= _OF_NOISE * direct.spread / base.count**0.5:
            return direct
    bent = _by_tangent(sample, base, polyhedron, x, state, accuracy)
    return direct if direct is not None and direct.error < bent.error else bent


def _by_tangent(
    sample: SampleProblem,
    base: SampleProblem,
    polyhedron: Polyhedron,
    x: Array,
    state: State | None,
    accuracy: Accuracy,
) -> Ending:
    """Minimise the base, and then the base with the corrections' tangent plane there."""
    end = augmented_lagrangian(base, polyhedron, x, state, accuracy, convex=True)
    x, before = end.point.x, sample.at(end.point.x)
    with suppress(SampleUnboundedError):
        model = linearised(sample, base, x, end.state.units)
        step = augmented_lagrangian(model, polyhedron, x, end.state, accuracy)
        if (gain := abs(before.value - step.point.value)) < end.spread:
            return step._replace(point=sample.at(step.point.x), error=step.error + gain)
    # The base has too few scenarios to resist the tangent, which is then mostly noise.
    return end._replace(point=before, error=end.spread)


def infeasible(sample: SampleProblem, point: Evaluation) -> SampleInfeasibleError:
    """Return the error that names the stochastic constraint which is furthest from being met."""
    excess = sample.excess(point)
    k = int(np.argmax(excess / (sample.spreads(point)[1:] + 1e-300)))
    upper = sample.terms[k + 1].upper
    return SampleInfeasibleError(
        f"The constraints are infeasible on these scenarios. The nearest decision found gives "
        f"{upper + excess[k]:.6g} for a stochastic constraint whose limit is {upper:g}. Raise that "
        "limit, or widen the bounds."
    )
