"""A decision now, and a linear or mixed-integer programme once the outcome is known."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks, _labels
from mlsaa._types import Array, altered
from mlsaa.interfaces._problem import (
    Adapted,
    Optimum,
    Point,
    Preview,
    Problem,
    ProblemTraits,
    Reading,
    Search,
)
from mlsaa.interfaces._sample import LocalSample, Sample
from mlsaa.objectives._cvar import CVaR, read_risk
from mlsaa.objectives._limits import Bounds, Limits, read_limits
from mlsaa.objectives._polytope import Polytope
from mlsaa.objectives._recourse import Recourse
from mlsaa.objectives._second_stage import SecondStage
from mlsaa.objectives._vertex_levels import PoolLevels, fit_pool, level_works
from mlsaa.optimizers._kinks import best_kink
from mlsaa.recourse._digests import fingerprint
from mlsaa.recourse._memory import Memory, unpack
from mlsaa.recourse._search import Stage, minimize_levels
from mlsaa.recourse._solver import Solver
from mlsaa.recourse._terms import Weighted, penalised

if TYPE_CHECKING:
    from mlsaa.objectives._limits import Constraints

# Q on each array of outcomes that a point has met. The methods ask for the same values many times.
_VALUES: "WeakKeyDictionary[Point, dict[Any, tuple[Array, Any]]]" = WeakKeyDictionary()
_REPORTED: "WeakSet[Point]" = WeakSet()  # Points whose share of infeasible scenarios is not 0.
INCOMPLETE = (
    "So the true minimum is higher, or infinite, and the intervals do not allow for that. Give the "
    "second stage a costly variable that makes up any shortfall, or constrain x to serve the worst "
    "outcome."
)


class TwoStage(Problem):
    """Choose x before the outcome and y after it: min cost·x + E Q(x, outcome).

    Q is the value of the `Recourse` programme. HiGHS solves those, and the sample is minimised by
    the L-shaped method, or as one programme if it is small or y has whole numbers. A result's
    ``evaluations`` counts the second-stage programmes that HiGHS solved.

    The answer keeps the second stage feasible in every scenario of its sample. `solve` reports the
    share of fresh scenarios in which it does not as ``infeasible``, and warns if it met any.

    Parameters
    ----------
    cost : array_like, shape (d,)
        Of each component of ``x``. A pandas Series or a dict gives a result its ``labels``.
    recourse : callable
        ``recourse(outcomes)`` maps outcomes ``(n, ...)`` to a `Recourse`. Its size may differ from
        level to level, as a time grid's does.
    bounds : pair (low, high), or a sequence of d pairs, optional
        None or infinity means no limit.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
    integrality : array_like, shape (d,), optional
        1 marks a component of ``x`` that is a whole number, as in `scipy.optimize.milp`.
    risk : CVaR, optional
        Take this risk of cost·x + Q in place of its mean. A result's ``var`` is its value at risk.
    maximize : bool, optional
        Whether the costs of both stages are gains. Q is then a maximum too.

    Raises
    ------
    TypeError, ValueError
        If the shapes disagree. Later, if ``recourse`` does not return a `Recourse` that fits.
    InfeasibleError, UnboundedError
        Once there are scenarios, if either stage has no solution or no best one. The message names
        a scenario at fault.

    Examples
    --------
    A newsvendor buys x papers at 3. Then he sells y at 10, with y ≤ x and y ≤ demand:

    >>> import numpy as np
    >>> import mlsaa
    >>> def sales(demand):
    ...     upper = np.column_stack([0 * demand, demand])
    ...     return mlsaa.Recourse([-10], [[1], [1]], [[-1], [0]], upper=upper)
    >>> vendor = mlsaa.TwoStage([3], sales)
    >>> mlsaa.minimize(vendor, [20, 40, 60, 80])
    Minimum(value=-270, x=[60])
    >>> best = mlsaa.solve(vendor, mlsaa.Exact(lambda z: 50 * np.exp(z / 4)), rmse=0.05, rng=0)
    >>> round(best.value), round(best.x[0])
    (-314, 57)
    """

    def __init__(
        self,
        cost: ArrayLike | Mapping[Any, float],
        recourse: Callable[[Array], Recourse],
        *,
        bounds: Bounds = (0, None),
        constraints: "Constraints" = (),
        integrality: ArrayLike | None = None,
        risk: CVaR | None = None,
        maximize: bool = False,
    ) -> None:
        _checks.functions(recourse=recourse)
        sign = -1.0 if _checks.flag("maximize", maximize) else 1.0
        prices, self._limits = _first_stage(cost, bounds, constraints, integrality)
        domain, self._measure = Polytope(self._limits, length=len(prices)), risk
        first = domain.polyhedron(len(prices)).programme(sign * prices)
        self._stage = Stage(first, read_risk(risk))
        self._second = SecondStage(recourse, len(prices), sign)
        self._workers: Sample = LocalSample([])
        self._pilot: Optimum | None = None  # Where a run's first search starts.
        self._solves = [0]  # Shared with this problem's copies.
        self.traits = ProblemTraits(
            domain=domain,
            rarity=self._stage.risk.tail,
            sign=sign,
            labels=_labels.named(self._limits.labels),
            dear=True,
        )

    def __repr__(self) -> str:
        options = {"risk": self._measure, "maximize": self.traits.sign < 0}
        extra = "".join(f", {name}={value}" for name, value in options.items() if value)
        size = len(self._stage.first.cost)
        return f"TwoStage(<{size} cost(s)>, {self._second}, {self._limits}{extra})"

    def list_settings(self) -> dict[str, Any]:
        return self._limits.settings() | {
            "cost": self._stage.first.cost,
            "risks": (tuple(self._stage.risk),),
            "maximize": self.traits.sign < 0,
        }

    def count_evaluations(self) -> int:
        return self._solves[0]

    def values_at(self, point: Point, outcomes: Array) -> Array:
        first, risk, _ = self._stage
        costs = np.sum(first.cost * point.x) + self._recourse_at(point, outcomes)[0]
        return risk.scores(costs, point.thresholds[0])

    def _recourse_at(self, point: Point, outcomes: Array) -> tuple[Array, Any]:
        """Return Q, with a penalty in place of infinity, and a mask of where that is."""
        known = _VALUES.setdefault(point, {})
        if (key := fingerprint(outcomes)) not in known:
            memory, chunks = unpack(point.known), self._second.chunks(outcomes)
            solver, penalty = Solver(self._workers, memory), memory.penalty
            values, broken = np.empty(len(outcomes)), np.empty(len(outcomes), bool)
            for chunk, planes in zip(chunks, solver.planes(chunks, point.x, True), strict=True):
                broken[chunk.numbers] = planes.values == np.inf
                values[chunk.numbers] = penalised(solver, chunk, planes.values, point.x, penalty)
            self._solves[0] += solver.solves
            known[key] = _checks.frozen(values), broken
        return known[key]

    def minimize_sample(self, sample: Sample, search: Search) -> Optimum:
        stage, start = self._stage, search.start or self._pilot
        x = None if start is None else start.point.x
        solver = Solver(sample, Memory() if start is None else unpack(start.point.known), x)
        if search.held is not None:
            assert x is not None
            stage, x = _held(stage, x, *search.held)
        levels = [
            [Weighted(chunk, weights[chunk.numbers]) for chunk in self._second.chunks(outcomes)]
            for outcomes, weights in sample.parts
        ]
        precision = "exact" if search.exact else "close" if search.held else "rough"
        try:
            found = minimize_levels(stage, levels, solver, x, precision)
        finally:
            self._solves[0] += solver.solves
        var = found.threshold + np.sum(stage.first.cost * found.x) if stage.risk.tail < 1 else 0.0
        point = Point(found.x, np.array([var]), known=found.memory.pack())
        return Optimum(point, found.value, failure=found.failure, error=found.error)

    def read_point(self, point: Point) -> Reading:
        tailed = self._stage.risk.tail < 1
        var = self.traits.sign * float(point.thresholds[0]) if tailed else None
        met = unpack(point.known).incomplete or _has_failed(point)
        return Reading(
            point.x.copy(), var, infeasible=partial(self._broken, point) if met else None
        )

    def _broken(self, point: Point, outcomes: Array) -> Array:
        if (broken := self._recourse_at(point, outcomes)[1]).any():
            _REPORTED.add(point)
        return np.asarray(broken, float)

    def review_optimum(self, best: Optimum, sample: Sample) -> list[str]:
        if best.point in _REPORTED or not _has_failed(best.point):
            return []
        return [
            "x leaves the second stage infeasible in some scenarios that are too rare to count. "
            + INCOMPLETE
        ]

    def fit_point(self, x: Array, sample: Sample) -> Point:
        (first, risk, _), point = self._stage, Point(x, np.zeros(1))
        values, broken = zip(
            *(self._recourse_at(point, p.outcomes) for p in sample.parts), strict=True
        )
        if any(mask.any() for mask in broken):
            warnings.warn(
                "x leaves the second stage infeasible in some scenarios, so its true cost is "
                "infinite. Here they are charged a finite penalty, which flatters it.",
                stacklevel=_checks.caller_level(),
            )
        if risk.tail < 1:
            weights = np.concatenate([part.weights for part in sample.parts])
            point.thresholds[0] = best_kink(np.concatenate(values), weights, risk.tail)
            point.thresholds[0] += np.sum(first.cost * x)
        return point

    def adapt_levels(self, preview: Preview) -> Adapted:
        """Measure the programmes, and make a pool of dual vertices a coarse level if that pays."""
        works, form = level_works(self._second, preview)
        traits, stage = replace(self.traits, work=works), self._stage._replace(goal=preview.rmse)
        problem = altered(self, traits=traits, _stage=stage, _workers=preview.sample)
        if preview.sampler.traits.biased or not form.dual_key:
            return Adapted(problem, preview.sampler)
        fit = fit_pool(problem, self._stage, self._second, preview, works[0])
        self._solves[0] += fit.solves
        problem = altered(problem, _pilot=fit.start)
        if fit.vertices is None:
            return Adapted(problem, preview.sampler, fit.cost)
        works = fit.work, *works
        second = replace(self._second, vertices=fit.vertices, shape=fit.shape)
        problem = altered(problem, _second=second, traits=replace(self.traits, work=works))
        return Adapted(problem, PoolLevels(preview.sampler), fit.cost, fit.finding)


def _has_failed(point: Point) -> bool:
    """Whether any scenario tried at this point, such as a probe of the tails, was infeasible."""
    return any(broken.any() for _, broken in _VALUES.get(point, {}).values())


def _first_stage(
    cost: Any, bounds: Any, constraints: Any, integrality: Any
) -> tuple[Array, Limits]:
    """Return the costs, in the order of the bounds if both have labels, and the limits."""
    names = tuple(cost) if isinstance(cost, Mapping) else _labels.read(cost)
    prices = _checks.finite("cost", list(cost.values()) if isinstance(cost, Mapping) else cost)
    if (prices := np.atleast_1d(prices)).ndim > 1 or not prices.size:
        raise ValueError(f"cost has shape {prices.shape}. Give one number for each component of x.")
    single = np.ndim(integrality) == 0 and isinstance(integrality, Real | np.bool_)
    limits = read_limits(
        bounds, constraints, [integrality] * len(prices) if single else integrality
    )
    if limits.stochastic:
        raise TypeError(
            "TwoStage takes only LinearConstraints. Put a limit that depends on the outcome among "
            "the rows of the Recourse."
        )
    if limits.size not in (None, len(prices)):
        raise ValueError(
            f"cost has {len(prices)} component(s), but the other limits on x are for "
            f"{limits.size}. Give all of them one entry for each component of x."
        )
    order = _labels.align("cost", names, "the bounds", limits.labels)
    limits = replace(limits, labels=_labels.named(limits.labels) or names)
    return prices.copy() if order is None else prices[order], limits


def _held(stage: Stage, x: Array, j: int, value: float) -> tuple[Stage, Array]:
    """Hold x[j] at the value, or a whole number at or beyond it. Also return a feasible start."""
    first = stage.first
    beyond = math.copysign(math.inf, value - x[j]) if first.integers[j] else value
    low, high = first.low.copy(), first.high.copy()
    low[j], high[j] = np.clip(sorted([value, beyond]), low[j], high[j])
    return stage._replace(first=first._replace(low=low, high=high)), np.clip(x, low, high)
