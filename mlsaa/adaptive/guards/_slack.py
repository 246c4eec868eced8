"""The guard against a constraint whose multiplier understates its part in the value's error."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlsaa.adaptive._allocation import sharpen
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._opening import least_cost
from mlsaa.adaptive._quantities import constraints, priced
from mlsaa.adaptive._quantity import SIGMAS, STEP_SIGMAS, Quantity
from mlsaa.adaptive._steps import Choice, Restart, Step, Stop
from mlsaa.adaptive.guards._base import Guard, is_success
from mlsaa.interfaces._problem import Point
from mlsaa.optimizers._status import SampleTooSmallError

_SMALL_STEPS = 4  # A mistake of up to so many times the error allowed may be as likely as others.
_MOST_TRIED = 4  # Slack constraints, the nearest to their limits first. Each takes two searches.
_MOST_RESTARTS = 4  # An atom that so many finer levels still have is the model's own.
_DRIFT = 0.4  # Of the error aimed at: how far the value may follow an atom that moves with h.

_Limit = tuple[ErrorEstimate, float]  # A constraint and its multiplier.


class _Shift(NamedTuple):
    """How far a constraint's error could move the value."""

    shift: float
    number: int
    error: ErrorEstimate


class SlackByChance(Guard):
    """Suspects a stochastic constraint whose error could move x more than its multiplier says.

    It may look slack by less than its own error. It may be a probability, whose slope a sample
    shows only roughly. Or it may bind at an atom or a whole number, and the sample may have put
    the wrong step below the limit. The guard moves the limit both ways by the constraint's error,
    and minimises again. If the value moves further than expected, it asks for draws or a level.
    """

    name = "slack by chance"
    rank = 55
    _restarts = 0

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        if estimate.quantity.kind != "minimum" or not is_success(planned):
            return None
        if beyond := self.run.beyond:
            return self._check_atoms(estimate, beyond)
        limits = priced(self.run, self.run.ladder.best.point)
        if objection := self._check_slackness(estimate, limits):
            return objection
        for number, own, multiplier in self._doubtful(limits)[:_MOST_TRIED]:
            shift = max(self._shift(number, side * _margin(own)) for side in (1, -1))
            error = (shift - multiplier * _margin(own)) / SIGMAS
            if error <= max(estimate.goal, estimate.error()):
                continue
            finding = f"constraints[{number}] could move x, within its own error."
            if step := sharpen(self.run, own, own.slack / STEP_SIGMAS):
                return self.ask(step, finding)
            if math.isinf(error):
                return self.ask(_may_be_infeasible(number), finding)
            if counted := self.count_as_bias(estimate.quantity.name, error, finding):
                return counted
        return None

    def _check_slackness(self, estimate: ErrorEstimate, limits: list[_Limit]) -> Choice | None:
        """Object if a constraint has a multiplier λ, and yet is plainly slack, by s.

        The value then lies λ s below the objective at x. A coarse level's atom does this.
        """
        run, slacks = self.run, (own.slack - _margin(own) for own, _ in limits)
        gap = sum(rate * max(slack, 0) for slack, (_, rate) in zip(slacks, limits, strict=True))
        if gap <= max(estimate.goal, estimate.error()) / 2:
            return None
        finding, finer = f"The value has a duality gap of {gap:.2g}.", run.ladder.base + 1
        tried = self._restarts >= _MOST_RESTARTS or not estimate.goal
        if not tried and run.has_level(finer) and run.affords(least_cost(run, finer)):
            self._restarts += 1
            return self.ask(Restart(run.first + finer), finding)
        return self.count_as_bias(estimate.quantity.name, gap, finding)

    def _check_atoms(self, estimate: ErrorEstimate, beyond: Point) -> Choice | None:
        """Object unless each constraint is clearly met at x, and clearly broken at a better x."""
        best, drift = self.run.ladder.best.point, 0.0
        # The error that is left for the steps, once the rest of the value's error is paid for.
        allowed = math.sqrt(max(estimate.goal**2 - estimate.stderr**2, 0)) - estimate.bias.estimate
        allowed = max(allowed, estimate.error() / 4)
        doubts = self._steps_in_doubt(best, beyond, allowed)
        movable = self.run.at_atom and self.run.finest and estimate.goal
        if movable and sum(doubt.shift for doubt in doubts) > allowed:
            # An atom that moves with h biases the probability next to it by its whole weight.
            drift = min(_DRIFT * estimate.goal, allowed)
            doubts = self._steps_in_doubt(*self._either_side(beyond, drift), allowed)
        _, number, own = max(doubts, key=lambda doubt: doubt.shift)
        error = max(sum(doubt.shift for doubt in doubts), drift)
        finding = f"constraints[{number}] binds at a step, and its error could move x to another."
        if error > allowed:
            if step := sharpen(self.run, own, own.slack / STEP_SIGMAS):
                return self.ask(step, finding)
            if math.isinf(error):
                return self.ask(_may_be_infeasible(number), finding)
        if counted := self.count_as_bias(estimate.quantity.name, error, finding):
            return counted
        if error <= allowed or not estimate.goal:
            return None
        shortfall = (
            f"The draws do not show which step of constraints[{number}] is the last within its "
            "limit, as when a probability on a discrete law equals that limit. The interval spans "
            "the candidates. Move the limit a little, or raise the budget if that ran out."
        )
        return self.ask(Stop(shortfall), finding)

    def _steps_in_doubt(self, inside: Point, beyond: Point, allowed: float) -> list[_Shift]:
        """Return the constraints' shifts, by a strict test unless the steps are small."""
        doubts = self._shifts(inside, beyond, STEP_SIGMAS)
        if allowed < sum(doubt.shift for doubt in doubts) <= _SMALL_STEPS * allowed:
            return self._shifts(inside, beyond, SIGMAS)
        return doubts

    def _shifts(self, inside: Point, beyond: Point, sigmas: float) -> list[_Shift]:
        """For each constraint, move its limit down by its error at x, or up by that beyond x."""
        pairs, found = zip(*(constraints(self.run, at) for at in (inside, beyond)), strict=True), []
        for number, (own, outer) in enumerate(pairs):
            if inside.multipliers[number]:
                continue
            margin, upper = _margin(own, sigmas), own.quantity.upper or 0.0
            if own.mean + margin <= upper:
                shift = 0.0
            elif margin > upper and self._is_probability(own):  # None is negative.
                shift = math.inf
            else:
                shift = self._shift(number, -margin)
            if not shift:
                own, shift = outer, self._shift(number, _margin(outer, sigmas))
            found.append(_Shift(shift, number, own))
        return found

    def _either_side(self, beyond: Point, change: float) -> tuple[Point, Point]:
        """Return the points on the line through x and ``beyond`` whose values differ by so much."""
        objective, best = self.run.job.objective, self.run.ladder.best.point
        here, there = (
            ErrorEstimate(self.run, Quantity(partial(objective.values_at, point))).mean
            for point in (best, beyond)
        )
        if here == there or (domain := objective.traits.domain) is None:
            return best, beyond
        step = (beyond.x - best.x) * change / abs(there - here)
        low, high = np.transpose([domain.extent(best.x, j) for j in range(len(step))])
        inner, outer = (np.clip(best.x + sign * step, low, high) for sign in (-1, 1))
        return replace(best, x=inner), replace(best, x=outer)

    def _doubtful(self, limits: list[_Limit]) -> list[tuple[int, ErrorEstimate, float]]:
        """Return the constraints that may bind with no multiplier, then binding probabilities."""
        found = []
        for k, (own, multiplier) in enumerate(limits):
            # However slack it is at x, it may just forbid other whole numbers.
            if not multiplier and _margin(own) and (own.slack < _margin(own) or self.run.whole):
                found.append((own.slack / _margin(own), k, own, 0.0))
            elif multiplier and self._is_probability(own):
                found.append((1.0, k, own, multiplier))
        return [row[1:] for row in sorted(found)]

    def _is_probability(self, own: ErrorEstimate) -> bool:
        outcomes = self.run.ladder.levels[0].head.scenarios(0).outcomes
        return bool(np.isin(own.f(outcomes), (0, 1)).all())

    def _shift(self, number: int, change: float) -> float:
        """Return how far the value moves with a limit, or infinity if that cannot be met."""
        job, best, parts = self.run.job, self.run.ladder.best, self.run.ladder.parts()
        search = partial(job.minimize, parts, best, relaxed=(number, change))
        try:
            return abs(self.run.once(("relaxed", number, change), search).value - best.value)
        except SampleTooSmallError:
            return math.inf


def _margin(own: ErrorEstimate, sigmas: float = SIGMAS) -> float:
    """Return how far a constraint's estimated mean could be from the true one."""
    return sigmas * own.stderr + own.total_bias


def _may_be_infeasible(number: int) -> Stop:
    """Return the stop for a constraint whose limit may be out of reach."""
    return Stop(
        f"The draws do not show whether constraints[{number}] can be met, so the error "
        "estimate may be too small. Raise the budget or that limit, and resume."
    )
