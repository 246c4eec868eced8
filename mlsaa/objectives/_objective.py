"""A user's own cost or gain, optimised under bounds and constraints."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks, _labels
from mlsaa._types import Array
from mlsaa.interfaces._problem import Optimum
from mlsaa.interfaces._sample import Part, Sample
from mlsaa.objectives._advice import LOCAL, drifted, jumps, several_minima, speed_advice
from mlsaa.objectives._callback import Callback, check_gradient, inner_box, needs_all
from mlsaa.objectives._cvar import CVaR, read_risk
from mlsaa.objectives._lagrangian import Lagrangian
from mlsaa.objectives._limits import Bounds, read_limits
from mlsaa.objectives._polytope import Polytope
from mlsaa.objectives._routes import positive_part
from mlsaa.objectives._shape import (
    check_convex,
    check_no_indicator,
    common_jump,
    few,
    flat_coordinate,
)
from mlsaa.optimizers._region import Region
from mlsaa.optimizers._sample import Term
from mlsaa.optimizers._surface import Frame
from mlsaa.optimizers._whole_numbers import all_points

if TYPE_CHECKING:
    from mlsaa.objectives._limits import Constraints

# A run passes over its final sample some hundred times, and a call of f on one scenario takes about
# a sixth as long as one step of a sampler. So each call in a pass counts as so many steps.
_PASSES = 16
# Fewer draws than these for each coordinate give a sample whose curvature is mostly noise. But the
# first sample need not hold more numbers than the second figure, if each draw has d.
_DRAWS_EACH, _CELLS = 4, 2**21
_DISTINCT = 0.01  # Minimisers that differ by less than this share are one.


class Objective(Lagrangian):
    """Choose the x that minimises the expectation of your own function, E f(x, outcome).

    The function may have kinks or jumps. The minimum of a sample is global if the weights are
    positive, and the cost and each constraint's g are convex in x. A gain must then be concave.
    Otherwise it is local, and multilevel samples have negative weights. As a guard, the search
    starts from several points spread over the region, and `solve` follows the runners-up as its
    sample grows. A narrow well can still be missed: tight bounds help.

    That search suits a few dozen coordinates. With ``convex=True`` and a gradient, thousands are in
    reach.

    Parameters
    ----------
    f : callable
        ``f(x, outcomes)`` maps ``x`` of shape ``(d,)`` and outcomes ``(n, ...)`` to costs ``(n,)``.
        Both are read-only, and each cost depends on its own outcome alone. It must be finite within
        the bounds, and is called only there, though not only where the constraints hold.
    bounds : sequence of d pairs (low, high)
        Limits on each coordinate of ``x``. None or infinity means no limit, and equal limits fix a
        coordinate. A pandas table's index, or a dict's keys, become a result's ``labels``. If they
        are just the labels of the outcomes' columns, ``x`` takes the columns' order, in f and in
        linear constraints too.
    gradient : callable, optional
        ``gradient(x, outcomes)`` returns the derivatives of f in x, ``(n, d)``. At a kink, either
        side's will do. The default is finite differences, at d further calls of f each.
    constraints : Constraint, scipy.optimize.LinearConstraint or a list of them, optional
        Further limits on ``x``. A linear one has d columns.
    risk : CVaR, optional
        Take this risk of f in place of its mean. A result's ``var`` is then f's value at risk.
    maximize : bool, optional
        Whether f is a gain. Its low tail is then the risk, and ``value`` and ``var`` are gains.
    convex : bool, optional
        Your word that the cost and each constraint's g are convex in x, or that a gain is concave.
        The search then has one start, keeps constraints sparse, and stops at a small share of the
        sample's error, which `solve` counts as bias. `solve` also adds f's work to each draw's
        cost: 32 with a gradient, and 16 (d + 1) without.
    weighted_gradient : callable, optional
        ``weighted_gradient(x, outcomes, weights)`` returns the gradient of Σ weights × f, ``(d,)``,
        as JAX and PyTorch compute it. It replaces ``gradient``. The weights may be negative, and
        need not sum to 1.
    integrality : array_like, optional
        As in `scipy.optimize.milp`: 1 marks a whole number, and one mark stands for all. With
        ``convex=True``, f must be defined between whole numbers too, and the optimum is proven, or
        the gap that is left counts as bias. Without it, f gets only whole numbers, and the optimum
        is local, unless there are at most 512 decisions, which are all tried.

    Raises
    ------
    ValueError
        If the limits disagree in shape. Also, once there are scenarios, if a callback returns NaN,
        infinity or a wrong shape, a gradient plainly disagrees with ``f``, or f plainly belies
        ``convex``.
    InfeasibleError, UnboundedError
        Once there are scenarios, if no decision is found that meets the limits, or none is best.

    Warns
    -----
    UserWarning
        If the optimum may be only local: f rounds x or has a fixed cost, the starts end at
        different optima, or whole numbers come without ``convex``. Also if x has drifted along a
        flat direction, or if ``convex`` or a gradient would speed up a large search.

    Examples
    --------
    A newsvendor buys papers at 3 and sells them at 10, as far as demand allows:

    >>> import numpy as np
    >>> import mlsaa
    >>> cost = mlsaa.Objective(
    ...     lambda x, demand: 3 * x[0] - 10 * np.minimum(x[0], demand), bounds=[(0, 100)]
    ... )
    >>> best = mlsaa.minimize(cost, [20, 40, 60, 80])
    >>> best.x.round(4).tolist(), round(best.value, 4)
    ([60.0], -270.0)

    The best profit on the worst half of the days calls for fewer:

    >>> profit = mlsaa.Objective(
    ...     lambda x, demand: 10 * np.minimum(x[0], demand) - 3 * x[0],
    ...     bounds=[(0, None)],
    ...     risk=mlsaa.CVaR(0.5),
    ...     maximize=True,
    ... )
    >>> best = mlsaa.minimize(profit, [20, 40, 60, 80])
    >>> best.x.round(4).tolist(), round(best.value, 4)
    ([40.0], 180.0)

    Papers that come in whole bundles of 25:

    >>> bundles = mlsaa.Objective(
    ...     lambda x, demand: 75 * x[0] - 10 * np.minimum(25 * x[0], demand),
    ...     bounds=[(0, None)],
    ...     integrality=1,
    ...     convex=True,
    ... )
    >>> best = mlsaa.minimize(bundles, [20, 40, 60, 80])
    >>> best.x.tolist(), round(best.value, 4)
    ([3.0], -262.5)
    """

    def __init__(
        self,
        f: Callable[[Array, Array], ArrayLike],
        *,
        bounds: Bounds,
        gradient: Callable[[Array, Array], ArrayLike] | None = None,
        constraints: "Constraints" = (),
        risk: CVaR | None = None,
        maximize: bool = False,
        convex: bool = False,
        weighted_gradient: Callable[[Array, Array, Array], ArrayLike] | None = None,
        integrality: ArrayLike | Mapping[Any, int] | None = None,
    ) -> None:
        given = {"gradient": gradient, "weighted_gradient": weighted_gradient}
        given = {name: function for name, function in given.items() if function is not None}
        _checks.functions(f=f, **given)
        if len(given) > 1:
            raise ValueError("gradient and weighted_gradient say the same. Give one of them.")
        self._sign = -1.0 if _checks.flag("maximize", maximize) else 1.0
        self._f, self._measure = Callback("f", f, self._sign), risk
        self._gradient, slopes = None, None
        if gradient is not None:
            self._gradient = Callback("gradient", gradient, self._sign)
            slopes = self._gradient.summed_slopes
        elif weighted_gradient is not None:
            self._gradient = Callback("weighted_gradient", weighted_gradient, self._sign)
            slopes = self._gradient.weighted_slopes
        self._limits = read_limits(bounds, constraints, integrality)
        self._size = self._limits.size or 1
        self._feasible = Polytope(self._limits, length=self._size)
        convex = _checks.flag("convex", convex)
        self._set_terms(
            [Term(self._f.values, slopes, read_risk(risk))],
            [self._f],
            convex=convex,
            fewest_draws=convex * min(_DRAWS_EACH * self._size, _CELLS // self._size),
            work=float(convex * _PASSES * (2 if given else 1 + self._size)),
            reads_columns=_labels.named(self._limits.labels) is not None,
        )

    def __repr__(self) -> str:
        options: dict[str, object] = {self._gradient.name: self._gradient} if self._gradient else {}
        options |= {"risk": self._measure, "maximize": self._sign < 0, "convex": self.traits.convex}
        extra = "".join(f", {name}={value}" for name, value in options.items() if value)
        return f"Objective({self._f}, {self._limits}{extra})"

    def count_evaluations(self) -> int:
        return self._f.evaluations

    def with_columns(self, columns: _labels.Labels | None) -> "Objective":
        """Put x in the columns' order if it has just their labels. It need have none of them."""
        labels, columns = _labels.named(self._limits.labels), _labels.named(columns)
        if labels is None or columns is None:
            return self
        if set(labels) == set(columns):
            return self._with_limits(self._limits.aligned(columns))
        shared = set(labels) & set(columns)
        ours, theirs = (
            [k for k in dict.fromkeys(side) if k in shared] for side in (labels, columns)
        )
        if ours != theirs:
            warnings.warn(
                "The bounds and the outcomes' columns share some labels, in another order, but not "
                "all. So they are not aligned: f gets x in the order of the bounds, and the "
                "outcomes in that of their columns. Put the shared labels in one order.",
                stacklevel=_checks.caller_level(),
            )
        return self

    def _check_callbacks(self, region: Region, sample: Sample, given: bool) -> bool:
        whole, convex = super()._check_callbacks(region, sample, given), self.traits.convex
        outcomes = max((part.outcomes for part in sample.parts), key=len)
        if not convex and len(integers := self._feasible.integers):
            # f is defined on whole numbers alone, so its gradient matters only in the rest.
            x, chosen = np.round(region.centre), np.isin(np.arange(self._size), integers)
            low, high = (np.where(chosen, x, end) for end in (region.low, region.high))
            region = replace(region, low=low, high=high)
        if self._gradient is not None and (slopes := self._terms[0].slopes):
            check_gradient(self._f, self._gradient.name, slopes, region, outcomes, whole)
        if convex:
            self._check_convex(region, sample, given, whole)
        elif not len(self._feasible.integers):
            place = common_jump(self._f, region, region.centre, few(outcomes, whole))
            if place is not None:
                warnings.warn(jumps(place), stacklevel=_checks.caller_level())
        if advice := speed_advice(int(region.free.sum()), convex, self._gradient is not None):
            warnings.warn(advice, stacklevel=_checks.caller_level())
        return whole

    def _check_convex(self, region: Region, sample: Sample, exact: bool, whole: bool) -> None:
        """Raise if f or a constraint is plainly not convex."""
        positive = None if whole else positive_part(sample)
        outcomes, weights = (positive or sample).parts[0]
        part = Part(outcomes, np.abs(weights) / np.abs(weights).sum())
        for callback in filter(None, self._callbacks):
            check_no_indicator(callback, region, few(outcomes, whole))
            check_convex(callback, region, region.centre, part, exact and positive is None, whole)

    def review_optimum(self, best: Optimum, sample: Sample) -> list[str]:
        """Say if the answer may be only a local minimum, or is one of many that tie."""
        return self._doubts_of_value(best) + self._doubts_of_x(best.point.x, sample)

    def _doubts_of_value(self, best: Optimum) -> list[str]:
        """Say if the search could have missed a better minimum."""
        if self.traits.convex:
            return []
        if len(self._feasible.integers):
            return [] if all_points(self._feasible.polyhedron(self._size)) else [LOCAL]
        # Under an indicator, a sample's own steps make small wells that the expectation lacks.
        rough = bool(best.warm_start) and Frame(*best.warm_start).jumps.any()
        x, box = best.point.x, replace(self._limits, rows=()).region(self._size)
        near = _DISTINCT * np.minimum(inner_box(box, x)[1], np.abs(x) + 1)
        count = sum(bool(np.any(np.abs(rival - x) > near)) for rival in best.rivals)
        return [several_minima(1 + count)] if count and not rough else []

    def _doubts_of_x(self, x: Array, sample: Sample) -> list[str]:
        """Say if x lies out along a flat direction."""
        box = replace(self._limits, rows=()).region(self._size)
        if not box.open or len(self._feasible.integers):
            return []
        outcomes = sample.parts[0].outcomes
        whole = any(needs_all(f, x, outcomes) for f in filter(None, self._callbacks))
        terms, rows = self._on(sample, box, whole), self._limits.rows
        allowed = self._feasible.polyhedron(self._size).holds if rows else lambda z: True
        some = few(outcomes, whole)
        quick = self._on(
            sample.with_parts([Part(some, np.full(len(some), 1 / len(some)))]), box, whole
        )
        return (
            [] if (j := flat_coordinate(quick, terms, x, allowed)) is None else [drifted(j, x[j])]
        )
