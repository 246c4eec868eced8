"""A large convex problem by the method of multipliers, with the bounds left to L-BFGS-B.

A constraint a ≤ c(x) ≤ b with multiplier λ adds ρ/2 dist(c(x) + λ/ρ, [a, b])² − λ²/2ρ to the
objective. Each round minimises that augmented Lagrangian within the bounds, and takes the
penalty's slope there as the new λ. Its least value bounds the constrained minimum from below.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mlsaa._types import Array
from mlsaa.optimizers._polyhedron import Polyhedron, row_norms
from mlsaa.optimizers._quasi_newton import RUNAWAY, descend
from mlsaa.optimizers._region import dot
from mlsaa.optimizers._sample import UNBOUNDED, Evaluation, NotFiniteError, SampleProblem
from mlsaa.optimizers._status import InfeasibleError, SampleTooSmallError, SampleUnboundedError
from mlsaa.optimizers._tangents import equilibrate, gradient, lagrangian_spread

_ROUNDS = 60  # The most updates of the multipliers or of the units.
_SHORT = 25  # The calls in a round that starts with new units, which may not fit where it ends.
_PENALTY, _MOST_PENALTY = 10.0, 1e9  # ρ for a row of length one, where the curvature is one.
_GROWTH, _FALL = 4.0, 0.3  # ρ grows by the first unless the residuals fall to the second share.
_INEXACT = 0.01  # A round's error may be this share of what the last multipliers were short by.
_FAR, _DRIFT = 100, 10  # Units hold within so many of them, and while the spread is so near.
_VANISHED = 1e-6  # A spread below this share of the first scale is that of an exact fit.
_RUNAWAYS = 3  # So many rounds in a row that run away show that there is no minimum.
_NEWTON_STEPS = 4  # Onto the stochastic constraints.
_MET = 1e-7  # A stochastic constraint may be exceeded by this share of its spread.
_ROUNDINGS = 8  # No error or excess is asked to be less than so many roundings.


class NotConvexError(SampleTooSmallError):
    """The sample falls far below one of its tangent planes."""


class Accuracy(NamedTuple):
    """Errors, as shares of the Lagrangian's spread. At kinks, the first may be out of reach."""

    goal: float
    enough: float
    calls: int  # By so many calls, the aim has moved from ``goal`` to ``enough``.
    most_calls: int

    def after(self, calls: int) -> float:
        """Return the error that will do once so many calls are spent."""
        return float(self.goal * (self.enough / self.goal) ** min(calls / self.calls, 1) ** 2)


class State(NamedTuple):
    """What one search hands to the next."""

    units: Array  # Steps in x that each change the Lagrangian by about ``scale``.
    scale: Array  # One number.
    flatness: Array  # One number: the inverse of the least curvature seen, in those units.
    multipliers: Array  # Of the linear rows, and then of the stochastic constraints.


class Ending(NamedTuple):
    """The end of a search, at a point that meets the linear constraints."""

    point: Evaluation
    state: State
    error: float  # How far its value may be above the minimum.
    spread: float  # Of the Lagrangian, or what stands for that if nothing is random.
    excess: float  # As `violation` gives it.


def violation(sample: SampleProblem, point: Evaluation) -> float:
    """Return the stochastic constraints' total excess, in their own sizes, or 0 if they are met."""
    total, excess = 0.0, sample.excess(point)
    for k in (1 + np.flatnonzero(~(excess <= 0))).tolist():
        level, size = point.levels[k], abs(sample.terms[k].upper)
        spread = sample.size(level.values - level.centre - level.rest)
        rounding = sample.ulps[k] * sample.size(level.values)
        over = excess[k - 1] - _MET * (spread + size / _FAR) - _ROUNDINGS * rounding
        total += float(np.maximum(over, 0) / (size or 1.0))
    return total


