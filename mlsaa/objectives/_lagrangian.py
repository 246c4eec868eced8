"""What `Objective` and `PortfolioCVaR` share: a decision, its risk, and stochastic constraints."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from mlsaa import _labels
from mlsaa._types import Array, Indices, altered
from mlsaa.interfaces._problem import (
    Limit,
    Optimum,
    Point,
    Problem,
    ProblemTraits,
    Reading,
    Search,
)
from mlsaa.interfaces._sample import Sample
from mlsaa.objectives import _routes
from mlsaa.objectives._blocks import BlockedTerms, Blocks, roundings
from mlsaa.objectives._callback import Callback, check_batch, needs_all
from mlsaa.objectives._limits import Limits
from mlsaa.objectives._polytope import Polytope
from mlsaa.optimizers._extent import held
from mlsaa.optimizers._kinks import best_kink
from mlsaa.optimizers._polyhedron import Polyhedron
from mlsaa.optimizers._region import Region
from mlsaa.optimizers._sample import NotFiniteError, SampleProblem, Term

_PLACES = 3  # Decisions at which to look for slips in callbacks.
# The fewest scenarios in a block. The general search makes many cheap passes, where calls count.
_GENERAL_BLOCK, _CONVEX_BLOCK = 2048, 128


class Lagrangian(Problem):
    """Minimise the first term, with each of the others at most its limit.

    A point has a threshold for each term, which is 0 if it has no tail, and a multiplier for each
    constraint. The values are those of the Lagrangian. Its mean is the optimal value, and to first
    order its sampling error and bias are those of the optimal value, constraints included. Where
    a constraint blocks x at an atom or a whole number, its parameters are a decision just past it.
    """

    _limits: Limits
    _terms: list[Term]
    _callbacks: list[Callback | None]  # The user's function in each term, if it has one.
    _sign = 1.0
    _feasible: Polytope
    _held: tuple[Indices, Array, Array] | None = None  # In a copy, components and their bounds.

    @abstractmethod
    def __repr__(self) -> str:
        """Show the settings as users gave them."""

    def _set_terms(
        self, terms: list[Term], callbacks: list[Callback | None], **traits: Any
    ) -> None:
        """Take the objective's own terms, and add those of the constraints among its limits."""
        constraints = [each.as_term() for each in self._limits.stochastic]
        self._terms = terms + [term for term, _ in constraints]
        self._callbacks = callbacks + [callback for _, callback in constraints]
        self._tailed = np.array([term.risk.tail < 1 for term in self._terms])
        self.traits = ProblemTraits(
            domain=self._feasible,
            rarity=min(term.risk.tail for term in self._terms),
            sign=self._sign,
            labels=_labels.named(self._limits.labels),
            **traits,
        )

    def _with_limits(self, limits: Limits) -> Self:
        """Return this problem with the same limits in another order."""
        feasible, labels = Polytope(limits, self._feasible.total), _labels.named(limits.labels)
        traits = replace(self.traits, domain=feasible, labels=labels)
        return altered(self, _limits=limits, _feasible=feasible, traits=traits)

    def _scores(self, k: int, point: Point, outcomes: Array) -> Array:
        term = self._terms[k]
        return term.risk.scores(term.values(point.x, outcomes), point.thresholds[k])

    def values_at(self, point: Point, outcomes: Array) -> Array:
        return self._combined(point, lambda k: self._terms[k].values(point.x, outcomes))

    def values_over(self, point: Point, sample: Sample) -> Array:
        blocks, terms = Blocks(sample, self._least_block, len(point.x)), self._terms
        return self._combined(
            point, lambda k: blocks.values(terms[k].values, self._callbacks[k], point.x)
        )

    def _combined(self, point: Point, values: Callable[[int], Array]) -> Array:
        """Return the Lagrangian, given the values of term k."""
        total = self._terms[0].risk.scores(values(0), point.thresholds[0])
        for k, multiplier in enumerate(point.multipliers, 1):
            if multiplier:
                scores = self._terms[k].risk.scores(values(k), point.thresholds[k])
                total = total + multiplier * (scores - self._terms[k].upper)
        return total

    @property
    def _least_block(self) -> int:
        return _CONVEX_BLOCK if self.traits.convex else _GENERAL_BLOCK

    def _constraints(self, point: Point) -> list[Limit]:
        return [
            Limit(partial(self._scores, k, point), self._terms[k].upper, multiplier)
            for k, multiplier in enumerate(point.multipliers, 1)
        ]

    def minimize_sample(self, sample: Sample, search: Search) -> Optimum:
        start = search.start
        if search.held is not None:
            assert start is not None
            limits = self._holding(start.point.x, *search.held)
            return altered(self, _held=limits).minimize_sample(sample, Search(start))
        if search.relaxed is not None:
            (k, change), terms = search.relaxed, self._terms.copy()
            terms[k + 1] = replace(terms[k + 1], upper=terms[k + 1].upper + change)
            return altered(self, _terms=terms).minimize_sample(sample, Search(start))
        return self._search(sample, start, search.exact)

    def _holding(self, x: Array, j: int, value: float) -> tuple[Indices, Array, Array]:
        """Return the components that are held along with x[j], and their new bounds.

        A whole number may go beyond the value, which may be infeasible where one further out ties
        with the best. A continuous one is held with all the whole numbers as they are in x.
        """
        if j in (whole := self._feasible.integers):
            low, high = np.sort([[value], [np.copysign(np.inf, value - x[j])]], axis=0)
            return np.array([j]), low, high
        return np.append(j, whole), np.append(value, x[whole]), np.append(value, x[whole])

    def _search(self, sample: Sample, previous: Optimum | None, exact: bool) -> Optimum:
        """Minimise. With ``exact``, the sample is the problem itself and not an estimate of it."""
        size = self._feasible.size(sample.parts[0].outcomes[0].size)
        convex = self.traits.convex
        if not (convex or len(self._feasible.integers)):
            region, previous = self._region(size, previous)
            whole = previous is None and self._check_callbacks(region, sample, exact)
            return _routes.general(self._on(sample, region, whole), previous, exact)
        polyhedron = self._polyhedron(size)
        whole = previous is None and self._check_callbacks(polyhedron.box, sample, exact)
        terms = self._on(sample, polyhedron.box, whole)
        if not convex:
            return _routes.integer(terms, polyhedron, previous, exact)
        positive = None if whole else _routes.positive_part(sample)
        base = None if positive is None else self._on(positive, polyhedron.box, False)
        return _routes.convex(terms, base, polyhedron, previous, exact)

    def _region(self, size: int, previous: Optimum | None) -> tuple[Region, Optimum | None]:
        """Return the dense feasible set. If a component is held, the start moves into it."""
        region = self._feasible.region(size)
        if self._held is None or previous is None:
            return region, previous
        region, x = held(region, previous.point.x, int(self._held[0][0]), self._held[1][0])
        return region, Optimum(replace(previous.point, x=x), previous.value)

    def _polyhedron(self, size: int) -> Polyhedron:
        """Return the sparse feasible set, with any component that is held."""
        polyhedron = self._feasible.polyhedron(size)
        if self._held is None:
            return polyhedron
        j, *ends = self._held
        return polyhedron.with_bounds(j, *np.clip(ends, polyhedron.low[j], polyhedron.high[j]))

    def _on(self, sample: Sample, region: Region, whole: bool) -> SampleProblem:
        """Return the terms on these scenarios, which are cut into blocks unless ``whole``."""
        if whole:
            return SampleProblem(
                self._terms, sample.parts, region, roundings(self._callbacks), whole
            )
        return BlockedTerms(self._terms, self._callbacks, sample, region, self._least_block)

    def _check_callbacks(self, region: Region, sample: Sample, given: bool) -> bool:
        """Look for slips. Returns whether ``given`` scenarios must always be passed together."""
        outcomes = max((part.outcomes for part in sample.parts), key=len)
        # The middle of the region is often zero, at which a slip can vanish.
        places, whole, integers = region.spread(_PLACES)[::-1], False, self._feasible.integers
        places[:, integers] = np.round(places[:, integers])
        for callback in filter(None, self._callbacks):
            for x in places:
                with suppress(NotFiniteError, ArithmeticError), np.errstate(all="ignore"):
                    fixed = given and needs_all(callback, x, outcomes)
                    whole |= fixed or check_batch(callback, x, outcomes)
                    break
        return given and whole

    def read_point(self, point: Point) -> Reading:
        var = self._sign * float(point.thresholds[0]) if self._tailed[0] else None
        beyond = replace(point, x=np.array(point.parameters)) if point.parameters else None
        return Reading(point.x.copy(), var, constraints=self._constraints(point), beyond=beyond)

    def list_settings(self) -> dict[str, Any]:
        return {
            **self._limits.settings(),
            "risks": tuple(tuple(term.risk) for term in self._terms),
            "limits": tuple(term.upper for term in self._terms[1:]),
            "maximize": self._sign < 0,
        }

    def fit_point(self, x: Array, sample: Sample) -> Point:
        """Fit the values at risk. The multipliers are zero, so the values are the objective's."""
        weights = np.concatenate([part.weights for part in sample.parts])
        thresholds = np.zeros(len(self._terms))
        for k in np.flatnonzero(self._tailed):
            values = np.concatenate(sample.values(partial(self._terms[k].values, x)))
            thresholds[k] = best_kink(values, weights, self._terms[k].risk.tail)
        return Point(x, thresholds, np.zeros(len(self._terms) - 1))
