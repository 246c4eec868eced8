"""What `Objective` and `PortfolioCVaR` share: a decision, its risk, and stochastic constraints."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from mlsaa import _checks, _labels
from mlsaa._types import Array
from mlsaa.objectives._base import BaseObjective, Limit, Optimum, Part
from mlsaa.objectives._callback import Callback, check_batch, needs_all
from mlsaa.objectives._limits import Limits
from mlsaa.optimizers._extent import extent, held
from mlsaa.optimizers._general import minimize_sample
from mlsaa.optimizers._kinks import best_kink
from mlsaa.optimizers._region import Region
from mlsaa.optimizers._sample import NotFiniteError, Sample, Term
from mlsaa.optimizers._surface import Frame

_PLACES = 3  # Decisions at which to look for slips in callbacks.


class Lagrangian(BaseObjective):
    """Minimise the first term, with each of the others at most its limit.

    A point is x, then the value at risk of each term that has a tail, then a multiplier for each
    constraint. The values are those of the Lagrangian. Its mean is the optimal value, and to first
    order its sampling error and bias are those of the optimal value, constraints included.
    """

    _limits: Limits
    _terms: list[Term]
    _callbacks: list[Callback | None]  # The user's function in each term, if it has one.
    _narrowed: Region | None = None  # In a copy that holds one component fixed, its region.

    def _set_terms(self, terms: list[Term], callbacks: list[Callback | None]) -> None:
        """Take the objective's own terms, and add those of the constraints among its limits."""
        self._terms = terms + [each._term for each in self._limits.stochastic]
        self._callbacks = callbacks + [each._g for each in self._limits.stochastic]
        self._tailed = np.array([term.risk.tail < 1 for term in self._terms])
        self._rarity = min(term.risk.tail for term in self._terms)
        self._labels = _labels.named(self._limits.labels)

    @abstractmethod
    def _region(self, size: int) -> Region:
        """Return the bounds and linear constraints. ``size`` is that of x if they do not fix it."""

    def _split(self, point: Array) -> tuple[Array, Array, Array]:
        """Return x, a threshold for every term, and the multipliers."""
        stop = len(point) - (len(self._terms) - 1)
        size, thresholds = stop - int(self._tailed.sum()), np.zeros(len(self._terms))
        thresholds[self._tailed] = point[size:stop]
        return point[:size], thresholds, point[stop:]

    def _scores(self, k: int, point: Array, outcomes: Array) -> Array:
        (x, thresholds, _), term = self._split(point), self._terms[k]
        return term.risk.scores(term.values(x, outcomes), thresholds[k])

    def _values(self, point: Array, outcomes: Array) -> Array:
        values = self._scores(0, point, outcomes)
        for function, upper, multiplier in self._constraints(point):
            if multiplier:
                values = values + multiplier * (function(outcomes) - upper)
        return values

    def _constraints(self, point: Array) -> list[Limit]:
        return [
            Limit(partial(self._scores, k, point), self._terms[k].upper, multiplier)
            for k, multiplier in enumerate(self._split(point)[2], 1)
        ]

    def _minimize(self, parts: Sequence[Part], previous: Optimum | None = None) -> Optimum:
        return self._search(parts, previous, close=False)

    def _minimize_closely(self, parts: Sequence[Part]) -> Optimum:
        return self._search(parts, None, close=True)

    def _search(self, parts: Sequence[Part], previous: Optimum | None, close: bool) -> Optimum:
        """Minimise. With ``close``, the sample is the problem itself and not an estimate of it."""
        outcomes = max((part.outcomes for part in parts), key=len)
        region = self._narrowed or self._region(outcomes[0].size)
        starts, frame, whole = [], None, False
        if previous is None:
            whole = self._check_callbacks(region, outcomes, close)
        else:
            starts = [self._split(previous.point)[0], *previous.rivals]
            frame = Frame(*previous.frame) if previous.frame else None
        ulps = np.array([np.finfo(float).eps if f is None else f.ulp for f in self._callbacks])
        sample = Sample(self._terms, parts, region, ulps, whole)
        best, *rivals = minimize_sample(sample, starts, frame, close)
        result, thresholds = best.result, np.array([t.threshold for t in best.point.levels])
        price = 0.0 if close else float(result.multipliers @ sample.excess(best.point))
        return Optimum(
            np.concatenate([result.x, thresholds[self._tailed], result.multipliers]),
            best.point.value + price,
            tuple(rival.point.x for rival in rivals),
            result.failure,
            result.error,
            tuple(best.frame or ()),
        )

    def _extent(self, point: Array, j: int) -> tuple[float, float]:
        x = self._split(point)[0]
        return extent(self._region(len(x)), x, j)

    def _held(self, parts: Sequence[Part], best: Optimum, j: int, value: float) -> Optimum:
        other, x = copy(self), self._split(best.point)[0]
        other._narrowed, start = held(self._region(len(x)), x, j, value)
        return other._minimize(parts, Optimum(np.append(start, best.point[len(x) :]), best.value))

    def _relaxed(self, parts: Sequence[Part], best: Optimum, k: int, change: float) -> Optimum:
        other, term = copy(self), self._terms[k + 1]
        other._terms = self._terms.copy()
        other._terms[k + 1] = replace(term, upper=term.upper + change)
        return other._minimize(parts, best)

    def _check_callbacks(self, region: Region, outcomes: Array, given: bool) -> bool:
        """Look for slips. Returns whether ``given`` scenarios must always be passed together."""
        # The middle of the region is often zero, at which a slip can vanish.
        places, whole = region.spread(_PLACES)[::-1], False
        for callback in filter(None, self._callbacks):
            for x in places:
                with suppress(NotFiniteError, ArithmeticError), np.errstate(all="ignore"):
                    fixed = given and needs_all(callback, x, outcomes)
                    whole |= fixed or check_batch(callback, x, outcomes)
                    break
        return given and whole

    def _present(self, point: Array) -> tuple[Array, float | None]:
        x, thresholds, _ = self._split(point)
        return x.copy(), self._sign * float(thresholds[0]) if self._tailed[0] else None

    def _candidate(self, x: object) -> Array:
        order = _labels.align("x", _labels.read(x), "the bounds", self._limits.labels)
        point = _checks.floats("x", x)
        return self._region(max(point.size, 1)).candidate(point if order is None else point[order])

    def _complete(self, candidate: Array, parts: Sequence[Part]) -> Array:
        """Fit the values at risk. The multipliers are zero, so the values are the objective's."""
        weights, thresholds = np.concatenate([part.weights for part in parts]), []
        for term in self._terms:
            if term.risk.tail < 1:
                values = np.concatenate([term.values(candidate, part.outcomes) for part in parts])
                thresholds.append(best_kink(values, weights, term.risk.tail))
        return np.concatenate([candidate, thresholds, np.zeros(len(self._terms) - 1)])
