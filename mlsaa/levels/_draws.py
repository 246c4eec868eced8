"""Make one task's draws. This is all that runs on a worker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mlsaa import _checks
from mlsaa._seeds import Seed, child
from mlsaa._types import Array, Indices
from mlsaa.estimation._moments import GROUPS
from mlsaa.interfaces._problem import Fold
from mlsaa.interfaces._sample import Part
from mlsaa.interfaces._sampler import Sampler, Spec
from mlsaa.normals._proposal import Move
from mlsaa.normals._stream import Stream
from mlsaa.normals._supply import Normals, supply

_FOLD_EVERY = 2**15

Grouped = tuple[Part, Indices]  # Scenarios, and the group of each.


@dataclass(frozen=True, eq=False)
class Recipe:
    """With a sampler, all that determines a level's draws."""

    spec: Spec
    seed: Seed
    proposal: Move | None = None

    @cached_property
    def scrambling(self) -> Seed:
        """The seed of its Sobol' points."""
        return child(self.seed, 1)


class Batch(NamedTuple):
    """Consecutive draws of one level."""

    sides: tuple[Array, ...]  # Fine outcomes (copies, n, ...), then coarse ones if coupled.
    weights: Array  # Likelihood ratios (n,).

    def scenarios(self, side: int) -> Part:
        """Return one side's copies as scenarios that share their draw's weight."""
        copies, n, *shape = self.sides[side].shape
        weights = self.weights if copies == 1 else np.tile(self.weights / copies, copies)
        return Part(_checks.frozen(self.sides[side].reshape(copies * n, *shape)), weights)

    def grouped(self, side: int, start: int = 0) -> Grouped:
        groups = np.arange(start, start + len(self.weights)) & (GROUPS - 1)
        copies = len(self.sides[side])
        return self.scenarios(side), groups if copies == 1 else np.tile(groups, copies)


def join(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    sides = zip(*(batch.sides for batch in batches), strict=True)
    weights = np.concatenate([batch.weights for batch in batches])
    return Batch(tuple(np.concatenate(side, axis=1) for side in sides), weights)


def blocks(sampler: Sampler, recipe: Recipe, draws: range) -> Iterator[tuple[Normals, Batch]]:
    """Simulate cache-sized blocks, from a stream that no other task shares."""
    spec, move = recipe.spec, recipe.proposal
    leading, size, most_even = sampler.draw_layout(spec)
    stream = Stream(recipe.seed, 0, draws.start)
    scrambling = recipe.scrambling if spec.quasi else None
    moved = leading if move and move.dimension > sampler.traits.drivers else sampler.traits.drivers
    # Where we send the normals, an overflow is no news to the user. It still raises, below.
    quiet = partial(np.errstate, all="ignore" if move else None)
    for first in range(0, len(draws), size):
        block = draws[first : first + size]
        normals = supply(stream, block, leading, moved, scrambling, move, most_even)
        with quiet():
            sides = tuple(
                np.array(copies) for copies in sampler.draw_level(spec, normals) if copies
            )
        for side in sides:
            _checks.finite(f"The outcomes at level {spec.level}", side, sampler.traits.advice)
        weights = np.ones(len(block)) if normals.weights is None else normals.weights
        yield normals, Batch(sides, weights)


def draw_whole(sampler: Sampler, recipe: Recipe, draws: range) -> Batch:
    return join([batch for _, batch in blocks(sampler, recipe, draws)])


def draw_folded(sampler: Sampler, recipe: Recipe, draws: range, fold: Fold) -> list[Grouped]:
    """Return each side's folded scenarios. Only a few blocks are ever held whole."""
    sides: list[list[Grouped]] = [[] for _ in range(1 + recipe.spec.coupled)]
    start, held = draws.start, []
    stop = start
    for normals, batch in blocks(sampler, recipe, draws):
        held.append(batch)
        stop += normals.n
        if stop - start >= _FOLD_EVERY or stop == draws.stop:
            whole = join(held)
            for side, pieces in enumerate(sides):
                pieces.append(fold(*whole.grouped(side, start)))
            start, held = stop, []
    return [fold(*gather(pieces)) for pieces in sides]


def gather(pieces: Sequence[Grouped]) -> Grouped:
    parts, groups = zip(*pieces, strict=True)
    return Part(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(groups)
