"""The Problem interface: what is minimised or estimated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from mlsaa._types import Array, Indices
from mlsaa.interfaces._sample import Function, Part, Sample
from mlsaa.interfaces._sampler import Sampler, Spec

# Maps an indicator of the outcome to the margin of error of its estimated probability.
ProbabilityMargin = Callable[[Function], float]


@dataclass(frozen=True, eq=False)
class Point:
    """All that f depends on, apart from the outcome. Any part may be empty."""

    x: Array = field(default_factory=partial(np.empty, 0))  # The decision.
    thresholds: Array = field(default_factory=partial(np.empty, 0))  # Values at risk.
    multipliers: Array = field(default_factory=partial(np.empty, 0))  # Of stochastic constraints.
    parameters: tuple[float, ...] = ()  # What else f takes from the sample, such as a density.
    known: tuple[Any, ...] = ()  # Plain values that the optimiser found here, which spare a dear f.

    def towards(self, other: "Point", divisor: float) -> "Point":
        """Return the point that lies 1 / ``divisor`` of the way to ``other``."""
        x, thresholds, multipliers = (
            getattr(self, name) + (getattr(other, name) - getattr(self, name)) / divisor
            for name in ("x", "thresholds", "multipliers")
        )
        return Point(x, thresholds, multipliers, self.parameters)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The minimum of a weighted sample."""

    point: Point
    value: float
    rivals: tuple[Array, ...] = ()  # Other local minimisers x, which more draws may favour.
    failure: str | None = None  # Why this is not a checked minimum, if it is not.
    error: float = 0.0  # How far the optimiser may have stopped above the minimum.
    warm_start: tuple[Array, ...] = ()  # What speeds the optimiser's next search, such as scales.


class Search(NamedTuple):
    """Which minimum is wanted. ``held`` and ``relaxed`` come with a ``start``."""

    start: Optimum | None = None  # The optimum of a similar sample.
    exact: bool = False  # Whether the scenarios are the problem itself, and not an estimate of it.
    # Fix x[j] at this value. A whole number may also lie beyond it, away from the start.
    held: tuple[int, float] | None = None
    relaxed: tuple[int, float] | None = None  # Add this to the limit of stochastic constraint k.


class Limit(NamedTuple):
    """A stochastic constraint at a point: the mean of ``function`` is at most ``upper``."""

    function: Function
    upper: float
    multiplier: float


class Reading(NamedTuple):
    """What a point estimates, beside the value."""

    x: Any = None  # The decision as users see it: a float, a new array, or None.
    var: float | None = None  # The value at risk.
    kink: float | None = None  # The outcome at which f has its kink or jump, if it has just one.
    constraints: Sequence[Limit] = ()
    # A point just past x, if a constraint binds by jumping over its limit, with no multiplier.
    beyond: Point | None = None
    columns: int = 0  # If not 0, the value is the vector of means of the outcomes' columns.
    infeasible: Function | None = None  # Is 1 where x cannot be completed, if that is suspected.

    @property
    def components(self) -> list[Function]:
        """The function behind each component of the value, if that is a vector."""
        return [partial(column, k) for k in range(self.columns)]


class Domain(ABC):
    """The decisions that the bounds and the linear constraints allow."""

    integers: Indices = np.empty(0, np.intp)  # The components of x that are whole numbers.

    @abstractmethod
    def candidate(self, x: object) -> Array:
        """Return a user's decision as a vector, or raise ValueError if it is not feasible."""

    @abstractmethod
    def extent(self, x: Array, j: int) -> tuple[float, float]:
        """Return the least and the greatest feasible x[j]. ``x`` is a feasible decision."""

    def exits(self, x: Array) -> Iterator[list[Array]]:
        """For each continuous component that can leave a bound alone, yield ever further places."""
        return iter(())

    def is_loose(self, x: Array, other: Array) -> bool:
        """Whether two samples' minimisers differ in every way, so that no bound or kink holds x."""
        return False


class Fold(Protocol):
    """Replaces many scenarios by a few that give the same objective near its minimiser.

    A fold is a frozen dataclass of its settings: a resumed run keeps folded draws only if the two
    objectives' folds are equal.
    """

    def __call__(self, part: Part, groups: Indices) -> tuple[Part, Indices]:
        """Fold scenarios of positive weight, merging only those in the same group."""

    def narrow(self, parts: Sequence[Part], point: Point, margin: ProbabilityMargin) -> "Fold":
        """Return a fold for further draws, valid wherever they could move the minimiser."""

    def minimize(self, parts: Sequence[Part]) -> Optimum:
        """Minimise over the region in which folding changes nothing."""

    def within(self, other: "Fold") -> "Fold":
        """Return the fold that is exact where this and another of the same objective both are."""

    def holds(self, point: Point) -> bool:
        """Whether ``point`` is clear of that region's edge."""


