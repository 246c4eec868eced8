"""A user's function of the decision and the outcomes: its calls, and the slips that it may have."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._types import Array, Indices
from mlsaa.optimizers._region import Region, dot, scatter
from mlsaa.optimizers._sample import Gradient, NotFiniteError

_BATCH = 16  # Scenarios in the look for dependence on the batch.
# A change beyond this share of the results' range is not rounding, nor the tolerance of an inner
# solver that stops when its whole batch has converged.
_MOVED = 1e-3
_COMPARED = 50  # Scenarios on which the gradient is compared with differences,
_STEPS = (1e-4, 1e-2, 1e-6, 1e-8)  # over these shares of the region,
_MISFIT = 0.02  # to within this share,
_VISIBLE = 200  # where a difference is so many roundings.
_GROUPS = 16  # With more coordinates than this, they are first compared in so many groups.


class Callback:
    """Calls a function on read-only arguments, checks its results, and counts the scenarios."""

    def __init__(self, name: str, function: Callable[..., ArrayLike], sign: float = 1.0) -> None:
        self.name, self.function, self.sign = name, function, sign
        self.evaluations = 0
        self.ulp = float(np.finfo(np.float64).eps)  # Larger once it has returned single precision.

    def __str__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def values(self, x: Array, outcomes: Array) -> Array:
        """Return ``(n,)`` results times the sign, in a new array: f may reuse its buffer."""
        return self.sign * self._checked(self._call(x, outcomes), (len(outcomes),), x)

    def slopes(self, x: Array, outcomes: Array) -> Array:
        """Return ``(n, d)`` results times the sign."""
        slopes = self._call(x, outcomes)
        if len(x) == 1 and slopes.ndim == 1:
            slopes = slopes[:, None]
        slopes = self._checked(slopes, (len(outcomes), len(x)), x)
        return slopes if self.sign > 0 else -slopes

    def summed_slopes(self, x: Array, outcomes: Array, weights: Array) -> Array:
        """Return the weighted sum of `slopes`, ``(d,)``."""
        return dot(self.slopes(x, outcomes).T, weights)

    def weighted_slopes(self, x: Array, outcomes: Array, weights: Array) -> Array:
        """Return the ``(d,)`` result of a function that takes the weights too, times the sign."""
        result = np.atleast_1d(self._call(x, outcomes, weights))
        if result.shape != x.shape:
            raise ValueError(
                f"{self.name} returned shape {result.shape}, but must return {x.shape}: the "
                "gradient of the sum of weights × f. For a row for each outcome, use gradient=."
            )
        return self.sign * self._checked(result, x.shape, x)

    def _call(self, x: Array, outcomes: Array, *weights: Array) -> Array:
        def noted(*arguments: Array) -> ArrayLike:
            result = self.function(*arguments)
            if getattr(getattr(result, "dtype", None), "itemsize", 8) == 4 and _is_float(result):
                self.ulp = float(np.finfo(np.float32).eps)
            return result

        self.evaluations += len(outcomes)
        return _checks.call(self.name, noted, *map(_checks.frozen, (x, outcomes, *weights)))

    def _checked(self, result: Array, shape: tuple[int, ...], x: Array) -> Array:
        if result.shape != shape:
            raise ValueError(
                f"{self.name} returned shape {result.shape}, but must return {shape}: one result "
                f"for each of the {shape[0]} outcomes, on axis 0 and not averaged, for x of shape "
                f"{x.shape}."
            )
        if not np.isfinite(result).all():
            raise NotFiniteError(
                f"{self.name} returned NaN or infinite values at x = {x}. It must be finite "
                "everywhere within the bounds: narrow them, or guard against overflow, division "
                "by zero and missing values.",
                float(np.min(self.sign * result)),
            )
        return result


def _is_float(result: Any) -> bool:
    """Whether an array holds floats. PyTorch's types are not NumPy's, so this goes by name."""
    return "float" in str(result.dtype)


def needs_all(f: Callback, x: Array, outcomes: Array) -> bool:
    """Whether f fails on fewer scenarios than were given, as when it holds an array that long."""
    try:
        f.values(x, outcomes[[0, -1]] if len(outcomes) != 2 else outcomes[[0, 1, 1]])
    except NotFiniteError:
        return False
    except (ValueError, IndexError):
        f.values(x, outcomes)  # If it fails on all of them too, that is the error to show.
        return True
    return False


def check_batch(f: Callback, x: Array, outcomes: Array) -> bool:
    """Warn if the result for one scenario changes when others in its batch are replaced.

    Each scenario keeps its place and the batch its length, so noise from a fixed seed stays the
    same. A function that does not repeat itself draws fresh noise, and there is no verdict.
    Returns whether it warned.
    """
    sums = outcomes.reshape(len(outcomes), -1).sum(axis=1)
    ranks = np.linspace(0, len(sums) - 1, min(_BATCH, len(sums))).astype(np.intp)
    batch = outcomes[np.argsort(sums, kind="stable")[ranks]]  # Unlike, even if most are alike.
    first, lower = f.values(x, batch), np.arange(len(batch)) < len(batch) // 2
    for kept, filler in ((lower, 0), (~lower, -1)):
        other = batch.copy()
        other[~kept] = batch[filler]
        try:
            with np.errstate(all="ignore"):
                second = f.values(x, other)
        except NotFiniteError:  # Every one of these scenarios had a finite result before.
            second = None
        least = _MOVED * np.ptp(first) + _VISIBLE * f.ulp * np.abs(first).max()
        if second is not None and np.abs(second - first)[kept].max(initial=0.0) <= least:
            continue
        repeats = [(batch, first)] + ([] if second is None else [(other, second)])
        if all(np.array_equal(f.values(x, rows), seen) for rows, seen in repeats * 2):
            warnings.warn(
                f"The result of {f.name} for one draw depends on the rest of the batch, so the "
                "answer depends on how draws are batched. Draws lie on axis 0: reduce over other "
                "axes only, and read a component as outcomes[:, j], not outcomes[j].",
                stacklevel=_checks.caller_level(),
            )
            return True
    return False


def inner_box(region: Region, x: Array) -> tuple[Array, Array]:
    """Return the lower corner and the widths of the bounds, cut off near x where there are none."""
    reach = np.maximum(region.units, np.abs(x))
    low, high = np.where(np.isfinite(region.ends), region.ends, [x - reach, x + reach])
    return low, high - low


def check_gradient(
    f: Callback, name: str, gradient: Gradient, region: Region, outcomes: Array, whole: bool
) -> None:
    """Raise if, in some coordinate, the weighted gradient disagrees with f at each of two points.

    A difference quotient should lie between the derivatives at its ends, at a kink too. Several
    steps are tried, since long ones suffer from curvature and short ones from rounding. Many
    coordinates are moved in groups, and only a group that disagrees is split.
    """
    outcomes = outcomes if whole else outcomes[:: 1 + len(outcomes) // _COMPARED]
    low, widths = inner_box(region, region.clip(np.zeros(len(region.low))))
    spread = scatter(4, len(widths))
    points = low + widths * (0.1 + 0.8 * spread[1:3])  # Clear of the bounds.
    # Unequal, and not of sum 1, so that a function which ignores or normalises them is caught.
    weights = scatter(len(outcomes) + 1, 1)[1:, 0] ** 2 * 2 + 0.5

    def agrees(x: Array, group: Indices, share: float) -> bool | None:
        end = x.copy()
        end[group] += share * widths[group] * (1 + spread[3, group]) / 2
        try:
            with np.errstate(all="ignore"):
                before = f.values(x, outcomes)
                rises = f.values(end, outcomes) - before
                ends = np.array([gradient(y, outcomes, weights) * (end - x) for y in (x, end)])
        except NotFiniteError:  # The search will say so, if it matters.
            return None
        rise, sums = dot(rises, weights), ends.sum(axis=1)
        size = abs(rise) + np.abs(ends).sum() / 2 + _MISFIT * dot(np.abs(rises), weights)
        # Where rounding hides the difference there is no verdict.
        if size <= _VISIBLE * f.ulp * dot(np.abs(before), weights):
            return None
        return bool(
            abs(rise - np.clip(rise, sums.min(), sums.max())) <= _MISFIT * size / len(group)
        )

    def wrong(x: Array, group: Indices) -> bool:
        verdicts = set()
        for share in _STEPS:
            verdicts.add(agrees(x, group, share))
            if True in verdicts:
                return False
        return False in verdicts

    free = np.flatnonzero(region.free)
    groups = np.array_split(free, min(len(free), _GROUPS))[::-1] if len(free) else []
    while groups:
        if all(wrong(x, groups[-1]) for x in points):
            if len(groups[-1]) == 1:
                raise ValueError(
                    f"{name} disagrees with finite differences of f in coordinate {groups[-1][0]}, "
                    f"at x = {np.array2string(points[0], threshold=12)}. Correct it, or leave it "
                    "out to use finite differences."
                )
            groups[-1:] = np.array_split(groups[-1], 2)[::-1]
        else:
            groups.pop()
