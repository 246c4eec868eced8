"""What every objective provides to the methods."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mlsaa._types import Array, Indices
from mlsaa.optimizers._status import SampleTooSmallError as SampleTooSmallError

Function = Callable[[Array], Array]  # From outcomes (n, ...) to values (n,).
Doubt = Callable[[Function], float]  # How far more draws could move the mean of an indicator.


class Part(NamedTuple):
    """Some scenarios of a sample. The weights of all its parts sum to 1, and may be negative.

    A sample comes in parts because the outcomes of two levels can differ in shape.
    """

    outcomes: Array  # Shape (n, ...), finite and read-only.
    weights: Array  # Shape (n,).


@dataclass(frozen=True, eq=False)
class Optimum:
    """The minimum of a weighted sample."""

    point: Array  # All that is optimised, as one vector: holdings and then the VaR, say.
    value: float
    rivals: tuple[Array, ...] = ()  # Other local minimisers, which more draws may favour.
    failure: str | None = None  # Why this is not a checked minimum, if it is not.
    error: float = 0.0  # How far the optimiser may have stopped above the minimum.
    frame: tuple[Array, ...] = ()  # The optimiser's scales there, which speed its next start.


class Limit(NamedTuple):
    """A stochastic constraint at a point: the mean of ``function`` is at most ``upper``."""

    function: Function
    upper: float
    multiplier: float


class Fold(Protocol):
    """Replaces many scenarios by a few that give the same objective near its minimiser.

    A fold is a frozen dataclass of its settings: a resumed run keeps folded draws only if the two
    objectives' folds are equal.
    """

    def __call__(self, part: Part, groups: Indices) -> tuple[Part, Indices]:
        """Fold scenarios of positive weight, merging only those in the same group."""

    def narrow(self, parts: Sequence[Part], point: Array, doubt: Doubt) -> "Fold":
        """Return a fold for further draws, valid wherever they could move the minimiser."""

    def minimize(self, parts: Sequence[Part]) -> Optimum:
        """Minimise over the region in which folding changes nothing."""

    def holds(self, point: Array) -> bool:
        """Whether ``point`` is clear of that region's edge."""


class BaseObjective(ABC):
    """A cost f(point, outcome), and a way to minimise its weighted sum."""

    # The probability of the outcomes that matter. A pilot must be large enough to meet some.
    _rarity = 1.0
    _minimizes = True  # If not, there is no decision, and the value is a mean or a quantile.
    _sign = 1.0  # Results show the minimum times this, so it is −1 for a gain.
    _labels: tuple[Any, ...] | None = None  # The names of the decision's components.

    @property
    def _evaluations(self) -> int:
        """A running total of the scenarios passed to the user's f."""
        return 0

    @abstractmethod
    def _check(self, outcomes: Array) -> None:
        """Raise a helpful error if outcomes ``(n, ...)`` have the wrong shape."""

    @abstractmethod
    def _values(self, point: Array, outcomes: Array) -> Array:
        """Return f at each outcome, ``(n,)``."""

    @abstractmethod
    def _minimize(self, parts: Sequence[Part], previous: Optimum | None = None) -> Optimum:
        """Minimise. ``previous`` is the optimum of a similar sample, to start from."""

    @abstractmethod
    def _present(self, point: Array) -> tuple[Any, float | None]:
        """Return the decision as users see it, and the VaR if there is one."""

    @abstractmethod
    def _candidate(self, x: object) -> Array:
        """Return a user's decision as a vector, or raise if it is not feasible."""

    def _minimize_closely(self, parts: Sequence[Part]) -> Optimum:
        """Minimise scenarios that are the problem itself, and not only an estimate of it."""
        return self._minimize(parts)

    def _aligned(self, columns: tuple[Any, ...] | None) -> "BaseObjective":
        """Return this objective for outcomes whose columns have these labels."""
        return self

    def _complete(self, candidate: Array, parts: Sequence[Part]) -> Array:
        """Return the best point whose decision is ``candidate``."""
        return candidate

    def _constraints(self, point: Array) -> list[Limit]:
        """Return the stochastic constraints, as they stand at ``point``."""
        return []

    def _components(self, outcomes: Array) -> list[Function]:
        """Return the function behind each component of the value, if that is a vector."""
        return []

    def _threshold(self, point: Array) -> float | None:
        """Return the outcome at which f has its kink or its jump, if it has just one."""
        return None

    def _calibrate(
        self, best: Optimum, parts: Callable[[], Sequence[Part]], margin: Doubt
    ) -> Optimum:
        """Adjust what f takes from the sample's error, given an indicator's 95% ``margin``."""
        return best

    def _extent(self, point: Array, j: int) -> tuple[float, float]:
        """Return the least and the greatest feasible value of the decision's component j."""
        raise NotImplementedError

    def _held(self, parts: Sequence[Part], best: Optimum, j: int, value: float) -> Optimum:
        """Minimise again, with the decision's component j held at ``value``."""
        raise NotImplementedError

    def _relaxed(self, parts: Sequence[Part], best: Optimum, k: int, change: float) -> Optimum:
        """Minimise again, with ``change`` added to the limit of stochastic constraint k."""
        raise NotImplementedError

    def _fold(self) -> Fold | None:
        """Return the fold that is valid everywhere, or None if all draws must be kept."""
        return None

    def _total(self, point: Array, parts: Sequence[Part]) -> float:
        """Return the weighted sum of f, centred so that a large offset costs no digits."""
        values = [self._values(point, part.outcomes) for part in parts]
        centre = float(values[0][0])
        return centre + sum(
            float(np.sum(part.weights * (v - centre)))
            for part, v in zip(parts, values, strict=True)
        )


def check_objective(objective: object) -> None:
    if not isinstance(objective, BaseObjective):
        raise TypeError(
            "objective must be Mean(), VaR(...), CVaR(...), PortfolioCVaR(...) or Objective(...), "
            f"not {objective!r}. It is the first argument; "
            "wrap a function of your own in Objective."
        )