class _Augmented:
    """The augmented Lagrangian, over the scale, as a function of y = (x − origin) / units."""

    def __init__(
        self,
        sample: SampleProblem,
        polyhedron: Polyhedron,
        origin: Evaluation,
        state: State,
        penalty: float,
        convex: bool,
    ) -> None:
        from scipy.sparse import diags_array

        self.sample, self.polyhedron, self.origin = sample, polyhedron, origin
        self.units, self.scale, self.multipliers = state.units, state.scale[0], state.multipliers
        self.rows, others = len(polyhedron.lower), range(1, len(sample.terms))
        self.lower = np.append(polyhedron.lower, np.full(len(others), -np.inf))
        self.upper = np.append(polyhedron.upper, np.zeros(len(others)))
        self.low, self.high = (np.array([polyhedron.low, polyhedron.high]) - origin.x) / self.units
        self.transposed, self.best = polyhedron.matrix.T, (math.inf, origin)
        self.tangent = 0.0, 0 * self.units  # At the origin.
        # So far below that tangent, the function is plainly not convex.
        self.slack = max(sample.spreads(origin)[0], self.scale) if convex else math.inf
        steps = self.units * polyhedron.box.free
        slopes = [gradient(sample, k, origin, self.units) * steps for k in others]
        lengths = np.hypot(
            [math.sqrt(dot(s, s)) for s in slopes], sample.spreads(origin)[1:] / _FAR
        )
        norms = row_norms(polyhedron.matrix @ diags_array(steps))
        self.weights = penalty * self.scale / np.append(norms, lengths + (lengths == 0)) ** 2  # ρ.

    def prices(self, point: Evaluation) -> Array:
        """Return the penalties' slopes, which are the next multipliers."""
        levels = np.append(self.polyhedron.matrix @ point.x, self.sample.excess(point))
        shifted = levels + self.multipliers / self.weights
        return np.asarray(self.weights * (shifted - np.clip(shifted, self.lower, self.upper)))

    def __call__(self, y: Array) -> tuple[float, Array] | None:
        """Return the value and the gradient, or None where they are not finite."""
        box, sample = self.polyhedron.box, self.sample
        x = box.clip(self.origin.x + self.units * y)
        x = np.where(y <= self.low, box.low, np.where(y >= self.high, box.high, x))
        if (point := sample.trial(x) if y.any() else self.origin) is None:
            return None
        prices = self.prices(point)
        slope = self.transposed @ prices[: self.rows]
        try:
            with np.errstate(all="ignore"):
                for k, price in enumerate(np.append(1.0, prices[self.rows :])):
                    if price:
                        slope = slope + price * gradient(sample, k, point, self.units)
        except NotFiniteError:
            if point is self.origin:
                raise
            return None
        penalties = (prices - self.multipliers) * (prices + self.multipliers) / self.weights
        value = float(point.above(self.origin)[0] + penalties.sum() / 2)
        if point is self.origin:
            self.tangent = value, slope
        height, rise = self.tangent[0], float(dot(self.tangent[1], x - self.origin.x))
        if value < height + rise - max(self.slack, abs(rise)):
            raise NotConvexError(
                "convex=True, but on these scenarios the objective falls far below one of its "
                "tangent planes. So it is not convex, or its gradient is wrong. Correct that, or "
                "drop convex=True."
            )
        if value < self.best[0]:
            self.best = value, point
        return value / self.scale, slope * self.units / self.scale


def first_state(sample: SampleProblem, polyhedron: Polyhedron, x: Array) -> State:
    """Return multipliers of zero, and the units that suit x."""
    multipliers = np.zeros(len(polyhedron.lower) + len(sample.terms) - 1)
    guess = np.minimum(polyhedron.box.units, np.maximum(np.abs(x), 1.0))
    return _measured(sample, x, State(guess, np.ones(1), np.ones(1), multipliers))


def _measured(sample: SampleProblem, x: Array, state: State) -> State:
    """Return the state with units that are measured at x."""
    stochastic = state.multipliers[len(state.multipliers) + 1 - len(sample.terms) :]
    units, scale = equilibrate(sample.thinned, x, stochastic, state.units)
    return state._replace(units=units, scale=np.array([scale]))


