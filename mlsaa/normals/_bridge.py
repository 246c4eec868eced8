"""Brownian increments, streamed in time order, whose broad shape is set by leading normals."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mlsaa._jit import each, elementwise
from mlsaa._types import Array, Indices
from mlsaa.normals._stream import Stream

Clock = Callable[[Indices], Array]  # The time reached after so many steps.

_CHUNK = 2**14  # Normals generated at a time.


@lru_cache
def _bisection(ladder: tuple[int, ...], pieces: int) -> tuple[Indices, Indices]:
    """Return the step at which each piece starts, and (left, middle, right) in filling order.

    All the points of one level's grid come before those that the next level adds.
    """
    steps = unit = math.prod(ladder)
    order: list[tuple[int, int, int]] = []
    points = [0, steps]
    for factor in ladder:
        unit //= factor
        spans = deque(pairwise(sorted(points)))
        while spans and len(points) <= pieces:
            left, right = spans.popleft()
            if right - left > unit:
                middle = left + (right - left) // (2 * unit) * unit
                points.append(middle)
                order.append((left, middle, right))
                spans.extend([(left, middle), (middle, right)])
    starts = np.sort(points)
    return starts, np.searchsorted(starts, np.reshape(order, (-1, 3)))


@elementwise
def _piece_sums(motion: Array, lead: Array, times: Array, order: Indices, scale: float) -> None:
    """Build the motion at ``times``, its end first, and leave the increments between them."""
    pieces, width = lead.shape
    spread = scale * math.sqrt(times[pieces])
    for i in each(width):
        motion[0, i], motion[pieces, i] = 0.0, spread * lead[0, i]
    for row in range(pieces - 1):
        left, middle, right = order[row, 0], order[row, 1], order[row, 2]
        share = (times[middle] - times[left]) / (times[right] - times[left])
        spread = scale * math.sqrt(share * (times[right] - times[middle]))
        before, between, after, z = motion[left], motion[middle], motion[right], lead[row + 1]
        for i in each(width):
            between[i] = (1 - share) * before[i] + share * after[i] + spread * z[i]
    for row in range(pieces):
        before, after = motion[row], motion[row + 1]
        for i in each(width):
            before[i] = after[i] - before[i]


@elementwise
def _condition(chunk: Array, times: Array, ends: Array, remaining: Array) -> None:
    """Turn free increments into ones that use up what ``remaining`` holds for their piece.

    Row r runs from ``times[r]`` to ``times[r + 1]``, and piece p ends at ``ends[p + 1]``.
    """
    piece = 0
    for row in range(chunk.shape[0]):
        while ends[piece + 1] <= times[row]:
            piece += 1
        length = times[row + 1] - times[row]
        share = length / (ends[piece + 1] - times[row])
        spread = math.sqrt(length * (1.0 - share))
        for i in each(chunk.shape[1]):
            chunk[row, i] = share * remaining[piece, i] + spread * chunk[row, i]
            remaining[piece, i] -= chunk[row, i]


@elementwise
def _correlate(chunk: Array, factor: Array) -> None:
    """Multiply each ``(d, n)`` slice by a lower triangular factor, in place.

    BLAS is avoided because its rounding may depend on the number of threads.
    """
    for row in range(chunk.shape[0]):
        for i in range(chunk.shape[1] - 1, -1, -1):
            target = chunk[row, i]
            for k in each(target.size):
                target[k] *= factor[i, i]
            for j in range(i):
                source, weight = chunk[row, j], factor[i, j]
                for k in each(target.size):
                    target[k] += weight * source[k]


def increments(
    lead: Array,
    stream: Stream,
    steps: int | tuple[int, ...],
    d: int,
    h: float,
    factor: Array | None,
    clock: Clock | None = None,
) -> Iterator[Array]:
    """Yield ``steps`` increments over time steps of length ``h``, in chunks ``(rows, d, n)``.

    ``lead`` has shape ``(pieces * d, n)``, perhaps with no pieces. Its first ``d`` rows set the
    ends of the motions, the next their midpoints, and so on. ``stream`` supplies the rest. With a
    ``clock``, the steps are uneven: step k ends at time ``h * clock(k)``.

    ``steps`` may be given as factors: level 0's steps, and then the refinement once for each level.
    A row of ``lead`` then sets the motion at the same time on every level.
    """
    ladder = steps if isinstance(steps, tuple) else (steps,)
    steps = math.prod(ladder)
    pieces, n, scale = len(lead) // d, lead.shape[1], math.sqrt(h)
    read = clock or _even
    if pieces:
        starts, order = _bisection(ladder, pieces)
        ends = read(starts)
        motion = np.empty((pieces + 1, d * n))
        _piece_sums(motion, np.ascontiguousarray(lead).reshape(pieces, -1), ends, order, scale)
        sums = motion[:pieces]
    rows = steps if pieces == steps else rows_in_chunk(d * n)
    for first in range(0, steps, rows):
        if pieces == steps:
            chunk = sums
        else:
            chunk = stream.normal(min(rows, steps - first), d * n, scale=scale)
            if pieces:
                _condition(chunk, read(np.arange(first, first + len(chunk) + 1)), ends, sums)
            elif clock:
                chunk *= np.sqrt(np.diff(clock(np.arange(first, first + len(chunk) + 1))))[:, None]
        shaped = chunk.reshape(-1, d, n)
        if factor is not None:
            _correlate(shaped, factor)
        yield shaped


def rows_in_chunk(width: int) -> int:
    return max(1, _CHUNK // width)


def regroup(chunks: Iterator[Array], sizes: Iterable[int]) -> Iterator[Array]:
    """Yield the same rows in chunks of these sizes."""
    rest = np.empty(0)
    for size in sizes:
        parts = []
        while size:
            rest = rest if len(rest) else next(chunks)
            parts.append(rest[:size])
            rest, size = rest[size:], size - len(parts[-1])
        yield parts[0] if len(parts) == 1 else np.concatenate(parts)


def _even(steps: Indices) -> Array:
    return steps.astype(np.float64)
