"""The Sample interface: weighted scenarios, wherever the work on them is done."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from mlsaa._parallel import Pool, in_order
from mlsaa._types import Array, altered

Function = Callable[[Array], Array]  # From outcomes (n, ...) to values (n,).
Result = TypeVar("Result")
Task = tuple[Any, ...]  # A `Held` array with a row for each scenario of a block, and then anything.


class Part(NamedTuple):
    """Scenarios whose outcomes have one shape. Those of two levels may differ in shape."""

    outcomes: Array  # Shape (n, ...), finite and read-only.
    weights: Array  # Shape (n,).


class Sample(ABC):
    """Scenarios ζᵢ with weights wᵢ, which sum to 1 and may be negative.

    ``parts`` holds them. A multilevel sample has the base level first, and then each correction's
    fine scenarios with positive weights and its coarse ones with negative weights. A subclass
    provides `run_blocks`, which decides where work is done, and must keep these promises:

    1. **The same bits everywhere.** Blocks are cut by their size alone, and their results come back
       in order. So nothing depends on the number of workers, or on which of them ran a block.
    2. **Unchanging.** No method alters the scenarios. So a worker keeps each `Held` member of a
       task, and is not sent it again. What a block must remember, such as simplex bases, comes
       back as a new `Held` member of its result, which that worker keeps too.

    `values` and `total` call their function here, on each part whole, which suits a cheap f.
    `run_blocks` is for a costly one.
    """

    def __init__(self, parts: Iterable[Part]) -> None:
        self.parts = tuple(parts)

    @abstractmethod
    def run_blocks(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        kind: Hashable,
        least: float = 0.0,
    ) -> list[Result]:
        """Return ``function(task)`` for each task, in order.

        The function may run in another process, so it must report through its result alone. Tasks
        of one ``kind`` take like times for a scenario. Those under ``least`` seconds are not sent.
        """

    def values(self, f: Function) -> list[Array]:
        """Return f at each scenario, part by part."""
        return [f(part.outcomes) for part in self.parts]

    def total(self, f: Function) -> float:
        """Return Σ wᵢ f(ζᵢ), summed about its first value so that an offset costs no digits."""
        values = self.values(f)
        centre = float(values[0][0])
        return centre + sum(
            float(np.sum(part.weights * (v - centre)))
            for part, v in zip(self.parts, values, strict=True)
        )

    def blocks(self, size: int) -> list[Part]:
        """Cut each part into consecutive blocks of at most ``size`` scenarios."""
        return [
            Part(outcomes[first : first + size], weights[first : first + size])
            for outcomes, weights in self.parts
            for first in range(0, len(weights), size)
        ]

    def with_parts(self, parts: Iterable[Part]) -> Self:
        """Return other scenarios, such as a selection of these, with the same workers."""
        return altered(self, parts=tuple(parts))


class LocalSample(Sample):
    """A sample whose work is all done in the calling process."""

    def run_blocks(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        kind: Hashable,
        least: float = 0.0,
    ) -> list[Result]:
        return list(map(function, tasks))


class SpreadSample(Sample):
    """A sample whose blocks go to a pool of workers, once they prove slow enough to repay it."""

    def __init__(self, parts: Iterable[Part], pool: Pool) -> None:
        super().__init__(parts)
        self._pool = pool

    def run_blocks(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        kind: Hashable,
        least: float = 0.0,
    ) -> list[Result]:
        sizes = [len(task[0].value) for task in tasks]
        return list(in_order(self._pool.run(function, tasks, sizes, kind, least)))
