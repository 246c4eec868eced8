"""What every sampler provides to the methods."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mlsaa._seeds import Seed, child
from mlsaa._types import Array
from mlsaa.normals._stream import Stream
from mlsaa.normals._supply import Normals
from mlsaa.samplers._slips import COSTLY_DRAWS, DRAWS, ConstantStream, check_batch_independence

# All paths start alike, so a slip in a coefficient shows only after a few steps.
_CHECKED_STEPS = 4
_BLOCK_FLOATS = 2**21  # 16 MB: the most normals that a block of paths holds, unless one has more.


class Spec(NamedTuple):
    """What to draw."""

    level: int
    coupled: bool  # Whether the level below is drawn too, from the same normals.
    antithetic: bool = False
    quasi: bool = False


# Fine and coarse outcomes, each a list of copies (n, ...) with the same law. f is averaged over
# the copies. The coarse list is empty unless the draw is coupled.
Copies = tuple[list[Array], list[Array]]


class Resolved(NamedTuple):
    """A sampler whose levels all see its coefficients' features in time."""

    sampler: "BaseSampler"
    cost: float  # The work spent looking for features.
    finding: str | None  # What was found and done, if anything was.


class BaseSampler(ABC):
    """A ladder of approximations, each ``_refinement`` times finer than the last."""

    _refinement = 2
    _biased = True  # If not, level 0 is the only level.
    _levels: int | None = None  # How many levels exist, if they end. The last is the truth.
    _black_box = False  # If so, the user makes the random numbers and does the coupling.
    _user_cost = False  # If so, the user chooses the unit of cost, and a draw may be slow.
    _has_antithetic = False
    _drivers = 0  # The number of leading normals that importance sampling may move.
    _advice = "Check it for overflow, and for logs or roots of negatives."  # On NaN outcomes.

    @abstractmethod
    def _draw(self, spec: Spec, normals: Normals) -> Copies:
        """Turn normals into outcomes."""

    @abstractmethod
    def _cost(self, spec: Spec) -> float:
        """Return the work of one draw."""

    @abstractmethod
    def _step(self, level: int) -> float:
        """Return the bias parameter h."""

    def _leading(self, spec: Spec) -> int:
        """Return the number of normals that are worth taking from Sobol' points."""
        return self._drivers

    def _block(self, spec: Spec) -> int:
        """Return how many draws to make at once, so that they stay in cache."""
        return block_of(self._drivers)

    def _check_callbacks(self, seed: Seed) -> float:
        """Raise or warn if a callback has a slip, before a run. Return the work that this took."""
        level = 0
        if self._biased and not self._user_cost:
            while self._cost(Spec(level, coupled=False)) < _CHECKED_STEPS:
                level += 1
        spec, stream = Spec(level, coupled=False), ConstantStream(child(seed, 0))
        if not (width := self._checked_normals(spec)):
            return 0.0

        def stages(z: Array) -> dict[str, Array]:
            return self._stages(spec, Normals(np.array(z.T, order="C"), stream, None))

        costly = self._user_cost or paths_that_fit(width) < DRAWS
        z = Stream(child(seed, 1)).normal(COSTLY_DRAWS if costly else DRAWS, width)
        return check_batch_independence(stages, z, child(seed, 2)) * self._cost(spec)

    def _checked_normals(self, spec: Spec) -> int:
        """Return how many leading normals `_stages` takes, or 0 if there is nothing to check."""
        return self._leading(spec)

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        """Draw, and return each callback's result ``(n, ...)`` by name, in the order of calls."""
        return {"A callback": self._draw(spec, normals)[0][0]}

    def _resolve_time(self, allowance: float = math.inf) -> Resolved:
        """Resolve features in time that coarse levels would miss, if the allowance pays a scan."""
        return Resolved(self, 0.0, None)

    def _continuous_extremes(self) -> "BaseSampler":
        """Return a sampler whose running extremes are those of the path between grid points too."""
        return self

    def _antithetic_pays(self) -> bool:
        return self._has_antithetic

    def _at(self, h: float) -> tuple["BaseSampler", int]:
        """Return a sampler and its level whose step is the largest up to ``h``."""
        ratio = self._step(0) / h
        level = whole(math.log(ratio, self._refinement)) if ratio > 1 else 0
        return self, level if self._levels is None else min(level, self._levels - 1)


def block_of(width: int) -> int:
    """Return a power of two of draws whose ``width`` floats each come to about 512 kB at most."""
    return min(2**15, 1 << max(0, 16 - (width - 1).bit_length()))


def paths_that_fit(width: int) -> int:
    """Return a power of two of paths, of ``width`` normals each, that may be held at once."""
    return max(1, _BLOCK_FLOATS >> (width - 1).bit_length())


def whole(value: float) -> int:
    """Round up, but not because of a rounding error."""
    return math.ceil(value - 1e-9)


def check_sampler(sampler: object) -> None:
    if not isinstance(sampler, BaseSampler):
        raise TypeError(
            "sampler must be an SDE, Brownian, Nested, Exact, Approximate or Simulator, not "
            f"{type(sampler).__name__}. Wrap a function in Exact or Approximate. For "
            "scenarios you already have, use minimize."
        )
