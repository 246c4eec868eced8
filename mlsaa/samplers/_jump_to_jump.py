"""Paths that do not diffuse, stepped from each jump or grid point to the next.

Each path keeps a clock of its own, so one call of the drift moves all of them to their next event.
The callbacks must not read the time.
"""

import numpy as np

from mlsaa._types import Indices
from mlsaa.samplers._grid import Grid
from mlsaa.samplers._jumps import Arrivals, Jumps
from mlsaa.samplers._path import Walk
from mlsaa.samplers._second_order import Exponential


def walk_through(
    walk: Walk, scheme: Exponential, jumps: Jumps, arrivals: Arrivals, grid: Grid, split: int
) -> None:
    """Take a walk to the horizon."""
    turns, ends = _turns(arrivals, grid, split)
    schedule, first, n = arrivals.schedule(turns, alone=True), 0, walk.state.shape[1]
    for segment, last in zip(grid.segments(split), ends.tolist(), strict=True):
        t, h = segment.start, segment.length / segment.steps
        walk.enter(t, h)
        now, reached = np.zeros(n), np.zeros(n)  # The clocks, and the grid points last reached.
        for turn in range(first, last):
            reached += h
            then, rounds = np.minimum(reached, segment.length), schedule.get(turn, [])
            for paths, _, numbers in rounds:
                reached[paths] -= h
                then[paths] = arrivals.times[numbers] - t
            lengths, now = then - now, then
            walk.glide(scheme.follow_drift(t, lengths, walk.state), lengths, grid.horizon)
            jumps.apply(walk, t, walk.state, rounds)
            walk.visit(walk.state)
        walk.leave(segment)
        first = last


def _turns(arrivals: Arrivals, grid: Grid, split: int) -> tuple[Indices, Indices]:
    """Return the turn in which each jump is made, and the turns taken by each segment's end.

    A segment takes a turn for each step, and one for each jump of the path that has most.
    """
    steps, step_ends = grid.step_of(arrivals.times, split), split * np.cumsum(grid.counts)
    segments = np.searchsorted(step_ends, steps, "right")
    earlier, most = arrivals.earlier(segments), np.zeros(len(step_ends), dtype=np.intp)
    np.maximum.at(most, segments, earlier + 1)
    extra = np.cumsum(most)
    return steps + earlier + (extra - most)[segments], step_ends + extra
