"""One call's work: every task is cut, run, recorded and charged here."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mlsaa._checks import frozen
from mlsaa._parallel import Pool, in_order
from mlsaa._progress import Progress
from mlsaa._seeds import Seed
from mlsaa._types import Array
from mlsaa.interfaces._problem import Fold, Optimum, Point, Problem, Search, work_in
from mlsaa.interfaces._sample import Function, Part, Sample, SpreadSample
from mlsaa.interfaces._sampler import Sampler, Spec
from mlsaa.levels._draws import Batch, Grouped, Recipe, blocks, draw_folded, draw_whole, join
from mlsaa.levels._level import HEAD, Level
from mlsaa.workers._tasks import Done

Result = TypeVar("Result")
Order = tuple[Recipe, range]  # With a sampler, all that determines a task's draws.

# A user's model may take hours a draw, or microseconds a batch. The cuts decide the random streams,
# so they cannot depend on a clock or on the workers. They follow what the call itself reveals.
_SCARCE = 4096  # A budget worth fewer draws than this tells of a costly model: one draw to a task.
_SINGLES_TASKS = 256  # Tasks for each request, if the model takes one draw at a time anyway.
# If it takes batches, the first draws get _BATCH_TASKS. Later requests get from _FEWEST_TASKS up to
# that, with _GOOD_BATCH draws in each, since every call may loop over time steps in Python.
_BATCH_TASKS, _FEWEST_TASKS, _GOOD_BATCH = 16, 4, 512
# Once a run has outgrown a scarce budget, batches grow to this share of the work so far, which is
# little to lose at a kill. They need not grow beyond so many draws, which hide any loop's overhead.
_BATCH_SHARE, _AMPLE_BATCH = 1 / 8, 8192
_SMALLEST_BATCH = 4  # A simulator may well pair its draws, or take their deviation.
_MANY = 256  # Outcomes whose values are worth remembering.


class CeilingReached(BaseException):
    """A plan reaches `Job.ceiling`. It is no Exception, so that no recovery takes it for one."""


class Preparations(NamedTuple):
    """How the sampler was prepared for stored work. What a file does not say is None."""

    names: tuple[str, ...] | None = None
    cost: float | None = None  # That of trying them, and those that were rejected too.


class Journal(Protocol):
    """The results of earlier calls' tasks. `mlsaa.checkpoints` keeps them.

    A ``variant`` is None for whole draws, "normals" for those of a probe, or a fold.
    """

    def preparations(self) -> Preparations | None:
        """Return those under which the recorded tasks were made, or None if there are no tasks."""

    def record_preparations(self, made: Preparations) -> None:
        """Record those of the first call, before it draws."""

    def adopt(self, recipe: Recipe, variant: object) -> Recipe:
        """Return the recipe of a recorded stream that can stand for this new one, or else this."""

    def tasks(self, recipe: Recipe) -> list[range]:
        """Return the draws of the recipe's recorded tasks, in order."""

    def usable_fold(self, fold: Fold, point: Point, orders: Sequence[Order]) -> Fold:
        """Narrow a fold so that recorded draws serve it, if it then still holds ``point``."""

    def draws(
        self,
        run: Callable[[list[int]], Iterator[Done[Any]]],
        variant: Any,
        orders: Sequence[Order],
    ) -> Iterator[Done[Any]]:
        """Yield the recorded results. Then ``run`` the other orders by number, and record them."""

    def minimum(self, sample: Sample, search: Search) -> Optimum:
        """Return the recorded minimum, or find and record it."""