def augmented_lagrangian(
    sample: SampleProblem,
    polyhedron: Polyhedron,
    x: Array,
    state: State | None,
    accuracy: Accuracy,
    convex: bool = False,
) -> Ending:
    """Minimise from x, which is within the bounds. ``state`` is that of a similar sample.

    If the sample should be ``convex``, plain evidence that it is not raises `NotConvexError`.
    """
    rows, point, fresh = len(polyhedron.lower), sample.at(x), state is None
    state = state or first_state(sample, polyhedron, x)
    floor = _VANISHED * state.scale[0]

    def spread_at(point: Evaluation, state: State) -> float:
        spread = lagrangian_spread(sample, point, state.multipliers[rows:])
        return max(
            spread or state.scale[0], floor, _ROUNDINGS * sample.roundings(point)[0] / accuracy.goal
        )

    penalty, spent, runaways, residual, travelled = _PENALTY, 0, 0, math.inf, 0 * x
    spread, loose = spread_at(point, state), 0.0
    if len(state.multipliers):  # They are about to change, so the first round may be rough.
        loose = accuracy.goal * spread / _INEXACT
    for number in range(_ROUNDS):
        function = _Augmented(sample, polyhedron, point, state, penalty, convex)
        goal = partial(_goal, accuracy, spent, spread / function.scale, loose / function.scale)
        calls = _SHORT if fresh else min(2 * accuracy.calls, accuracy.most_calls - spent)
        descent = descend(function, function.low, function.high, goal, calls, state.flatness[0])
        if not fresh:  # Far from the minimum, a function is often much straighter than near it.
            state = state._replace(flatness=np.array([descent.flatness]))
        point, spent, error = (
            function.best[1],
            spent + descent.calls,
            descent.error * function.scale,
        )
        runaways = (runaways + 1) * bool(np.abs(descent.y).max() > RUNAWAY)
        if runaways >= _RUNAWAYS:
            raise SampleUnboundedError(UNBOUNDED)
        prices = function.prices(point)
        # The bound would rise by about this much under the new multipliers.
        shortfall = float(np.sum((prices - state.multipliers) ** 2 / function.weights))
        if solved := error <= max(goal(descent.calls) * function.scale, shortfall / _DRIFT):
            state, loose = state._replace(multipliers=prices), _INEXACT * shortfall
        before, spread, travelled = spread, spread_at(point, state), travelled + descent.y
        fresh = np.abs(travelled).max() > _FAR or not 1 / _DRIFT < spread / before < _DRIFT
        aim = accuracy.after(spent) * spread
        last = spent >= accuracy.most_calls or penalty > _MOST_PENALTY or number == _ROUNDS - 1
        # Under constraints that cannot be met, the multipliers grow without end.
        last |= dot(prices[rows:], sample.spreads(point)[1:]) > floor / _VANISHED**3
        if last or (max(shortfall, error) <= aim and not fresh):
            end = _restore(sample, polyhedron, point, state)
            value = end.above(function.origin)[0] + dot(
                prices[rows:], np.maximum(sample.excess(end), 0)
            )
            gap, excess = max(value - function.best[0], 0) + error, violation(sample, end)
            if last or (gap <= 2 * aim and not excess):
                return Ending(
                    end,
                    state,
                    float(gap + descent.progress * function.scale),
                    float(spread),
                    excess,
                )
        if fresh:
            state, travelled, residual = _measured(sample, point.x, state), 0 * x, math.inf
        elif solved or descent.calls >= calls:
            if not solved:  # Waiting for a closer minimum has not paid.
                state = state._replace(multipliers=prices)
            grow = shortfall / penalty > _FALL**2 * residual and shortfall > error
            residual, penalty = shortfall / penalty, penalty * (_GROWTH if grow else 1)
    raise AssertionError("The last round returns.")


def _goal(accuracy: Accuracy, spent: int, spread: float, loose: float, calls: int) -> float:
    """Return the error allowed in one round: half of the whole, or more while it is ``loose``."""
    return max(accuracy.after(spent + calls) * spread / 2, loose)


def _restore(
    sample: SampleProblem, polyhedron: Polyhedron, point: Evaluation, state: State
) -> Evaluation:
    """Move onto the linear constraints, and onto the tangents of the stochastic ones that bind."""
    rows, units = len(polyhedron.lower), state.units
    for _ in range(_NEWTON_STEPS):
        excess = sample.excess(point)
        chosen = np.flatnonzero((excess > 0) | (state.multipliers[rows:] > 0))
        narrow, binding = polyhedron, state.multipliers[:rows] != 0
        if len(chosen):
            slopes = np.array([gradient(sample, k + 1, point, units) for k in chosen.tolist()])
            narrow = narrow.with_rows(slopes, dot(slopes, point.x) - excess[chosen])
        try:
            x = narrow.project(point.x, units, np.append(binding, np.ones(len(chosen), bool)))
        except InfeasibleError:
            return sample.at(polyhedron.project(point.x, units))
        point = point if x is point.x else sample.at(x)
        if not violation(sample, point):
            break
    return point
