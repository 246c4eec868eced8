"""What minimising adds to the error of a mean. Each function minimises some other sample."""

from dataclasses import replace

import numpy as np

from mlsaa._types import Array
from mlsaa.levels._job import Job
from mlsaa.levels._ladder import Ladder
from mlsaa.optimizers._status import SampleTooSmallError


def optimism(job: Job, ladder: Ladder) -> tuple[float, list[Array]]:
    """Estimate how far minimising has pulled the value down, by cross-validation.

    Each half's minimiser does worse on the other half than that half's own. For a smooth problem
    the difference is four times the whole sample's optimism, and for tied minima about √2 times.
    Half of it lies between. The halves' decisions are returned too.
    """
    halves = [ladder.parts(half) for half in (0, 1)]
    try:
        points = [ladder.minimize(job, parts).point for parts in halves]
    except SampleTooSmallError:  # The constraints leave so little room that there is none to gain.
        return 0.0, []
    excesses = [
        job.total(other, parts) - job.total(own, parts)
        for parts, own, other in zip(halves, points, points[::-1], strict=True)
    ]
    return max(float(np.mean(excesses)), 0.0) / 2, [point.x for point in points]


def own_gain(job: Job, ladder: Ladder, level: int) -> float:
    """Return how far a level's own minimum lies below its value at the ladder's minimiser."""
    whole = replace(ladder, levels=[one.unfolded() for one in ladder.levels], fold=None)
    numbers = np.arange(len(ladder.levels))
    parts = whole.parts(weights=1.0 * (numbers <= level) - (numbers <= ladder.base))
    try:
        own = job.minimize(parts, ladder.best)
    except SampleTooSmallError:
        return 0.0
    here = job.total(ladder.best.point, parts)
    if job.objective.traits.kind != "minimum":  # A level's own quantile may lie on either side.
        return here - own.value
    return max(here - job.total(own.point, parts), 0.0)
