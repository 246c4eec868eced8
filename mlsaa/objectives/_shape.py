"""Look along lines for what a user's function should lack: concave bends, jumps and flats."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from mlsaa._types import Array
from mlsaa.interfaces._sample import Part
from mlsaa.objectives._callback import Callback, inner_box
from mlsaa.optimizers._region import Region, dot, scatter
from mlsaa.optimizers._sample import NotFiniteError, SampleProblem

_SCENARIOS = 32  # Lines are first followed on so many scenarios.
_LENGTHS = (1.0, 0.3, 1e-2, 1e-4)  # Of the oblique lines, as shares of the region.
_DIGITS = 1e8  # A line must span so many floats, or it would show their own steps.
_AXES = 12  # The most coordinates that get a line of their own.
_UNEVEN = np.array([0.0, 0.23, 0.51, 0.72, 1.0])  # Places on a line, which no period fits.
# A bend is plain if it exceeds these shares of the line's range and of the scenarios' spread, which
# forgives an inner solver's tolerance, and so many roundings and standard errors.
_OF_RANGE, _OF_SPREAD, _ROUNDINGS, _SIGMAS = 1e-4, 1e-6, 200, 4
_HALVINGS, _FADED = 30, 1e-4  # Over so many halvings, a kink's bend falls far below this share.
_NUDGE, _CANCELLED = 1e-3, 1e-4  # See `flat_coordinate`.
_LEVEL = 1e-9  # A change below this share of that on the way out to x is none.


def few(outcomes: Array, whole: bool) -> Array:
    """Return some of the scenarios, or all if the function must have them ``whole``."""
    return outcomes if whole else outcomes[:: 1 + len(outcomes) // _SCENARIOS]


def _lines(region: Region, x: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the ends of lines through x: oblique ones of several lengths, then some along axes."""
    low, widths = inner_box(region, x)
    corners = low + widths * scatter(2 * len(_LENGTHS) + 1, len(x))[1:]
    for length, one, other in zip(_LENGTHS, corners[::2], corners[1::2], strict=True):
        if np.all((length * widths > _DIGITS * np.spacing(np.abs(x)))[region.free]):
            yield x + length * (one - x), x + length * (other - x)
    free = np.flatnonzero(region.free)
    for j in free[:: 1 + (len(free) - 1) // _AXES] if len(free) else ():
        start, end = x.copy(), x.copy()
        start[j], end[j] = low[j], low[j] + widths[j]
        yield start, end


def check_convex(
    f: Callback, region: Region, x: Array, part: Part, exact: bool, whole: bool
) -> None:
    """Raise if the mean of f over scenarios of positive weight lies plainly above a chord.

    Only the expectation need be convex. So unless the scenarios are ``exact``, the excess must also
    stand clear of its standard error.
    """
    some = few(part.outcomes, whole)
    first = Part(some, part.weights if whole else np.full(len(some), 1 / len(some)))
    for start, end in _lines(region, x):
        points = [region.clip(start + share * (end - start)) for share in _UNEVEN]
        with suppress(NotFiniteError, ArithmeticError), np.errstate(all="ignore"):
            if _bend(f, points, first, True) and (bend := _bend(f, points, part, exact)):
                shape, side = ("convex", "above") if f.sign > 0 else ("concave", "below")
                moved = np.flatnonzero(start != end)
                way = f"as x[{moved[0]}] goes from {start[moved[0]]:g} to {end[moved[0]]:g}"
                way = way if len(moved) == 1 else f"between x = {_short(start)} and {_short(end)}"
                raise ValueError(
                    f"convex=True, but {f.name} is not {shape}: {way}, its mean lies {bend:.3g} "
                    f"{side} a chord. Drop convex=True, or correct {f.name}. If it rounds x, or "
                    "has a fixed cost, state that with integrality= instead."
                )


def check_no_indicator(f: Callback, region: Region, outcomes: Array) -> None:
    """Raise if f steps between 0 and 1 as x moves. Its sample is flat, however convex its mean."""
    with suppress(NotFiniteError, ArithmeticError), np.errstate(all="ignore"):
        values = np.array([f.values(x, outcomes) for x in region.spread(len(_UNEVEN))])
        if np.isin(values, (-1, 0, 1)).all() and np.ptp(values, axis=0).any():
            raise ValueError(
                f"convex=True, but {f.name} is not convex in x: it is an indicator. Drop "
                "convex=True, or use a CVaR in place of the probability."
            )


def _short(x: Array) -> str:
    """Return the first and last few numbers of x."""
    return np.array2string(x, precision=4, threshold=6)


def _bend(f: Callback, points: list[Array], part: Part, exact: bool) -> float:
    """Return the most by which the mean of f lies plainly above a chord, or else 0."""
    values, weights = np.array([f.values(x, part.outcomes) for x in points]), part.weights
    shares = ((_UNEVEN[1:-1] - _UNEVEN[:-2]) / (_UNEVEN[2:] - _UNEVEN[:-2]))[:, None]
    bends = values[1:-1] - (1 - shares) * values[:-2] - shares * values[2:]
    means = dot(bends, weights)
    slack = _OF_RANGE * np.ptp(values, axis=0) + _ROUNDINGS * f.ulp * np.abs(values).max(axis=0)
    slack = dot(slack, weights) + _OF_SPREAD * np.std(values, axis=1).max()
    errors = 0.0 if exact else np.sqrt(dot((bends - means[:, None]) ** 2, weights**2))
    return float(np.max(means, where=means > slack + _SIGMAS * errors, initial=0.0))


def common_jump(f: Callback, region: Region, x: Array, outcomes: Array) -> Array | None:
    """Return a place where f jumps in most scenarios at once, as when it rounds x, or else None.

    An indicator of the outcome jumps at another place in each scenario, and its mean is smooth.
    """
    for start, end in _lines(region, x):
        with suppress(NotFiniteError, ArithmeticError), np.errstate(all="ignore"):
            if (place := _jump(f, region, start, end, outcomes)) is not None:
                return place
    return None


def _jump(f: Callback, region: Region, start: Array, end: Array, outcomes: Array) -> Array | None:
    """Follow the largest second difference of the median scenario along a line, by bisection."""

    def at(share: float) -> Array:
        return f.values(region.clip(start + share * (end - start)), outcomes)

    shares = np.linspace(0, 1, 5)
    values = np.array([at(share) for share in shares])
    least = _ROUNDINGS * f.ulp * np.median(np.abs(values).max(axis=0))
    least = max(least, _FADED * np.median(np.ptp(values, axis=0)))
    for _ in range(_HALVINGS):
        bends = np.median(np.abs(np.diff(values, 2, axis=0)), axis=1)
        # Even stairs look straight. They show once the points are closer than a stair is wide.
        j = int(np.argmax(bends))
        if bends[j] <= least:
            return None
        shares = np.linspace(shares[j], shares[j + 2], 5)
        values = np.insert(values[j : j + 3], [1, 2], [at(s) for s in shares[1::2]], axis=0)
    if not all(np.array_equal(at(share), seen) for share, seen in zip(shares, values, strict=True)):
        return None  # f draws noise of its own.
    place: Array = start + shares[2] * (end - start)
    return place


def flat_coordinate(
    quick: SampleProblem, terms: SampleProblem, x: Array, allowed: Callable[[Array], bool]
) -> int | None:
    """Return a coordinate with no bound, along which x may have drifted at no cost, or else None.

    Either no term changes when it goes twice as far out. Or others cancel it: a nudge to all of x
    changes the terms by a tiny share of what the same nudge to it alone does. ``quick`` holds the
    same terms on a few scenarios, which are tried first.
    """
    region, size = terms.region, len(x)
    out = np.where(np.isinf(np.where(x > region.anchor, *region.ends[::-1])), x - region.anchor, 0)

    def change(terms: SampleProblem, z: Array) -> float:
        here, there = terms.trial(x), terms.trial(z)
        if here is None or there is None:
            return np.inf
        pairs = zip(here.levels, there.levels, strict=True)
        return max(terms.size(a.values - b.values) for a, b in pairs)

    def level(terms: SampleProblem, z: Array) -> bool:
        way = change(terms, region.anchor)
        return change(terms, z) <= _LEVEL * (way if way < np.inf else 0.0)

    furthest = np.argsort(-np.abs(out), kind="stable")[: min(_AXES, np.count_nonzero(out))]
    for j in furthest.tolist():
        z = x + out * (np.arange(size) == j)
        if allowed(z) and level(quick, z) and level(terms, z):
            return int(j)
    if len(furthest) > 1:
        together, alone = x + _NUDGE * out, x + _NUDGE * out * (np.arange(size) == furthest[0])
        if all(
            change(t, together) < _CANCELLED * change(t, alone) < np.inf for t in (quick, terms)
        ):
            return int(furthest[0])
    return None
