"""Evaluate users' functions block by block, on the workers if they are slow enough to repay it."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlsaa._types import Array
from mlsaa.interfaces._sample import Part, Sample, Task
from mlsaa.objectives._callback import Callback
from mlsaa.optimizers._region import Region
from mlsaa.optimizers._sample import Evaluation, Gradient, SampleProblem, Term
from mlsaa.workers._tasks import Held

_BLOCKS = 8  # So many blocks keep a few workers busy, and add few calls.
_CACHED, _FEWEST = 2**17, 32  # A block holds at most so many numbers, or else so many scenarios.
# Sending a byte to a worker takes a few nanoseconds. A function that takes less than these seconds
# on each byte stays here. That decides where blocks are run, and never how they are cut.
_SLOW = 2e-8
_SHORTEST = 3e-4  # A block that takes fewer seconds stays here too, however small it is.


class Blocks:
    """A sample, cut into fixed blocks of ``least`` scenarios or more, for an x of ``width``."""

    def __init__(self, scenarios: Sample, least: int, width: int) -> None:
        width = max(width, *(outcomes[0].size for outcomes, _ in scenarios.parts))
        count = sum(len(weights) for _, weights in scenarios.parts)
        size = min(max(-(-count // _BLOCKS), least), max(_CACHED // width, _FEWEST))
        self._sample = scenarios
        self._blocks = [Held(block.outcomes) for block in scenarios.blocks(size)]
        self.ends = np.cumsum([len(block.value) for block in self._blocks])
        mean_bytes = sum(block.value.nbytes for block in self._blocks) / len(self._blocks)
        self._least = max(_SLOW * mean_bytes, _SHORTEST)
        self._functions: dict[Any, Held[Any]] = {}

    def values(
        self, function: Callable[[Array, Array], Array], callback: Callback | None, x: Array
    ) -> Array:
        """Return a function's value in each scenario. ``callback`` is the user's that it calls."""
        before = 0 if callback is None else callback.evaluations
        values = np.concatenate(self._map(partial(_values, x), function, [None] * len(self.ends)))
        if callback is not None:  # A worker's copy counts only for itself.
            callback.evaluations = before + len(values)
        return values

    def gradient(self, slopes: Gradient, x: Array, tilt: Array) -> Array:
        """Return the gradient of the sum that has the weights ``tilt``."""
        tilts = np.split(tilt, self.ends[:-1])
        return np.asarray(sum(self._map(partial(_gradient, x), slopes, tilts)))

    def _map(self, run: Callable[[Task], Array], function: Any, extras: list[Any]) -> list[Array]:
        """The blocks and the user's function stay on the workers. Only x and ``extras`` travel."""
        held = self._functions.setdefault(function, Held(function))
        tasks = [(block, held, extra) for block, extra in zip(self._blocks, extras, strict=True)]
        return self._sample.run_blocks(run, tasks, function, self._least)


class BlockedTerms(SampleProblem):
    """Terms whose values and gradients are computed on `Blocks`.

    No array of a gradient for each scenario is ever larger than a block.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        callbacks: Sequence[Callback | None],
        scenarios: Sample,
        region: Region,
        least: int,
    ) -> None:
        super().__init__(terms, scenarios.parts, region, roundings(callbacks))
        self._callbacks, self._least = callbacks, least
        self._scenarios = scenarios.with_parts(Part(*part) for part in self.parts)
        self._blocks = Blocks(self._scenarios, least, len(region.low))

    @cached_property
    def thinned(self) -> SampleProblem:
        """The subsample, which is cut into blocks too."""
        if (some := super().thinned) is self:
            return self
        scenarios = self._scenarios.with_parts(Part(*part) for part in some.parts)
        return BlockedTerms(self.terms, self._callbacks, scenarios, self.region, self._least)

    def values(self, k: int, x: Array) -> Array:
        """Return term k's value in each scenario."""
        return self._blocks.values(self.terms[k].values, self._callbacks[k], x)

    def gradient(self, k: int, point: Evaluation) -> Array:
        """Return term k's gradient, from the user's own."""
        slopes = self.terms[k].slopes
        assert slopes is not None
        return self._blocks.gradient(slopes, point.x, point.levels[k].tilt)


def roundings(callbacks: Sequence[Callback | None]) -> Array:
    """Return the relative rounding error of each term."""
    return np.array([np.finfo(float).eps if f is None else f.ulp for f in callbacks])


def _values(x: Array, task: Task) -> Array:
    """Return the values on one block."""
    outcomes, function, _ = task
    return np.asarray(function.value(x, outcomes.value))


def _gradient(x: Array, task: Task) -> Array:
    """Return the weighted gradient of one block. Under a CVaR, most weights are zero."""
    outcomes, slopes, tilt = task
    return np.asarray(slopes.value(x, outcomes.value, tilt)) if tilt.any() else np.zeros(len(x))
