"""The step that the error estimate calls for, if it is taken at its word."""

import math
from dataclasses import replace

import numpy as np

from mlsaa.adaptive._base_level import better_base, stable_base
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._opening import CORRECTION_DRAWS
from mlsaa.adaptive._run import Run
from mlsaa.adaptive._steps import (
    AddDraws,
    AddLevel,
    Choice,
    DropBase,
    Restart,
    Step,
    Stop,
    doubling,
)
from mlsaa.estimation._allocation import MOST_GROWTH, LevelVariance, next_size
from mlsaa.estimation._extrapolation import Extrapolation
from mlsaa.estimation._order import SLOWEST
from mlsaa.estimation._plan import Plan, Planner

_EXPONENTS = (0.5, 1.0, 2.0)  # The orders that expansions of the bias are known to have.
_SHARP = 0.7  # "auto" extrapolates if the allowed orders span less than this share of one of them.
_INERTIA = 1.1  # Other weights must promise to save this factor, so that runs do not dither.
_NOISE = 2.5  # A bias within so many standard errors is first met with draws, not with a level.
_CLEAR = 3.0  # A bias so many standard errors from harmless calls for a level at once.
_HARMLESS = 0.7  # Of the error aimed at: the bias that leaves half of its square to the variance.
# A forecast is refused with no further trial if it exceeds a limit by this factor, or by its fourth
# power while the order is still a guess.
_HOPELESS = 1e3
_MOSTLY = 3.0  # Optimism of so many standard errors comes from levels quiet at the minimum.
# An error is narrowed by such a factor in a round, as the slack that it must resolve is noisy too.
_LEAST_NARROWING, _MOST_NARROWING = 1.6, 3.0
_TIED = 2**22  # A mean that so many draws cannot tell from its limit may equal it.


def next_step(run: Run, estimate: ErrorEstimate) -> Choice:
    """Return a stop if the error meets its goal, and otherwise the cheapest way towards it."""
    if not run.resolved and (level := stable_base(run)) is not None:
        finding = f"Level {run.first + level - 1} spreads far wider than the next."
        return Choice(Restart(run.first + level), finding)
    fixed = min(estimate.fixed, estimate.goal / 2)  # Any more ends in a warning.
    optimism, choices = 0.0, _extrapolations(run, estimate)
    allowed, is_met = run.ladder.extrapolation in choices, estimate.quantity.is_met
    if allowed and is_met(estimate.error(fixed)):
        optimism = estimate.optimism
    subject = "" if estimate.quantity.name == "value" else f" in {estimate.quantity.name}"
    finding = f"The error{subject} is {estimate.error(fixed + optimism):.2g}."
    if allowed and is_met(estimate.error(fixed + optimism)):
        return Choice(_stop(run, estimate), finding)
    if (level := better_base(run, estimate)) is not None:
        return Choice(
            DropBase(level, run.first), "The coarsest levels cost more to correct than they save."
        )
    everything = range(run.finest + 1)
    if optimism > _MOSTLY * estimate.stderr and (more := doubling(run, everything)):
        return Choice(more, f"{finding} Most of it is optimism.")

    # Optimism falls at least as fast as the variance does, so it is planned for as variance.
    squared = optimism * (optimism + 2 * (estimate.bias.estimate + fixed))
    planner = _planner(run, estimate, fixed, 1 + squared / (estimate.stderr**2 or math.inf))
    if plan := _best_plan(run, estimate, planner, choices):
        return Choice(_follow(run, estimate, plan, planner.opening), finding)
    more = doubling(run, everything) if estimate.goal else None
    return Choice(more or _stop(run, estimate), finding)


def sharpen(run: Run, estimate: ErrorEstimate, rmse: float) -> Step | None:
    """Return a step towards about this error in a constraint or a rival, if one is allowed."""
    if not (error := estimate.error()) or sum(level.n for level in run.ladder.levels) >= _TIED:
        return None
    rmse = min(max(rmse, error / _MOST_NARROWING), error / _LEAST_NARROWING)
    step = next_step(run, ErrorEstimate(run, estimate.quantity._replace(rmse=rmse))).step
    return None if isinstance(step, Stop) else step


def _planner(run: Run, estimate: ErrorEstimate, fixed: float, inflation: float) -> Planner:
    """Return the run's figures, as the planner takes them."""
    rows = zip(estimate.terms, run.ladder.levels, estimate.unseen, estimate.gains, strict=True)
    return Planner(
        levels=[
            LevelVariance(term.n, term.noise, level.cost, *rest) for term, level, *rest in rows
        ],
        variances=[term.variance for term in estimate.terms],
        refinement=run.ladder.refinement,
        next_cost=lambda: run.cost(run.finest + 1, True),
        target=estimate.goal,
        opening=min(CORRECTION_DRAWS, estimate.terms[-1].n),
        base=run.ladder.base,
        further=(run.job.sampler.traits.levels or math.inf) - run.first - run.finest - 1,
        budget=run.budget_left,
        fixed=fixed,
        inflation=inflation,
    )


