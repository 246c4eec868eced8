"""Find each scenario's plane by the cheapest means, and remember what HiGHS has solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlsaa._types import Array, Indices, Words
from mlsaa.interfaces._sample import Sample, Task
from mlsaa.optimizers._status import UnboundedError
from mlsaa.recourse._bunching import Bunches, can_bunch
from mlsaa.recourse._digests import digests
from mlsaa.recourse._form import Batch, Form
from mlsaa.recourse._memory import Memory
from mlsaa.recourse._planes import Planes
from mlsaa.recourse._simplex import no_bases, solve_block
from mlsaa.recourse._vertices import Vertices, enlarged
from mlsaa.workers._tasks import Held

# A block for HiGHS has programmes of about this total size, within the limits on their number. That
# is some 30 ms, which repays setting up a solver and a trip to a worker.
_BLOCK_SIZE, _FEWEST, _MOST = 150_000, 8, 256
_TIGHT = 1e-9  # A plane that misses a value by less than this share of the largest is a tangent.
_FUTILE = 0.25  # Bunching is given up if it leaves this share of a chunk open,
_SMALL = 16  # and not tried on so few scenarios.


@dataclass(eq=False)
class Chunk:
    """Scenarios of one form. With ``vertices``, Q is replaced by the pool's lower bound."""

    batch: Batch
    outcomes: Array
    numbers: Indices  # Their places in the user's sample, for messages.
    vertices: Vertices | None = None
    bases: Any = field(default=None, init=False)  # None until HiGHS solves one of them.
    sent: Any = field(default=None, init=False)  # A mask of those that it has solved.
    # The random numbers and the bases of the last pass's blocks, by their rows.
    held: dict[bytes, tuple[Held[Array], Held[Any]]] = field(default_factory=dict, init=False)
    _form: Held[Form] | None = field(default=None, init=False)

    @property
    def form(self) -> Held[Form]:
        if self._form is None or self._form.value is not self.batch.form:
            self._form = Held(self.batch.form)
        return self._form

    @cached_property
    def whole(self) -> Held[Array]:
        return Held(self.batch.z)

    def task(self, rows: Indices) -> Task:
        """Return a block's random numbers, bases and form: those that a worker has, if any."""
        z, bases = self.held.get(rows.tobytes()) or (Held(self.batch.z[rows]), None)
        if bases is None or not np.array_equal(bases.value, self.bases[rows]):
            bases = Held(self.bases[rows])
        return z, bases, self.form

    @cached_property
    def digests(self) -> Words:
        return digests(self.outcomes)

    def take(self, chosen: Any) -> "Chunk":
        rows = self.batch.take(chosen), self.outcomes[chosen], self.numbers[chosen]
        return Chunk(*rows, self.vertices)

    def name(self, i: int) -> str:
        outcome = np.array2string(
            self.outcomes[i].ravel(), precision=6, threshold=8, separator=", "
        )
        return f"scenario {self.numbers[i]}, whose outcome is {' '.join(outcome.split())}"


