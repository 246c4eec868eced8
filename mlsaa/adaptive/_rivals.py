"""Other decisions that could be the best. The errors of f at x say nothing about them.

What x has switched off adds no variance and no bias there. So each rival's gain over x is a
quantity of its own, like a constraint whose limit is 0.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from mlsaa._checks import NotFiniteError
from mlsaa._types import Array
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._quantity import QUIET, STEP_SIGMAS, Quantity
from mlsaa.adaptive._run import Run
from mlsaa.estimation._order import ASSUMED
from mlsaa.interfaces._problem import Point
from mlsaa.optimizers import _sample
from mlsaa.optimizers._status import InfeasibleError, SampleTooSmallError

_SAME = 1e-7  # A decision this near to x is x. The guards would chase the rounding in its gain.
_MOST = 12  # Components of each kind that are moved.
_NO_RIVAL = (
    InfeasibleError,
    SampleTooSmallError,
    NotFiniteError,
    _sample.NotFiniteError,
    ArithmeticError,
)


def rivals(run: Run, value: ErrorEstimate) -> Iterator[ErrorEstimate]:
    """Yield the gains of the decisions that finer levels, or other draws, might favour."""
    ladder, traits = run.ladder, run.job.objective.traits
    if traits.domain is None or traits.fold is not None or not run.uses("switched off"):
        return
    x, gain = ladder.best.point.x, partial(_gain, run, value)
    # If noise moves x freely, so does a bias, and the gain from following it is of second order.
    alone = not (ladder.best.rivals or run.whole or any(ladder.best.point.multipliers))
    loose = alone and len(run.halves) == 2 and traits.domain.is_loose(*run.halves)
    if run.has_level(run.finest + 1) and not (loose or run.at_atom):
        # All the corrections still to come, at the order that is assumed, are put on the last.
        weights = ladder.weights
        weights[-1] += 1 / (ladder.refinement**ASSUMED - 1) * (ladder.base < run.finest)
        with suppress(*_NO_RIVAL):
            parts = ladder.parts(weights=weights)
            other = run.once("finer", partial(run.job.minimize, parts, ladder.best))
            if not np.allclose(other.point.x, x, _SAME, _SAME**2 * np.abs(x).max()):
                yield gain("the decision that finer levels point to", other.point)
    quiet = value.stderr <= QUIET * value.goal  # Only then is a slow search worth its time.
    for j in traits.domain.integers[: _MOST * quiet].tolist():
        low, high = traits.domain.extent(x, j)
        with suppress(*_NO_RIVAL):
            if low < high and not low < x[j] < high:
                held = j, x[j] + (1 if x[j] == low else -1)
                search = partial(run.job.minimize, ladder.parts(), ladder.best, held=held)
                other = run.once(held, search)
                yield gain(f"another whole number for x[{j}]", other.point)
    for places in islice(traits.domain.exits(x), _MOST * (quiet or not traits.dear)):
        name, found = f"moving x[{(places[0] != x).argmax()}] off its bound", []
        with suppress(*_NO_RIVAL):
            for place in places:  # If f is convex, a place that is ruled out rules out the rest.
                found.append(gain(name, replace(ladder.best.point, x=place, known=())))
                if possible_gain(found[-1]) <= 0:
                    break
        yield from sorted(found, key=possible_gain)[-1:]


def possible_gain(rival: ErrorEstimate) -> float:
    """Return by how much a rival could be better. The sample has found it no better."""
    return STEP_SIGMAS * rival.stderr + rival.total_bias + min(rival.mean, 0.0)


def _gain(run: Run, value: ErrorEstimate, name: str, other: Point) -> ErrorEstimate:
    """Estimate the value's f less another point's, with the same multipliers."""
    other = replace(other, multipliers=run.ladder.best.point.multipliers)
    ours, theirs = value.f, run.job.function_at(other)

    def gain(outcomes: Array) -> Array:
        return ours(outcomes) - theirs(outcomes)

    return ErrorEstimate(run, Quantity(gain, "rival", name, value.quantity.rmse, upper=0.0))
