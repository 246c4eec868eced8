"""Minimise a function of whole numbers that need not be convex, nor be defined between them."""

from functools import partial
from itertools import product

import numpy as np

from mlsaa._types import Array
from mlsaa.optimizers._atoms import flat_constraints
from mlsaa.optimizers._augmented import violation
from mlsaa.optimizers._continuous import Found, infeasible
from mlsaa.optimizers._general import minimize_sample
from mlsaa.optimizers._polyhedron import Polyhedron
from mlsaa.optimizers._sample import SampleProblem
from mlsaa.optimizers._status import Result, SampleInfeasibleError
from mlsaa.optimizers._whole_numbers import Lattice, Visit, all_points, settle_continuous

_SCREEN = 64  # Points from all over the bounds, of which the best few are followed downhill:
_STARTS, _MIXED_STARTS = 4, 2  # so many, or fewer if each step needs a continuous search.
_PLACES = 3  # At which to look for a constraint that is a step function.
_KEPT = 3  # The most local minima that are kept.
_FIRST_STRIDE = 4  # A first step crosses one part in so many of a coordinate's range.
_STEPPED = 64  # So many whole numbers show how large a constraint's error is one step away.


def minimize_integer(
    sample: SampleProblem, polyhedron: Polyhedron, starts: list[Array], exact: bool
) -> tuple[Found, list[Array]]:
    """Return the best local minimum found, and the runners-up. Few points are all tried.

    ``starts`` are the minimisers of a similar sample. Without any, the whole region is searched.
    """
    lattice, units, rivals = _lattice(sample, polyhedron), polyhedron.box.units, []
    if (points := all_points(polyhedron)) is not None:
        best = min(map(lattice.visit, points), key=lambda visit: visit.rank)
    else:
        starts = [polyhedron.nearest(x, units) for x in starts] or _explore(
            sample.thinned, polyhedron
        )
        best, *rivals = _distinct([lattice.descend(lattice.visit(x)) for x in starts])
    if lattice.settle is not None:
        region = polyhedron.holding(best.x).dense()
        local = minimize_sample(sample.within(region), [best.x], None, exact)[0]
        found = Found(local.result, local.point, None)
    elif best.excess:
        raise infeasible(sample, sample.at(best.x))
    else:
        found = Found(Result(best.x, np.zeros(len(sample.terms) - 1)), sample.at(best.x), None)
    return found, [rival.x for rival in rivals if not rival.excess]


def blocked_step(sample: SampleProblem, polyhedron: Polyhedron, found: Found) -> Array | None:
    """Return the better neighbour that least breaks a stochastic constraint with no multiplier.

    Like an atom, a whole number can leave a constraint slack, and still be held back by it.
    """
    x, unpriced = found.result.x, found.result.multipliers == 0
    if not unpriced.any():
        return None
    lattice, blocked = Lattice(sample, polyhedron, polyhedron.box.units), []
    for j, sign in product(np.flatnonzero(polyhedron.integers)[:_STEPPED], (1, -1)):
        other = x + sign * (np.arange(len(x)) == j)
        if polyhedron.low[j] <= other[j] <= polyhedron.high[j]:
            visit = lattice.measure(other)
            better = visit.heights[0] < found.point.value and 0 < visit.excess < np.inf
            if better and (visit.heights[1:][unpriced] > 0).any():
                blocked.append(visit)
    return min(blocked, key=lambda visit: visit.excess).x if blocked else None


def _lattice(sample: SampleProblem, polyhedron: Polyhedron) -> Lattice:
    """Return the sample on the whole numbers, with a quick search for the continuous part."""
    settle = None
    if (polyhedron.box.free & ~polyhedron.integers).any():
        settle = partial(settle_continuous, sample, polyhedron, None)
        # With no slope, a quick search cannot make up for what a whole number takes away.
        places = polyhedron.box.spread(_PLACES)
        places = np.where(polyhedron.integers, np.round(places), places)
        if any(flat_constraints(sample.within(polyhedron.holding(x).box), x) for x in places):
            settle = partial(_settle_on_steps, sample, polyhedron)
    return Lattice(sample, polyhedron, polyhedron.box.units, settle)


def _settle_on_steps(sample: SampleProblem, polyhedron: Polyhedron, x: Array) -> Array:
    """Return x with the best continuous part for its whole numbers, under a chance constraint."""
    region = polyhedron.holding(x).dense()
    try:
        return minimize_sample(sample.within(region), [x], None, False)[0].point.x
    except SampleInfeasibleError:  # The lattice needs to know how far it is from feasible.
        places = region.spread(_SCREEN)
        return np.asarray(places[np.argmin([violation(sample, sample.at(y)) for y in places])])


def _explore(sample: SampleProblem, polyhedron: Polyhedron) -> list[Array]:
    """Screen the bounds, and return the local minima below the most promising points."""
    lattice, box, whole = _lattice(sample, polyhedron), polyhedron.box, polyhedron.integers
    screen = [lattice.measure(np.where(whole, np.round(x), x)) for x in box.spread(_SCREEN)]
    count = _STARTS if lattice.settle is None else _MIXED_STARTS
    starts = [box.anchor] + [v.x for v in sorted(screen, key=lambda v: v.rank)[: count - 1]]
    stride = np.ceil(box.units / _FIRST_STRIDE)
    visits = [lattice.visit(polyhedron.nearest(x, box.units)) for x in starts]
    return [visit.x for visit in _distinct([lattice.descend(visit, stride) for visit in visits])]


def _distinct(visits: list[Visit]) -> list[Visit]:
    """Return the best few, best first, and each once."""
    unique = {visit.x.tobytes(): visit for visit in visits}
    return sorted(unique.values(), key=lambda visit: visit.rank)[:_KEPT]
