"""The job's `Journal`, on disk."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mlsaa._progress import warn
from mlsaa.checkpoints._ledger import Ledger, alike, digest
from mlsaa.checkpoints._streams import Streams
from mlsaa.interfaces._problem import Fold, Optimum, Point, Search
from mlsaa.interfaces._sample import Sample
from mlsaa.levels._draws import Recipe, draw_whole
from mlsaa.levels._job import Job, Order, Preparations
from mlsaa.methods._records import DRAWS
from mlsaa.storage._database import CALL
from mlsaa.workers._tasks import Done

_PREPARATIONS = "preparations"  # The name of their row.
_WORTH_A_WARNING = 5.0  # Seconds of recorded draws that could not be used. A kill may cost as much.
_WITNESSES = 256  # Scenarios on which a recorded minimum's f can be compared with today's.


class Checkpoint:
    """It keeps the promises of `mlsaa.levels._job.Journal`."""

    def __init__(self, ledger: Ledger, job: Job) -> None:
        self._ledger, self._job, self._streams = ledger, job, Streams(ledger)
        self._same_optimiser, self._has_drawn = True, False

    def preparations(self) -> Preparations | None:
        database = self._ledger.database
        if _PREPARATIONS in database.seconds:
            return Preparations(*database.read(_PREPARATIONS))
        return Preparations() if database.seconds.keys() - {CALL} else None

    def record_preparations(self, made: Preparations) -> None:
        self._ledger.add(_PREPARATIONS, tuple(made))

    def adopt(self, recipe: Recipe, variant: object) -> Recipe:
        return self._streams.adopt(recipe, variant, self._job.cost(recipe.spec) / self._job.unit)

    def tasks(self, recipe: Recipe) -> list[range]:
        streams = self._streams
        variants = {None, "normals", self._job.objective.traits.fold, *streams.folds(recipe)}
        found = {
            task for one in variants for task in streams.tasks.get(streams.name(recipe, one), ())
        }
        return sorted(found, key=lambda task: (task.start, task.stop))

    def usable_fold(self, fold: Fold, point: Point, orders: Sequence[Order]) -> Fold:
        for recipe, draws in [order for order in orders if not self._has(order, fold)]:
            for other in self._streams.folds(recipe):
                if self._has((recipe, draws), other) and (both := fold.within(other)).holds(point):
                    fold = both
        return fold

    def draws(
        self,
        run: Callable[[list[int]], Iterator[Done[Any]]],
        variant: Any,
        orders: Sequence[Order],
    ) -> Iterator[Done[Any]]:
        due, folded = {}, variant not in (None, "normals")
        for number, order in enumerate(orders):
            task = self._key(order, variant), _kind(order[0])
            self._streams.enter(order[0], variant)
            result = self._ledger.get(*task)
            if folded and not self._has(order, variant):
                result = self._under_wider_fold(order, variant)
            if result is None:
                due[number] = task
            else:
                yield Done(number, DRAWS.from_record(result), 0.0)
        if due and not (self._has_drawn or self._ledger.has_rechecked("draw")):
            self._recognise_sampler()
        numbers = list(due)
        for done in run(numbers):
            task, self._has_drawn = due[numbers[done.number]], True
            if not self._ledger.put(*task, DRAWS.to_record(done.result), done.seconds, folded):
                raise self._ledger.not_reproduced(task[1])
            yield done._replace(number=numbers[done.number])

    def minimum(self, sample: Sample, search: Search) -> Optimum:
        job, ledger = self._job, self._ledger
        sums = [(len(weights), outcomes.sum(), weights.sum()) for outcomes, weights in sample.parts]
        task = digest(sums, DRAWS.to_record(tuple(search)))
        if self._same_optimiser and (recorded := ledger.get(task, "minimise")) is not None:
            job.earlier_evaluations -= recorded[1]
            found: Optimum = DRAWS.from_record(recorded[0])
            return found
        before, start = job.evaluations, time.perf_counter()
        best = job.objective.minimize_sample(sample, search)
        seconds, evaluations = time.perf_counter() - start, job.evaluations - before
        result = DRAWS.to_record(best), evaluations, self._witness(best.point, sample)
        if not ledger.put(task, "minimise", result, seconds, False):
            # A later optimiser may end elsewhere. The same f still gives the same values there.
            old, _, witness = DRAWS.from_record(ledger.database.read(task))
            if not alike(self._witness(old.point, sample), witness):
                raise ledger.not_reproduced("minimise")
            self._same_optimiser = False
        return best

    def report_unread(self) -> None:
        """Warn if draws of version 1 were passed over, and others made."""
        if self._has_drawn and (seconds := self._streams.unlisted_seconds()) > _WORTH_A_WARNING:
            warn(
                f"The checkpoint {self._ledger.database.path} comes from an earlier release, and "
                f"draws that took {seconds:.3g} s did not fit this one's plan. They remain in the "
                "file, and the answer does not rest on them."
            )

    def _witness(self, point: Point, sample: Sample) -> list[float]:
        """Return the totals of f and of each constraint on a few scenarios, uncounted."""
        job, before = self._job, self._job.evaluations
        few = sample.with_parts(sample.blocks(_WITNESSES)[:1])
        limits = job.objective.read_point(point).constraints
        totals = [few.total(lambda outcomes: job.objective.values_at(point, outcomes))]
        totals += [few.total(limit.function) for limit in limits]
        job.earlier_evaluations += job.evaluations - before
        return totals

    def _key(self, order: Order, variant: object) -> str:
        recipe, draws = order
        return f"{self._streams.name(recipe, variant)} {draws.start} {draws.stop}"

    def _has(self, order: Order, variant: object) -> bool:
        return self._key(order, variant) in self._ledger.database.seconds

    def _under_wider_fold(self, order: Order, fold: Fold) -> Any:
        for other in self._streams.folds(order[0]):
            if self._has(order, other) and fold.within(other) == fold:
                return self._ledger.database.read(self._key(order, other))
        return None

    def _recognise_sampler(self) -> None:
        """Remake one recorded task, so that a file never mixes the draws of two models."""
        if (first := self._streams.first_task()) is not None:
            (recipe, _), draws = first
            again = DRAWS.to_record(draw_whole(self._job.sampler, recipe, draws))
            if not alike(again, self._ledger.database.read(self._key((recipe, draws), None))):
                raise self._ledger.not_reproduced(_kind(recipe))


def _kind(recipe: Recipe) -> str:
    pair = " and the one below" if recipe.spec.coupled else ""
    moved = ", with moved normals" if recipe.proposal else ""
    return f"draw at level {recipe.spec.level}{pair}{moved}"
