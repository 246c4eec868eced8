"""Poisson jumps. Each is made at the end of its step, unless `_between_jumps` makes it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, pdtr, pdtrc

from mlsaa import _checks
from mlsaa._types import Array, Indices
from mlsaa.normals._stream import Stream
from mlsaa.samplers._coefficients import evaluate
from mlsaa.samplers._path import Walk

Jump = Callable[[float, Array, Array], ArrayLike]

_REACH = 40  # Counts are tabulated up to this many standard deviations, plus as many jumps.
_MOST_JUMPS = 20_000  # On a path. A block then holds only some tens of paths.


class Round(NamedTuple):
    """Jumps that are made together: one for each of some paths."""

    paths: Indices
    normals: Array  # Shape (d, k).
    numbers: Indices  # Their places among the arrivals.


Schedule = dict[int, list[Round]]  # For each step with jumps, its rounds in turn.


class Arrivals(NamedTuple):
    """All the jumps of a block of paths, sorted by path."""

    paths: Indices
    times: Array
    normals: Array  # Shape (d, jumps).

    def earlier(self, groups: Indices) -> Indices:
        """Count the jumps before each that have its path and its group, which never falls."""
        first = np.ones(len(groups), dtype=bool)
        first[1:] = (self.paths[1:] != self.paths[:-1]) | (groups[1:] != groups[:-1])
        starts = np.flatnonzero(first)
        return np.arange(len(groups)) - starts.repeat(np.diff(starts, append=len(groups)))

    def schedule(self, steps: Indices, alone: bool = False) -> Schedule:
        """Group the jumps, given the step of each.

        One path's jumps in a step come in turn, unless each is known to be ``alone`` there.
        """
        if not len(steps):
            return {}
        keys = steps if alone else steps * ((turn := self.earlier(steps)).max() + 1) + turn
        keys = keys.astype(np.min_scalar_type(keys.max()))
        order = np.argsort(keys, kind="stable")  # By radix.
        keys = keys.take(order)
        cuts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(order)]
        paths, normals = self.paths.take(order), self.normals.take(order, axis=1)
        schedule: Schedule = {}
        for a, b in pairwise(cuts):
            together = Round(paths[a:b], normals[:, a:b], order[a:b])
            schedule.setdefault(int(steps[order[a]]), []).append(together)
        return schedule


@dataclass(frozen=True, eq=False)
class Jumps:
    jump: Jump
    expected: float  # The mean number on one path.
    horizon: float

    @cached_property
    def _thresholds(self) -> Array:
        """The normal above which a path has more than 0, 1, 2, ... jumps."""
        counts = np.arange(math.ceil(self.expected + _REACH * (math.sqrt(self.expected) + 1)))
        below, above = pdtr(counts, self.expected), pdtrc(counts, self.expected)
        return np.asarray(np.where(below < above, ndtri(below), -ndtri(above)))

    @property
    def least_lead(self) -> float:
        """The least leading normal that gives a path a jump."""
        return float(np.nextafter(self._thresholds[0], np.inf))

    def arrivals(self, lead: Array, stream: Stream) -> Arrivals:
        """Draw the jumps from ``1 + d`` rows of normals, and from the stream.

        The first row sets how many there are, and the others the sum of their normals. So
        importance sampling can make a rare jump common, and a large one too.
        """
        counts = np.searchsorted(self._thresholds, lead[0])
        paths = np.repeat(np.arange(len(counts)), counts)
        times = self.horizon * (np.sort(paths + stream.uniform(len(paths))) - paths)
        normals, divisor = stream.normal(len(lead) - 1, len(paths)), np.maximum(counts, 1)
        for row, total in zip(normals, lead[1:], strict=True):
            shortfall = total * np.sqrt(counts) - np.bincount(paths, row, len(counts))
            row += (shortfall / divisor)[paths]
        return Arrivals(paths, times, normals)

    def change(self, t: float, seen: Array, normals: Array) -> Array:
        return evaluate("jump", lambda t, s: self.jump(t, s, normals), t, seen)

    def apply(self, walk: Walk, t: float, state: Array, rounds: list[Round]) -> None:
        """Make one step's jumps, by changing ``state`` in place."""
        for paths, normals, _ in rounds:
            walk.visit(state)
            before = state[:, paths] if len(state) > 1 else state.take(paths, axis=1)
            change = self.change(t, walk.as_seen(before), walk.as_seen(normals))
            for row, after in zip(state, before + change, strict=True):  # Faster than both axes.
                row[paths] = after


def check_jumps(rate: float | None, jump: Jump | None, horizon: float) -> Jumps | None:
    if rate is None and jump is None:
        return None
    if rate is None or jump is None:
        raise ValueError(
            "Jumps need both jump_rate, their mean number per unit of time, and jump(t, s, z), "
            f"the change of state. Pass {'jump_rate' if rate is None else 'jump'} too."
        )
    _checks.functions(jump=jump)
    if callable(rate):
        raise TypeError(
            "jump_rate must be a constant number. For a rate that varies, pass its largest value, "
            "and let jump return 0 with the remaining probability."
        )
    if _checks.number("jump_rate", rate) < 0:
        raise ValueError(
            f"jump_rate must not be negative, but is {rate}. It is the mean number of jumps per "
            "unit of time. For jumps downwards, let jump return a negative change."
        )
    if rate * horizon > _MOST_JUMPS:
        raise ValueError(
            f"jump_rate × horizon is {rate * horizon:,.0f} jumps on each path, and the limit is "
            f"{_MOST_JUMPS:,}. Put the small jumps' mean in drift, and their variance in diffusion."
        )
    return Jumps(jump, float(rate) * horizon, horizon) if rate else None