class Solver:
    """Second-stage programmes for one search.

    ``sample`` lends its workers. ``start`` is the x at which the memory's values hold, if known.
    """

    def __init__(self, sample: Sample, memory: Memory, start: Array | None = None) -> None:
        self._sample, self._memory, self._start = sample, memory, start
        self._bunches: dict[str, Bunches] = {}
        self._futile: dict[str, int] = {}  # The largest chunk on which bunching has failed.
        self.pools = dict(memory.pools)  # Of the duals that HiGHS has found, by the dual key.
        self._held: dict[str, Held[Vertices]] = {}  # The pool that was last used, likewise.
        self.solves = 0  # The programmes that HiGHS has solved.
        self.work = 0  # Their total size, and that of the pools' comparisons in the same unit.

    def planes(self, chunks: Sequence[Chunk], x: Array, recall: bool = False) -> list[Planes]:
        """Return the planes at x. With ``recall``, x is the memory's, and only values count."""
        found = self._bounds({chunk: chunk.vertices for chunk in chunks if chunk.vertices}, x)
        blocks: list[tuple[Chunk, Indices]] = []
        twins = {}
        for chunk in (chunk for chunk in chunks if not chunk.vertices):
            found[chunk], left = self._settle(chunk, x)
            if recall and len(left):
                found[chunk].values[left] = known = self._memory.values(chunk.digests[left])
                left = left[np.isnan(known)]
            elif len(left) and self._start is not None and np.array_equal(x, self._start):
                found[chunk], left = self._recover(chunk, x, found[chunk], left)
            if len(left):
                twins[chunk] = left, _first_copies(chunk.digests, left)
                blocks += [(chunk, block) for block in self._blocks(chunk, twins[chunk][1])]
        tasks = [chunk.task(rows) for chunk, rows in blocks]
        duals = {chunk: [found[chunk].duals] for chunk in twins}
        results = self._sample.run_blocks(partial(_solve, x), tasks, _solve)
        for chunk in twins:
            chunk.held = {}
        for (chunk, rows), task, (values, new, bases) in zip(blocks, tasks, results, strict=True):
            found[chunk].values[rows] = values
            found[chunk].which[rows] = sum(map(len, duals[chunk])) + np.arange(len(rows))
            duals[chunk].append(new)
            chunk.sent[rows], chunk.bases[rows] = True, bases.value
            chunk.held[rows.tobytes()] = task[0], bases
            self._count(chunk, len(rows))
        for chunk, (left, firsts) in twins.items():
            values, _, which = found[chunk]
            values[left], which[left] = values[firsts], which[firsts]
            found[chunk] = Planes(values, np.concatenate(duals[chunk]), which)
        for chunk in chunks:
            _check(chunk, found[chunk].values)
        return [found[chunk] for chunk in chunks]

    def collect(self, chunks: Sequence[Chunk], planes: Sequence[Planes]) -> None:
        """Add the duals of feasible scenarios to the pools, unless bunching settles them."""
        for chunk, (_, duals, which) in zip(chunks, planes, strict=True):
            form = chunk.batch.form
            if (key := form.dual_key) and self._is_futile(chunk):
                self.pools[key] = enlarged(
                    self.pools.get(key), chunk.batch, duals[np.unique(which)]
                )

    def bounds(self, chunks: Sequence[Chunk], x: Array) -> list[Planes] | None:
        """Return planes below Q from the duals collected so far, if every chunk has a pool."""
        if any(chunk.batch.form.dual_key not in self.pools for chunk in chunks):
            return None
        return list(
            self._bounds({c: self.pools[c.batch.form.dual_key] for c in chunks}, x).values()
        )

    def _bounds(self, pools: dict[Chunk, Vertices], x: Array) -> dict[Chunk, Planes]:
        tasks = [(chunk.whole, chunk.form, self._hold(pool)) for chunk, pool in pools.items()]
        results = self._sample.run_blocks(partial(_bound, x), tasks, _bound)
        rows = zip(pools.items(), results, strict=True)
        self.work += sum(int(len(c.numbers) * pool.work(c.batch)) for c, pool in pools.items())
        return {chunk: planes._replace(duals=pool.duals) for (chunk, pool), planes in rows}

    def _hold(self, pool: Vertices) -> Held[Vertices]:
        if pool.key not in self._held or self._held[pool.key].value is not pool:
            self._held[pool.key] = Held(pool)
        return self._held[pool.key]

    def remember(self, chunks: Sequence[Chunk], planes: Sequence[Planes]) -> Memory:
        """Return the memory with these values, in place of those that it had."""
        solved = [
            (chunk.digests[chunk.sent], one.values[chunk.sent], chunk.bases[chunk.sent])
            for chunk, one in zip(chunks, planes, strict=True)
            if chunk.sent is not None
        ]
        bunches = self._memory.bunches | {key: one.statuses for key, one in self._bunches.items()}
        self._memory = replace(
            self._memory.renewed(solved), bunches=bunches, pools=dict(self.pools)
        )
        return self._memory

    def _recover(
        self, chunk: Chunk, x: Array, planes: Planes, left: Indices
    ) -> tuple[Planes, Indices]:
        """Take from the pool the planes that reach the values remembered. Return what is left."""
        known = self._memory.values(chunk.digests[left])
        if np.isnan(known).all() or (bounds := self.bounds([chunk], x)) is None:
            return planes, left
        values, duals, which = bounds[0]
        tight = np.abs(values[left] - known) <= _TIGHT * np.nanmax(np.abs(known))
        rows = left[tight]
        planes.values[rows], planes.which[rows] = known[tight], len(planes.duals) + which[rows]
        self._open(chunk).sent[rows] = True
        return planes._replace(duals=np.concatenate([planes.duals, duals])), left[~tight]

    def _open(self, chunk: Chunk) -> Chunk:
        if chunk.bases is None:
            empty = no_bases(chunk.batch.form, len(chunk.numbers))
            chunk.bases = self._memory.bases(chunk.digests, empty)
            chunk.sent = np.zeros(len(chunk.numbers), bool)
        return chunk

    def _is_futile(self, chunk: Chunk) -> bool:
        form = chunk.batch.form
        return not can_bunch(form) or len(chunk.numbers) <= self._futile.get(form.dual_key, 0)

    def _settle(self, chunk: Chunk, x: Array) -> tuple[Planes, Indices]:
        form, n = chunk.batch.form, len(chunk.numbers)
        if n <= _SMALL or self._is_futile(chunk):
            return Planes(np.zeros(n), np.zeros((1, form.shape[0])), np.zeros(n, int)), np.arange(n)
        if (key := form.dual_key) not in self._bunches:
            self._bunches[key] = Bunches(form, self._memory.bunches.get(key, ()))
        planes, left, solves = self._bunches[key].settle(chunk.batch, x)
        self._count(chunk, solves)
        if len(left) > _FUTILE * n and np.isfinite(planes.values).all():
            self._futile[key] = n
        return planes, left

    def _blocks(self, chunk: Chunk, scenarios: Indices) -> list[Indices]:
        form, rows = self._open(chunk).batch.form, np.unique(scenarios)
        size = _FEWEST if form.has_integers else min(max(_BLOCK_SIZE // form.size, _FEWEST), _MOST)
        return np.array_split(rows, math.ceil(len(rows) / size))

    def _count(self, chunk: Chunk, solves: int) -> None:
        self.solves += solves
        self.work += solves * chunk.batch.form.work


def _first_copies(marks: Words, rows: Indices) -> Indices:
    """Return, for each of the rows, the first of them that has the same outcome."""
    _, firsts, inverse = np.unique(marks[rows], return_index=True, return_inverse=True)
    return np.asarray(rows[firsts][inverse])


def _check(chunk: Chunk, values: Array) -> None:
    if (values > -np.inf).all():
        return
    i = int(np.argmin(values > -np.inf))
    if np.isnan(values[i]):
        raise ValueError(
            f"HiGHS cannot solve the second stage in {chunk.name(i)}. State its rows and columns "
            "in units that make the numbers of similar size."
        )
    raise UnboundedError(
        f"The second stage is unbounded in {chunk.name(i)}: its objective improves without limit "
        "as y grows. Give y finite bounds, or check the signs of its costs."
    )


def _solve(x: Array, task: Task) -> tuple[Array, Array, Held[Any]]:
    """Return a block's values, duals and bases. A scenario with no optimum keeps its basis."""
    z, bases, form = (held.value for held in task)
    values, duals, new = solve_block(x, Batch(form, z), bases)
    return values, duals, Held(np.where(np.isfinite(values)[:, None], new, bases))


def _bound(x: Array, task: Task) -> Planes:
    z, form, vertices = (held.value for held in task)
    values, _, which = vertices.planes(x, Batch(form, z))
    return Planes(values, np.empty(0), which)  # The caller has the duals.
