"""Importance sampling: maps that move normals to where they matter, with exact weights.

Each is one to one, so none biases a mean. Each leaves normals beyond its ``reach`` where they are.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from mlsaa._types import Array

# Not far beyond this, a model's Φ(z) rounds to 1 and its quantile function to infinity.
REACH = 7.5
CELL = 0.1  # The width of the cells on which a warp's density is set.
_MARGIN = (
    0.5  # The strip inside the reach, which takes the normals that stretching would carry out.
)


class Move(Protocol):
    @property
    def dimension(self) -> int:
        """How many leading normals it asks for. 0 stands for the sampler's drivers."""

    def move(self, z: Array) -> Array:
        """Move normals ``(k, n)`` in place, and return their likelihood ratios ``(n,)``."""


class Proposal(Move, Protocol):
    def ratios(self, z: Array) -> Array:
        """Return the likelihood ratios that draws which landed at ``z`` would have."""


def _stretch(x: Array, source: Array, target: Array) -> tuple[Array, Array]:
    """Apply the increasing piecewise linear map with these knots. Return it and its slope."""
    cell = source[1:-1].searchsorted(x)
    slope = ((target[1:] - target[:-1]) / (source[1:] - source[:-1]))[cell]
    return target[cell] + slope * (x - source[cell]), slope


def _log_ratios(before: Array, after: Array, slope: Array) -> Array:
    return np.asarray(np.log(slope) + 0.5 * (before - after) * (before + after))


@lru_cache
def _widening(reach: float, k: int) -> tuple[Array, Array]:
    """Return the knots that stretch ``k`` normals."""
    spread = math.sqrt(1 + 3 / k**0.7)  # 2 for one normal. Less keeps more of them useful.
    target = reach + np.array([-_MARGIN, 0, 1])
    source = target / [spread, 1, 1]
    return np.r_[-source[::-1], source], np.r_[-target[::-1], target]


@dataclass(frozen=True)
class Widened:
    """Stretches every driver, as far as their number allows. The pilot explores with it."""

    reach: float = REACH
    dimension: int = 0

    def move(self, z: Array) -> Array:
        z = z[: self.dimension or None]
        after, slope = _stretch(z, *_widening(self.reach, len(z)))
        weights = np.exp(_log_ratios(z, after, slope).sum(axis=0))
        z[:] = after
        return np.asarray(weights)

    def ratios(self, z: Array) -> Array:
        z = z[: self.dimension or None]
        before, slope = _stretch(z, *_widening(self.reach, len(z))[::-1])
        return np.asarray(np.exp(_log_ratios(before, z, 1 / slope).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class Warp:
    """Redistributes normals along one direction, by an increasing piecewise linear map.

    The map is applied to the first coordinate, where Sobol' points are best, and a reflection then
    turns that axis into ``direction``. It can favour both tails at once.
    """

    direction: Array
    source: Array  # The normals that are sent to knots CELL apart, centred on zero.
    reach: float = REACH

    @classmethod
    def of(cls, direction: Array, masses: Array) -> "Warp":
        """Return the warp that gives these shares of the draws to cells centred on zero."""
        reach = CELL * len(masses) / 2
        outside = ndtr(-reach)
        masses = masses * (1 - 2 * outside) / masses.sum()
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
        inner = np.copysign(ndtri(outside + np.minimum(below, above)), below - above)
        return cls(
            direction,
            np.concatenate([[-reach - CELL, -reach], inner, [reach, reach + CELL]]),
            reach,
        )

    @property
    def dimension(self) -> int:
        return len(self.direction)

    @property
    def _knots(self) -> Array:
        return CELL * (np.arange(len(self.source)) - (len(self.source) - 1) / 2)

    def move(self, z: Array) -> Array:
        after, slope = _stretch(z[0], self.source, self._knots)
        weights = np.exp(_log_ratios(z[0], after, slope))
        z[0] = after
        turn(z, self.direction)
        return np.asarray(weights)

    def ratios(self, z: Array) -> Array:
        after = position(z, self.direction)
        before, slope = _stretch(after, self._knots, self.source)
        return np.asarray(np.exp(_log_ratios(before, after, 1 / slope)))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gives each of several proposals an equal share of the draws."""

    components: tuple[Proposal, ...]

    @property
    def dimension(self) -> int:
        return max(component.dimension for component in self.components)

    def move(self, z: Array) -> Array:
        # The first normal chooses the component, and what is left of it is normal again.
        choice, rest = np.divmod(ndtr(z[0]) * (1 - 2.0**-53) * len(self.components), 1)
        z[0] = ndtri(np.maximum(rest, 2.0**-53))
        for number, component in enumerate(self.components):
            chosen = z[:, choice == number]
            component.move(chosen)
            z[:, choice == number] = chosen
        return self.ratios(z)

    def ratios(self, z: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / np.mean([1 / part.ratios(z) for part in self.components], axis=0))


def components(proposal: Proposal | None) -> tuple[Proposal, ...]:
    if proposal is None:
        return ()
    return proposal.components if isinstance(proposal, Mixture) else (proposal,)


def mixture(*parts: Proposal) -> Proposal:
    return parts[0] if len(parts) == 1 else Mixture(parts)


def unit(direction: Array) -> Array:
    """Return the unit vector along a line, with the sign that `turn` needs."""
    if len(direction) == 1:
        return np.ones(1)
    length = math.hypot(*direction)
    if not length:
        return -np.eye(1, len(direction)).ravel()
    return np.asarray(direction / math.copysign(length, -direction[0]))


def _within(direction: Array, rows: int) -> Array:
    """A coarse level may have fewer leading normals than the direction has entries."""
    return direction if len(direction) <= rows else unit(direction[:rows])


def position(z: Array, direction: Array) -> Array:
    direction = _within(direction, len(z))
    return np.asarray(np.einsum("i,in->n", direction, z[: len(direction)]))


def turn(z: Array, direction: Array) -> None:
    """Reflect normals in place, so that their first axis comes to lie along ``direction``."""
    mirror = -_within(direction, len(z))
    if len(mirror) > 1:
        mirror[0] += 1  # No cancellation: `unit` makes direction[0] non-positive.
        z = z[: len(mirror)]
        z -= np.outer(mirror / mirror[0], np.einsum("i,in->n", mirror, z))