@dataclass(eq=False)
class Job:
    """What one call works on and with, and the work it has done."""

    objective: Problem
    sampler: Sampler
    seed: Seed
    workers: int | None
    progress: Progress = field(default_factory=Progress)
    folding: bool = True
    spent: float = 0.0
    budget: float = math.inf
    ceiling: float = math.inf  # How many more draws may be planned before another way is cheaper.
    journal: Journal | None = None
    earlier_evaluations: int = field(init=False)  # Those of the objective that are not this job's.
    _pool: Pool = field(init=False)
    _sample_pool: Pool = field(init=False)  # Apart, since a pool times its own kind of task.

    def __post_init__(self) -> None:
        self.earlier_evaluations = self.objective.count_evaluations()
        self._pool, self._sample_pool = Pool(self.workers), Pool(self.workers)

    def close(self) -> None:
        """Stop the job's tasks, and free what the workers hold for it."""
        self._pool.close()
        self._sample_pool.close()

    @property
    def evaluations(self) -> int:
        return self.objective.count_evaluations() - self.earlier_evaluations

    @property
    def unit(self) -> float:
        """The cost that counts as one elementary step."""
        return self.sampler.draw_cost(Spec(0, False)) if self.sampler.traits.user_cost else 1.0

    @property
    def work(self) -> float | tuple[float, ...]:
        """The objective's work. Unless it is dear, it is left out of a cost in the user's unit."""
        traits = self.objective.traits
        return traits.work if traits.dear or not self.sampler.traits.user_cost else 0.0

    def cost(self, spec: Spec) -> float:
        """Return the work of making one draw, and of evaluating f on its outcomes."""
        return self.sampler.draw_cost(spec) + work_in(self.work, spec)

    def charge(self, cost: float) -> None:
        self.spent += cost
        self.progress.advance(cost)

    def plan(self, level: Level, n: int, exactly: bool = False) -> None:
        """Cut the level's draws up to ``n`` into tasks. A recorded one may end beyond that."""
        start = level.cuts[-1]
        if n > start and self.ceiling < math.inf:  # They are counted as the finest level's.
            finest = Spec((self.sampler.traits.levels or 1) - 1, coupled=False)
            self.ceiling -= (n - start) * level.cost / self.cost(finest)
            if self.ceiling <= 0:
                raise CeilingReached
        level.plan(n, self.sampler.draw_layout(level.recipe.spec).block, level.cost / self.unit)
        if self.sampler.traits.user_cost and n > start:
            level.cuts = sorted({*level.cuts, *self._finer_cuts(start, n, level.cost)})
        if self.journal is not None and n > start:
            level.follow(self.journal.tasks(level.recipe), start, exactly)
            if self.budget < math.inf:  # An earlier call has paid for the surplus.
                self.spent -= (level.cuts[-1] - n) * level.cost

    def _finer_cuts(self, start: int, stop: int, cost: float) -> Sequence[int]:
        if self.budget < _SCARCE * cost:
            return range(start, stop)
        batches = self.sampler.traits.vectorized
        count = min(max((stop - start) // _GOOD_BATCH, _FEWEST_TASKS), _BATCH_TASKS)
        count = _BATCH_TASKS if not start and cost <= self.unit else count
        if self.spent > _SCARCE * self.unit:
            grown = min(_BATCH_SHARE * self.spent / cost, _AMPLE_BATCH)
            count = min(count, math.ceil((stop - start) / grown))
        tasks, step = (count, _SMALLEST_BATCH) if batches else (_SINGLES_TASKS, 1)
        return [start + (stop - start) // step * k // tasks * step for k in range(tasks)]

    def adopt(self, recipe: Recipe, variant: object) -> Recipe:
        """Return a new stream's recipe, or that of a recorded one which can stand for it."""
        return recipe if self.journal is None else self.journal.adopt(recipe, variant)

    def open(self, recipe: Recipe, n: int, whole: bool = False) -> Level:
        """Return a new level. Unless ``whole``, draws beyond its head are left pending."""
        level = Level(self.adopt(recipe, None), self.cost(recipe.spec))
        self.plan(level, n, exactly=whole)
        self.draw([(level, draws) for draws in level.pending(n if whole else HEAD)], None)
        return level

    def draw(self, tasks: Sequence[tuple[Level, range]], fold: Fold | None) -> None:
        """Run tasks, and add each result to its level as it arrives."""
        function = partial(_draw, self.sampler, fold)
        for result, (level, draws) in zip(self._run(function, fold, tasks), tasks, strict=True):
            if isinstance(result, Batch):
                self._check(result)
                level.batches.append(result)
            else:
                level.folded.append(result)
            level.n = draws.stop

    def probe(self, recipe: Recipe, draws: range) -> tuple[Batch, Array]:
        """Make draws that belong to no level. Return them, and their leading normals ``(k, n)``."""
        level = Level(recipe, self.cost(recipe.spec), cuts=[draws.start])
        self.plan(level, draws.stop, exactly=True)
        tasks = [(level, task) for task in level.pending(draws.stop)]
        results = self._run(partial(_draw_with_normals, self.sampler), "normals", tasks)
        batches, normals = zip(*results, strict=True)
        self._check(batch := join(batches))
        return batch, np.concatenate(normals, axis=1)

    def repeat(self, level: Level, n: int) -> Batch:
        """Make a level's first tasks again, for at least ``n`` draws if it has so many."""
        cuts = [cut for cut in level.cuts if cut <= level.n]
        tasks = [(level, range(*pair)) for pair in pairwise(cuts) if pair[0] < n]
        return join(list(self._run(partial(_draw_whole, self.sampler), None, tasks)))

    def sample(self, parts: Sequence[Part]) -> Sample:
        """Return these scenarios as a sample that may use the job's workers."""
        return SpreadSample(parts, self._sample_pool)

    def total(self, point: Point, parts: Sequence[Part]) -> float:
        """Return Σ wᵢ f(point, ζᵢ)."""
        return self.sample(parts).total(self.function_at(point))

    def function_at(self, point: Point) -> Function:
        """Return f at a point. It uses the workers, and evaluates a large array only once."""
        known: dict[Any, tuple[Array, Array]] = {}  # It holds the outcomes, so no key is reused.

        def f(outcomes: Array) -> Array:
            if len(outcomes) < _MANY or outcomes.flags.writeable:
                return self.objective.values_at(point, outcomes)
            key = outcomes.__array_interface__["data"], outcomes.shape, outcomes.strides
            if key not in known:
                sample = self.sample([Part(outcomes, np.broadcast_to(1.0, len(outcomes)))])
                known[key] = outcomes, frozen(self.objective.values_over(point, sample))
            return known[key][1]

        return f

    def minimize(
        self, parts: Sequence[Part], start: Optimum | None = None, **changes: Any
    ) -> Optimum:
        """Minimise, unless the journal holds the result. ``changes`` are fields of `Search`."""
        search = Search(start, **changes)
        if self.journal is None:
            return self.objective.minimize_sample(self.sample(parts), search)
        return self.journal.minimum(self.sample(parts), search)

    def _check(self, batch: Batch) -> None:
        for side in batch.sides:
            self.objective.check_outcomes(side[0])

    def _run(
        self,
        function: Callable[[Order], Result],
        variant: object,
        tasks: Sequence[tuple[Level, range]],
    ) -> Iterator[Result]:
        """Yield the tasks' results in order. ``variant`` tells ``function`` from the others."""
        orders = [(level.recipe, draws) for level, draws in tasks]
        work = [level.cost * len(draws) for level, draws in tasks]

        def run(numbers: Sequence[int]) -> Iterator[Done[Result]]:
            return self._pool.run(
                function, [orders[k] for k in numbers], [work[k] for k in numbers]
            )

        journal = self.journal
        arrivals = journal.draws(run, variant, orders) if journal else run(range(len(orders)))
        for result, cost in zip(in_order(arrivals), work, strict=True):
            self.charge(cost)
            yield result


def _draw(sampler: Sampler, fold: Fold | None, order: Order) -> Batch | list[Grouped]:
    if fold is None:
        return _draw_whole(sampler, order)
    with _naming(order):
        return draw_folded(sampler, *order, fold)


def _draw_whole(sampler: Sampler, order: Order) -> Batch:
    with _naming(order):
        return draw_whole(sampler, *order)


def _draw_with_normals(sampler: Sampler, order: Order) -> tuple[Batch, Array]:
    with _naming(order):
        normals, batches = zip(*blocks(sampler, *order), strict=True)
    return join(batches), np.concatenate([z.lead for z in normals], axis=1)


@contextmanager
def _naming(order: Order) -> Iterator[None]:
    """Name the task on an error, unless its sampler has named the very input."""
    try:
        yield
    except Exception as error:
        vars(error)["moved_normals"] = order[0].proposal is not None
        if not any("at level" in note for note in getattr(error, "__notes__", [])):
            recipe, draws = order
            error.add_note(
                f"This was at level {recipe.spec.level}, in draws {draws.start} to {draws[-1]}. "
                "A call with a fixed rng repeats it."
            )
        raise