def _stop(run: Run, estimate: ErrorEstimate) -> Stop:
    """Return a stop, with the reason if the target is missed."""
    rmse, error = estimate.quantity.rmse, math.hypot(estimate.stderr, estimate.total_bias)
    if failure := run.ladder.best.failure:
        return Stop(failure)
    if rmse is None or error <= rmse:
        return Stop()
    missed = f"above {'x_' * (estimate.quantity.kind == 'decision')}rmse={rmse:g}"
    if estimate.fixed > estimate.goal / 2:
        cause = (
            "The optimiser stopped so far from the minimum"
            if run.ladder.best.error > estimate.fixed / 2
            else "So much could not be sampled or resolved"
        )
        return Stop(f"{cause} that the error is {error:.2g}, {missed}. See explain().")
    spent = f"The budget of {run.target.budget:g}" if run.target.budget else "max_cost"
    return Stop(
        f"{spent} ran out at an estimated error of {error:.2g}, {missed}. Raise it, and resume."
    )


def _extrapolations(run: Run, estimate: ErrorEstimate) -> list[Extrapolation]:
    """Return the extrapolations that the switch and the fitted order allow."""
    plain = Extrapolation()
    if estimate.quantity.upper is not None:
        return [run.ladder.extrapolation]
    if not run.extrapolate or run.compare_minima or not run.has_level(run.finest + 1):
        return [plain]
    # Several quantities share the weights, and must not pull them to and fro.
    several = run.target.x_rmse is not None or estimate.quantity.name != "value"
    if several and (run.extrapolate == "auto" or run.ladder.extrapolation.order):
        return [plain if run.extrapolate == "auto" else run.ladder.extrapolation]
    low, best, high, _, fastest, *_ = estimate.bias_under(plain).order
    exponent = min(_EXPONENTS, key=lambda value: abs(math.log(max(best, SLOWEST) / value)))
    choices = [Extrapolation(order, exponent) for order in (1, 2) if order < run.finest]
    if run.extrapolate is True:
        return choices or [plain]
    # An order above the first may be two terms that cancel, and little is gained by removing it.
    fits = low > SLOWEST and exponent <= fastest and high - low < _SHARP * exponent
    return [plain, *choices] if fits else [plain]


def _best_plan(
    run: Run, estimate: ErrorEstimate, planner: Planner, choices: list[Extrapolation]
) -> Plan | None:
    """Return the best plan, or None if it would change nothing."""
    current, goal = run.ladder.extrapolation, estimate.goal

    def merit(plan: Plan) -> tuple[bool, float, float]:
        change = 1.0 if plan.extrapolation == current else _INERTIA
        missed = plan.error * math.sqrt(change) if plan.error > goal else 0.0
        return len(plan.sizes) > run.limits.levels, missed, change * plan.cost

    for sigmas in (_NOISE, 0.0):
        plans = (
            plan for one in choices for plan in planner.plans(one, estimate.bias_under(one), sigmas)
        )
        plan = min(plans, key=merit, default=None)
        if plan is None or plan.cost:
            return plan
    assert plan is not None
    # The weights may change once between draws. A second change could undo the first for ever.
    reweighted = bool(run.history) and run.history[-1].cost == run.job.spent
    return None if plan.extrapolation == current or reweighted else plan


def _follow(run: Run, estimate: ErrorEstimate, plan: Plan, opening: int) -> Step:
    """Go one round's way along a plan, or refuse it."""
    job, ladder, limits = run.job, run.ladder, run.limits
    need = limits.need(job, ladder, plan.sizes, plan.cost)
    sizes = [next_size(level.n, n) for level, n in zip(ladder.levels, plan.sizes, strict=False)]
    draws = AddDraws(sizes, plan.extrapolation)
    deeper = len(plan.sizes) > len(sizes)
    if need.excess > 1:
        # A forecast is refused only on good evidence: a known order, or many draws.
        order = estimate.bias_under(Extrapolation()).order
        hopeless = need.excess > _HOPELESS ** (1 if order.shown else 4) and order.low > SLOWEST
        cost = sum(
            (n - level.n) * level.cost for n, level in zip(sizes, ladder.levels, strict=True)
        )
        cost += opening * run.cost(run.finest + 1, True) if deeper else 0.0
        blocked = limits.need(job, ladder, sizes, cost).excess > 1
        if hopeless or blocked or limits.is_tried(job, ladder, order.low > SLOWEST):
            return Stop(need.refusal, refused=True)
    job.progress.expect(plan.cost)
    if not deeper:
        return draws
    # A level once opened must be sampled to the end, so wait until the case for it is clear.
    clear = estimate.bias_under(plan.extrapolation).at_least(_CLEAR) > _HARMLESS * plan.error
    if not (clear or plan.sizes[run.finest] <= MOST_GROWTH * ladder.levels[-1].n):
        return draws
    if len(sizes) >= limits.levels:
        return Stop(need.refusal, refused=True)
    if estimate.goal and len(plan.sizes) > len(sizes) + 1:  # The sizes rest on unseen levels.
        draws = replace(
            draws, sizes=np.minimum(sizes, [2 * one.n for one in ladder.levels]).tolist()
        )
    # A level much shorter than the last would swamp the bias with its noise, and waste a round.
    first = max(opening, draws.sizes[-1] // (MOST_GROWTH * ladder.refinement))
    n = min(next_size(first, plan.sizes[len(sizes)]), draws.sizes[-1])
    return AddLevel(n, estimate.f, draws)
