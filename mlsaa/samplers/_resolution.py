"""Find the coarsest level whose steps follow an SDE's state, whatever is asked of that state.

Outcomes cannot show this: unstable levels may all agree on the chance of an event. So a few paths
are run on each level and the next, from the same noise, until the two end close together.
"""

from typing import NamedTuple

import numpy as np

from mlsaa._seeds import Seed, child
from mlsaa._types import Array
from mlsaa.interfaces._sampler import Resolution, Spec
from mlsaa.normals._stream import Stream
from mlsaa.normals._supply import Normals
from mlsaa.samplers._path import EXTREMES, Walk
from mlsaa.samplers._second_order import Platen
from mlsaa.samplers._stepper import Stepper

PATHS = 16
# Two levels agree if their ends differ by this share of the paths' excursions. An unstable step
# gives 1 or more, and a geometric Brownian motion in one step gives about σ √T / 2.
_CLOSE = 0.5
# With heavy tails, a path or two set that figure, and it passes by luck alone. So a typical gap of
# this share will do, which for normal gaps is the same test, provided that no path has run away.
_TYPICALLY_CLOSE = 0.31
# Chaotic paths never end close together. They count as resolved once the sizes of their
# excursions agree to this factor, twice running.
_ALIKE = 1.25
_JUMP_STEPS = 2  # With so many steps for each jump, most steps have none.
_ROUNDING = 1e-9  # Of an excursion.
_STRAYING = 8  # One path in so many is left out of a typical gap.
_MOST_STEPS = 2**16  # A second or two of calls to Python. Two levels are always tried.


class Gaps(NamedTuple):
    """How two levels differ, in each component."""

    distance: Array  # The root mean square of the gap between their ends.
    typical: Array  # Its mean without the largest, which may have strayed into another basin.
    least: Array  # The size of their excursions, on the level where that is less,
    most: Array  # and on the other.
    spread: Array  # The standard deviation of the coarse level's ends.


def resolve_state(stepper: Stepper, seed: Seed, allowance: float) -> Resolution:
    """Return the level to start from. If the allowance ends, it is a lower bound."""
    if stepper.exact:
        return Resolution(shown=True)
    if stepper.resolved is not None and stepper.resolved.cost <= allowance:
        return stepper.resolved
    # With convolved noise, or steps that jumps cut short, levels that are all too coarse can agree.
    judges = isinstance(stepper.scheme, Platen) and not (stepper.convolved or stepper.gliding)
    found, _ = search_levels(stepper if judges else stepper.with_euler(), seed, allowance)
    level, jumps = found.level, stepper.noise.jumps
    while stepper.gliding and jumps and stepper.steps(level + 1) < jumps.expected:
        level += 1
    return found._replace(level=level)


def search_levels(stepper: Stepper, seed: Seed, allowance: float) -> tuple[Resolution, Array]:
    """Return the first level that agrees with the next, and the typical gaps between the two."""
    cost, level, before, jumps = 0.0, 0, None, stepper.noise.jumps
    while level < 2 or stepper.steps(level + 1) <= _MOST_STEPS:
        if (due := PATHS * stepper.draw_cost(Spec(level + 1, coupled=True))) > allowance - cost:
            return Resolution(level, cost), np.empty(0)
        cost, (distance, typical, least, most, spread) = cost + due, gaps(stepper, seed, level)
        finite = np.isfinite([most, distance]).all()
        # Where nearly every step ends in jumps, they may pin the ends of both levels, as a reset
        # does. The ends must then agree beside their own spread.
        crowded = jumps is not None and stepper.steps(level + 1) < _JUMP_STEPS * jumps.expected
        pinned = crowded and np.any((distance + _ROUNDING * most >= _CLOSE * spread) & (most > 0))
        mostly = (typical <= _TYPICALLY_CLOSE * least) & (distance <= least)
        if finite and not pinned and np.all((distance <= _CLOSE * least) | mostly):
            return Resolution(level, cost, shown=True), typical
        alike = bool(finite and not pinned and np.all(most <= _ALIKE * least))
        if alike and before is not None:
            return Resolution(level - 1, cost, shown=True), before
        level, before = level + 1, typical if alike else None
    raise ValueError(
        f"The simulated state {'does not settle' if finite else 'is NaN or infinite'}, even with "
        f"{stepper.steps(level):,} time steps. Check the coefficients for a solution that "
        "explodes, and guard roots and logs, as in np.sqrt(np.maximum(v, 0)). If the model is "
        "that stiff, raise steps."
    )


def gaps(stepper: Stepper, seed: Seed, level: int, paths: int = PATHS) -> Gaps:
    """Compare a level with the next."""
    normals = Normals(np.empty((0, paths)), Stream(child(seed, level)), None)
    with np.errstate(all="ignore"):
        (fine,), (coarse,) = stepper.run(Spec(level + 1, True), normals, frozenset(EXTREMES))
        least, most = np.sort([_excursion(walk, stepper) for walk in (fine, coarse)], axis=0)
        gap = np.sort(np.abs(fine.state - coarse.state))
        typical = gap[:, : paths - paths // _STRAYING].mean(axis=1)
        return Gaps(_size(gap), typical, least, most, coarse.state.std(axis=1))


def _excursion(walk: Walk, stepper: Stepper) -> Array:
    """Return the size of each component's greatest distance from its initial value."""
    start = stepper.at_start(1)
    return _size(np.maximum(walk.extremes["maximum"] - start, start - walk.extremes["minimum"]))


def _size(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=1)))
