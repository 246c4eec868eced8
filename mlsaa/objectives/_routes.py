"""Hand a problem to the optimiser that suits it, and state what that found as an `Optimum`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlsaa._types import Array
from mlsaa.interfaces._problem import Optimum, Point
from mlsaa.interfaces._sample import Part, Sample
from mlsaa.optimizers._augmented import State
from mlsaa.optimizers._continuous import Found
from mlsaa.optimizers._convex import minimize_convex
from mlsaa.optimizers._general import minimize_sample
from mlsaa.optimizers._integer import blocked_step, minimize_integer
from mlsaa.optimizers._polyhedron import Polyhedron
from mlsaa.optimizers._sample import Evaluation, SampleProblem
from mlsaa.optimizers._status import Result
from mlsaa.optimizers._surface import Frame


def general(terms: SampleProblem, previous: Optimum | None, exact: bool) -> Optimum:
    """Search from several starts, assuming nothing."""
    frame = Frame(*previous.warm_start) if previous and previous.warm_start else None
    best, *rivals = minimize_sample(terms, _starts(previous), frame, exact)
    others = [rival.point.x for rival in rivals]
    return _optimum(terms, best.result, best.point, exact, others, best.frame)


def convex(
    terms: SampleProblem,
    base: SampleProblem | None,
    polyhedron: Polyhedron,
    previous: Optimum | None,
    exact: bool,
) -> Optimum:
    """Search from one start, with first-order steps and cutting planes."""
    start, state = None if previous is None else previous.point.x, None
    if previous and len(previous.warm_start) == len(State._fields):
        state = State(*previous.warm_start)
        if len(state.multipliers) != len(polyhedron.lower) + len(terms.terms) - 1:
            state = None  # It is that of another objective, which this one resumes.
    found = minimize_convex(terms, base, polyhedron, start, state, exact)
    result = found.result if exact else _with_beyond(terms, polyhedron, found)
    return _optimum(terms, result, found.point, exact, (), found.state)


def integer(
    terms: SampleProblem, polyhedron: Polyhedron, previous: Optimum | None, exact: bool
) -> Optimum:
    """Search over whole numbers alone."""
    found, rivals = minimize_integer(terms, polyhedron, _starts(previous), exact)
    result = found.result if exact else _with_beyond(terms, polyhedron, found)
    return _optimum(terms, result, found.point, exact, rivals, None)


def _with_beyond(terms: SampleProblem, polyhedron: Polyhedron, found: Found) -> Result:
    """Return the result, with any better whole numbers that a stochastic constraint forbids."""
    step = blocked_step(terms, polyhedron, found)
    return found.result if step is None else replace(found.result, beyond=step)


def positive_part(sample: Sample) -> Sample | None:
    """Return the base level's scenarios of positive weight, or None if no weight is negative."""
    if all(weights.min() >= 0 for _, weights in sample.parts):
        return None
    outcomes, weights = sample.parts[0]
    if weights.min() < 0:
        outcomes, weights = outcomes[weights > 0], weights[weights > 0]
    return sample.with_parts([Part(outcomes, weights / weights.sum())])


def _starts(previous: Optimum | None) -> list[Array]:
    """Return the local minimisers of a similar sample."""
    return [] if previous is None else [previous.point.x, *previous.rivals]


def _optimum(
    terms: SampleProblem,
    result: Result,
    point: Evaluation,
    exact: bool,
    rivals: Sequence[Array],
    warm_start: Sequence[Array] | None,
) -> Optimum:
    """Return the optimum. On a sample that is an estimate, its value is the Lagrangian's."""
    pairs = zip(terms.terms, point.levels, strict=True)
    thresholds = np.array([level.threshold if term.risk.tail < 1 else 0.0 for term, level in pairs])
    price = 0.0 if exact else float(result.multipliers @ terms.excess(point))
    beyond = () if result.beyond is None else tuple(result.beyond.tolist())
    return Optimum(
        Point(result.x, thresholds, result.multipliers, beyond),
        point.value + price,
        tuple(rivals),
        result.failure,
        result.error,
        tuple(warm_start or ()),
    )
