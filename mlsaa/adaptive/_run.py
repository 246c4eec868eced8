"""The state of an adaptive run."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from mlsaa._seeds import Seed, child
from mlsaa._solution import Decision
from mlsaa._types import Array
from mlsaa.adaptive._limits import Limits
from mlsaa.interfaces._problem import Point
from mlsaa.interfaces._sample import Function
from mlsaa.interfaces._sampler import Spec
from mlsaa.levels._draws import Recipe
from mlsaa.levels._job import Job
from mlsaa.levels._ladder import Ladder
from mlsaa.levels._level import Level
from mlsaa.levels._moments import side_values
from mlsaa.methods._base import Target
from mlsaa.normals._proposal import REACH, Move, Proposal

Found = TypeVar("Found")
Switch: TypeAlias = bool | Literal["auto"]


@dataclass(frozen=True)
class Style:
    """How a run draws. All its levels must agree on this."""

    seed: Seed
    antithetic: bool
    quasi: bool
    importance: Switch
    reach: float = REACH  # How far out importance sampling goes, unless a guard asks for more.
    preparations: tuple[str, ...] | None = None  # The sampler's. None if a file does not say.


class Probe(NamedTuple):
    """Draws that enter no estimate, with the leading normals ``(k, n)`` that made them."""

    level: Level
    normals: Array

    def extended(self, job: Job, n: int) -> "Probe":
        """Return this probe with ``n`` draws in all."""
        level = self.level.copy()
        batch, z = job.probe(level.recipe, range(level.n, n))
        job.plan(level, n, exactly=True)
        z = np.concatenate([self.normals, z], axis=1) if level.n else z
        return Probe(replace(level, n=n, batches=[*level.batches, batch]), z)

    def values(self, f: Function, centre: float) -> list[Array]:
        """Return f less ``centre`` on each side, unweighted."""
        with np.errstate(all="ignore"):
            return side_values(self.level, f, centre)


@dataclass(eq=False)
class Run:
    """What the loop and the guards share. Its levels are counted from ``first``."""

    job: Job
    style: Style
    target: Target
    limits: Limits
    extrapolate: Switch
    without: frozenset[str]  # The safeguards that are switched off.
    ladder: Ladder = field(init=False)
    first: int = 0  # The sampler's level that is level 0 in this run.
    resolved: bool = False  # Whether the sampler has seen its state converge from there on.
    overflow: tuple[int, Exception] | None = None  # The first error of a coarse step, with `first`.
    first_style: Style | None = None  # What `style` was, before a failure far out restrained it.
    probe: Probe | None = None  # Widely scattered draws, which look for rare losses.
    pilot: Probe | None = None  # The draws from which importance sampling was last fitted.
    history: list[Decision] = field(default_factory=list)
    compare_minima: bool = False  # Whether corrections are differences of the levels' own minima.
    own_level: bool = False  # Whether the problem has put a level of its own below the sampler's.
    moved: bool = False  # Whether any normals have been moved since the start.
    optimism_ratio: float = math.nan  # The last optimism measured, over the standard error then.
    halves: list[Array] = field(default_factory=list)  # The decisions of the two halves then.
    searches: dict[Hashable, Any] = field(default_factory=dict)  # Those on the present draws.
    unverified: str | None = None  # A warning of what the budget could not pay to check.
    # What guards could not remove and count as bias, by the quantity's name and then the guard's.
    counted: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    # How far each component of x was last open on each side, which is where to look first.
    distances: dict[tuple[int, float], float] = field(default_factory=dict)

    @property
    def budget_left(self) -> float:
        """The work that the user's budget still allows."""
        return max((self.target.budget or math.inf) - self.job.spent, 0.0)

    @property
    def finest(self) -> int:
        """The number of the finest level that is open."""
        return len(self.ladder.levels) - 1

    @property
    def beyond(self) -> Point | None:
        """If a constraint binds at an atom or a whole number, a better point that breaks it."""
        return self.job.objective.read_point(self.ladder.best.point).beyond

    @property
    def whole(self) -> bool:
        """Whether any component of x is a whole number."""
        domain = self.job.objective.traits.domain
        return domain is not None and len(domain.integers) > 0

    @property
    def at_atom(self) -> bool:
        """Whether x lies on a step of a chance constraint, which may move with the level."""
        return self.beyond is not None and not self.whole

    def uses(self, safeguard: str) -> bool:
        """Whether a safeguard is switched on."""
        return safeguard not in self.without

    def once(self, key: Hashable, search: Callable[[], Found]) -> Found:
        """Return a search's result, which holds until the draws or their weights change."""
        if key not in self.searches:
            self.searches[key] = search()
        return cast("Found", self.searches[key])

    def take(self, ladder: Ladder) -> None:
        """Go on with these levels."""
        self.ladder, self.first, self.searches = ladder, ladder.first, {}

    def spec(self, level: int, coupled: bool) -> Spec:
        """Return what the sampler draws for one of this run's levels."""
        return Spec(self.first + level, coupled, self.style.antithetic, self.style.quasi)

    def cost(self, level: int, coupled: bool) -> float:
        """Return the work of one draw."""
        return self.job.cost(self.spec(level, coupled))

    def has_level(self, level: int) -> bool:
        """Whether the sampler goes so fine."""
        return self.first + level < (self.job.sampler.traits.levels or math.inf)

    def affords(self, cost: float) -> bool:
        """Whether this much more work is within the budget and ``max_cost``."""
        return cost <= min(self.budget_left, self.limits.cost - self.job.spent)

    def open(self, level: int, coupled: bool, proposal: Proposal | None, n: int) -> Level:
        """Make ``n`` draws of a new level."""
        return self.job.open(self._recipe(level, coupled, proposal), n)

    def scatter(self, level: int, coupled: bool, move: Move, n: int) -> Probe:
        """Make ``n`` draws that will enter no estimate."""
        recipe = self.job.adopt(self._recipe(level, coupled, move), "normals")
        empty = Level(recipe, self.cost(level, coupled))
        return Probe(empty, np.empty((0, 0))).extended(self.job, n)

    def _recipe(self, level: int, coupled: bool, move: Move | None) -> Recipe:
        """Return a new stream. It is seeded by the work so far, so none is used twice."""
        spent = round(self.job.spent / self.job.unit)
        seed = child(self.style.seed, self.first + level, coupled, 2, spent)
        self.moved |= move is not None
        return Recipe(self.spec(level, coupled), seed, move)

    def record(self, guard: str | None, finding: str, action: str) -> None:
        """Add a line to what `Solution.explain` shows."""
        self.history.append(Decision(self.job.spent, guard, finding, action))
