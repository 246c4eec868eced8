"""What a run is asked to pin down: the value, perhaps the decision, and the constraints."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._profile import Profile
from mlsaa.adaptive._quantity import QUIET, SIGMAS, STEP_SIGMAS, Quantity
from mlsaa.adaptive._run import Run
from mlsaa.interfaces._problem import Point
from mlsaa.interfaces._sample import Function


def values(run: Run) -> list[Quantity]:
    """Return the objective's value as a quantity, or each component of a vector mean."""
    objective, ladder, target = run.job.objective, run.ladder, run.target
    rmse = math.inf if target.rmse is None and target.x_rmse is not None else target.rmse
    if components := objective.read_point(ladder.best.point).components:
        return [Quantity(f, "mean", f"value[{k}]", rmse) for k, f in enumerate(components)]
    value = Quantity(ladder.calibrate(run.job, partial(_margin, run, SIGMAS)), rmse=rmse)
    if objective.traits.kind != "quantile":
        return [value._replace(kind=objective.traits.kind)]
    if ErrorEstimate(run, value).stderr <= QUIET * value.goal:  # It may lie on an atom.
        value = value._replace(f=ladder.calibrate(run.job, partial(_margin, run, STEP_SIGMAS)))
    return [value._replace(kind="quantile", sensitivity=ladder.best.point.parameters[0])]


def _margin(run: Run, sigmas: float, indicator: Function) -> float:
    """Return the margin of an indicator's mean: so many standard errors, plus the bias."""
    estimate = ErrorEstimate(run, Quantity(indicator, name="probability"))
    return sigmas * estimate.stderr + estimate.bias.estimate


def decisions(run: Run) -> list[Quantity]:
    """Return the components of x that have a finite ``x_rmse``."""
    if (allowed := run.target.x_rmse) is None:
        return []
    profile = Profile(run)
    if allowed.ndim and allowed.shape != profile.x.shape:
        raise ValueError(
            f"x_rmse has shape {allowed.shape}, but x has {len(profile.x)} component(s). Give one "
            "number, or one for each."
        )
    targets = np.broadcast_to(allowed, profile.x.shape).tolist()
    return [profile.quantity(j, rmse) for j, rmse in enumerate(targets) if rmse < math.inf]


def constraints(run: Run, point: Point) -> list[ErrorEstimate]:
    """Estimate each stochastic constraint at a point."""
    return [
        ErrorEstimate(run, Quantity(function, "constraint", f"constraints[{k}]", upper=upper))
        for k, (function, upper, _) in enumerate(run.job.objective.read_point(point).constraints)
    ]


def priced(run: Run, point: Point) -> list[tuple[ErrorEstimate, float]]:
    """Return those estimates, each with its multiplier."""
    multipliers = [limit.multiplier for limit in run.job.objective.read_point(point).constraints]
    return list(zip(constraints(run, point), multipliers, strict=True))


def slack_constraints(run: Run) -> Iterator[ErrorEstimate]:
    """Yield those that the value's f omits, for want of a multiplier, at x and past any atom."""
    for point in filter(None, (run.ladder.best.point, run.beyond)):
        yield from (estimate for estimate, multiplier in priced(run, point) if not multiplier)