@dataclass(frozen=True, kw_only=True)
class ProblemTraits:
    """What the methods must know of a problem before they minimise."""

    kind: Literal["minimum", "mean", "quantile"] = "minimum"  # What the value is.
    domain: Domain | None = None  # None if there is no decision.
    convex: bool = False  # Whether f is known to be convex in x.
    # The work of f on one scenario, over all the passes of a run, in the sampler's unit of cost.
    # It is added to the cost of each draw. At 0, f is taken to be cheap beside the sampler.
    work: float | tuple[float, ...] = 0.0  # A tuple has one for each level.
    dear: bool = False  # If so, minimising a pilot for importance sampling pays only for a tail.
    fewest_draws: int = 0  # A base with fewer could be fitted so well that it would mislead.
    rarity: float = 1.0  # The probability of the outcomes that matter. A pilot must meet some.
    sign: float = 1.0  # Results show the minimum times this, so it is −1 for a gain.
    labels: tuple[Any, ...] | None = None  # The names of the decision's components.
    reads_columns: bool = False  # Whether `Problem.with_columns` does anything.
    fold: Fold | None = None  # One that is valid everywhere, or None if all draws must be kept.


class Preview(NamedTuple):
    """What a problem may use to adapt itself to an adaptive run."""

    sampler: Sampler
    draw: Callable[[int, int], Array]  # From a level and a count to outcomes that no estimate uses.
    sample: Sample  # An empty one, which lends the run's workers.
    rmse: float  # Or 0, if there is none.
    allowance: float  # What is left of the budget.
    first: int = 0  # The coarsest level that the run will use.


class Adapted(NamedTuple):
    """A problem and a sampler with the same limit, as the adaptive method will use them."""

    problem: "Problem"
    sampler: Sampler
    cost: float = 0.0  # The work spent, apart from drawing.
    finding: str | None = None  # Why a coarse level was put below the sampler's, if one was.


class Problem(ABC):
    """A cost f(point, ζ), and a way to minimise its weighted sum over a sample.

    A subclass sets ``traits``, and provides `values_at`, `minimize_sample` and `read_point`. The
    other methods have defaults. It must keep these promises:

    1. **The value is a mean.** At the optimum that it returns, the sample's total of `values_at` is
       the optimum's value, and to first order the value errs as that total does. That is how all
       errors are measured. So under stochastic constraints f is the Lagrangian, and for a quantile
       it is the influence function.
    2. **Signed samples.** Weights may be negative, so a sample of a convex f need not be convex.
       A minimum that is not checked says why in ``failure``, and its slack is in ``error``. If
       there is none, it raises `SampleTooSmallError` where more scenarios could help.
    3. **Repeatable.** The same sample and search give the same bits, whatever was minimised before.
       A checkpoint replays optima from its file, so what speeds the next search goes in
       ``warm_start``.
    4. **One scenario at a time.** A value depends on its own outcome alone, and no method changes
       its arguments.
    """

    traits: ProblemTraits

    @abstractmethod
    def values_at(self, point: Point, outcomes: Array) -> Array:
        """Return f at each of the outcomes ``(n, ...)``, as ``(n,)``."""

    @abstractmethod
    def minimize_sample(self, sample: Sample, search: Search) -> Optimum:
        """Minimise the sample's total of f. With a domain, ``search.held`` must be obeyed."""

    @abstractmethod
    def read_point(self, point: Point) -> Reading:
        """Return the decision and all else that users and the methods read from a point."""

    def values_over(self, point: Point, sample: Sample) -> Array:
        """Return `values_at` each of a sample's scenarios. A slow f may use its workers."""
        return np.concatenate(sample.values(partial(self.values_at, point)))

    def fit_point(self, x: Array, sample: Sample) -> Point:
        """Return the best point whose decision is ``x``, with multipliers of zero."""
        return Point(x)

    def calibrate_point(self, point: Point, sample: Sample, margin: ProbabilityMargin) -> Point:
        """For a quantile, fit the influence function's slope over the sample's 95% ``margin``."""
        return point

    def review_optimum(self, best: Optimum, sample: Sample) -> list[str]:
        """Return warnings about a final answer, such as that it may be only a local minimum."""
        return []

    def adapt_levels(self, preview: Preview) -> Adapted:
        """Return this problem with its work measured, and perhaps with a cheap level of its own."""
        return Adapted(self, preview.sampler)

    def check_outcomes(self, outcomes: Array) -> None:
        """Raise ValueError if the outcomes ``(n, ...)`` have the wrong shape. Any may do."""
        return

    def with_columns(self, columns: tuple[Any, ...] | None) -> "Problem":
        """Return this problem for outcomes whose columns have these labels."""
        return self

    def list_settings(self) -> dict[str, Any]:
        """Return what tells this problem from others like it, as `Sampler.list_settings` does."""
        return {}

    def count_evaluations(self) -> int:
        """Return a running total of the scenarios passed to the user's f."""
        return 0


def column(k: int, outcomes: Array) -> Array:
    """Return component k of each outcome."""
    return outcomes[:, k]


def work_in(work: float | tuple[float, ...], spec: Spec) -> float:
    """Return the work of f on one draw's outcomes, given a problem's ``traits.work``."""
    each = work if isinstance(work, tuple) else (work,)
    levels = range(spec.level - spec.coupled, spec.level + 1)
    return sum(each[min(level, len(each) - 1)] for level in levels)


def total_at(problem: Problem, point: Point, sample: Sample) -> float:
    """Return Σ wᵢ f(point, ζᵢ)."""
    return sample.total(partial(problem.values_at, point))


def read_candidate(problem: Problem, x: object) -> Array:
    """Return a user's decision as a vector, or raise if it is not one of this problem's."""
    if problem.traits.domain is None:
        raise ValueError(
            f"{type(problem).__name__} has no decision, and so no gap. Use solve and its interval "
            "instead."
        )
    return problem.traits.domain.candidate(x)
