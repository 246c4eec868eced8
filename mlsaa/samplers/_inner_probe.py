"""The search for a large loss that is too rare among the inner draws for a run to meet.

Widely scattered normals look for draws far outside their scenario's everyday spread. If there are
any, trials measure how much variance they carry: along each normal, outwards in all directions,
and across planes that are fitted to such draws. A smooth tail is let be, as a run sees it coming.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from mlsaa._seeds import Seed
from mlsaa._types import Array, Indices
from mlsaa.normals._fit import separating_direction
from mlsaa.normals._proposal import Widened
from mlsaa.normals._stream import Stream
from mlsaa.samplers._inner_tail import Tail

# Maps outer normals (n, drivers) and inner ones (n, M, width) to draws (n, M, ...).
Model = Callable[[Array, Array], Array]

MOST_NORMALS = 256  # That are searched.
_SCENARIOS, _GROUP = 48, 8  # Each gets a group of plain draws, and one of scattered draws.
PROBE_DRAWS = 2 * _SCENARIOS * _GROUP  # All that a search costs if no draw stands out.
_SPREAD = 2.5  # Seventeen draws should then pass a plane whose chance is 1e-5.
_OUTER_REACH = 4.5  # Far enough for that chance, with little risk of NaN.
_REACHES = 6.0, 4.75  # Of inner normals. The second is for a model that fails within the first.
_TRIMMED = 6  # The plain draws that may be losses themselves, and so do not set the spread.
# In everyday deviations. A loss below the first, with a chance of 1e-4, shifts a mean by less than
# the standard error of the shortest run. Draws between the two give warning of a smooth tail.
_FAR, _MIDDLING = 20.0, 5.0
# Shares of the everyday variance. Losses below the first never matter, and above the second always.
_NEGLIGIBLE, _DOMINANT = 1e-3, 1.0
_NEAREST = 1.0  # A trial starts so far out. Anything nearer is no rare event.
_TRIAL_DRAWS = 64  # About twelve for each standard deviation.
_DRAWS_PER_NORMAL, _LEAST_FIT = 16, 128  # For fitting a plane to within a tenth of a radian.
_FIT_SPREAD = 1.5  # Wide enough to see both faces of a corner, but few other planes.
_MOST_PLANES, _MOST_FAILURES = 12, 2
_APART = 3.0  # Draws within this factor in size may be of one kind.
_POINTING = 0.4  # Of the hits. By chance, a sixth lie beyond the spread in any direction.
_BEYOND = 0.8  # A draw past this share of the way to a centre belongs to that centre's losses.
_ROUNDING, _SINGLE_PRECISION = 1e-9, 1e-5  # Of the largest draw.


class Loss(NamedTuple):
    """What a trial along one direction found. Sizes are in everyday deviations."""

    centre: Array
    spread: float
    chance: float
    mass: float
    variance: float
    middling: float  # The variance of the draws that are large, but not far out.


class Losses(NamedTuple):
    tail: Tail | None  # None if the draws cannot be paired.
    chance: float  # In the scenarios where they were seen.
    complete: bool  # Whether the tail covers all that were seen.


class TooDearError(Exception):
    """The search has used up its allowance."""


class InnerProbe:
    """Draws that enter no estimate."""

    def __init__(self, model: Model, drivers: int, width: int, seed: Seed) -> None:
        self._model, self._width, self._stream = model, width, Stream(seed)
        outer = self._stream.normal(drivers, _SCENARIOS)
        Widened(_OUTER_REACH).move(outer)
        self._outer, self.draws = np.ascontiguousarray(outer.T), 0

    def find_losses(self, most: float) -> Losses | None:
        """Return the rare losses, or None if there are none or the model cannot be probed.

        Raise `TooDearError` rather than make over ``most`` draws.
        """
        found, self._most = None, most
        for self._reach in _REACHES:
            self._failed = False
            try:
                with np.errstate(all="ignore"):
                    found = self._search()
            except TooDearError:
                raise
            except Exception:  # Nobody asked for these draws. A fault that matters will recur.
                continue
            if not (found and self._failed):
                return found
        return found and found._replace(tail=None)

    def _search(self) -> Losses | None:
        z, sizes = self._scatter()
        if not (sizes > _FAR).any():
            return None
        rows, suspects = np.arange(_SCENARIOS).repeat(_GROUP), sizes > _FAR
        some = rows[suspects][np.linspace(0, suspects.sum() - 1, _TRIAL_DRAWS // _GROUP, dtype=int)]
        losses, largest = self._along_normals(some, z[suspects])
        found, complete = losses if _matter(losses) else [], True
        suspects &= ~_explained(z, losses) & (self._width > 1)
        if suspects.any() and _matter(loss := self._outwards(some)):
            found = found + loss
        # Stretching many normals at once can move every draw far, which says nothing of any plane.
        if (bulk := np.quantile(sizes, 0.25)) > _MIDDLING:
            suspects &= sizes > _APART * max(bulk, largest)
        planes = failures = 0
        while suspects.any() and failures < _MOST_FAILURES:
            if not (complete := planes < _MOST_PLANES):
                break
            draw = int(np.argmax(sizes * suspects))
            loss = self._across_plane(rows[[draw]], z[draw], sizes[draw])
            suspects &= ~_explained(z, loss)
            suspects[draw] = False
            if _matter(loss):
                found, planes = found + loss, planes + 1
            else:
                suspects &= _APART * sizes < sizes[draw]
                failures += 1
        if not found:
            return None
        centres, spreads, chances, masses, *_ = map(np.array, zip(*found, strict=True))
        tail = Tail(centres, spreads, (masses / masses.sum() + 1 / len(masses)) / 2, self._reach)
        return Losses(tail if self._draws_alone() else None, float(chances.sum()), complete)

    def _scatter(self) -> tuple[Array, Array]:
        """Measure each scenario's everyday draws. Return scattered normals, and their sizes."""
        z = self._stream.normal(_SCENARIOS, 2 * _GROUP, self._width)
        z[:, _GROUP:] *= _SPREAD
        values = self._evaluate(np.arange(_SCENARIOS), z)
        plain = np.sort(values[:, :_GROUP], axis=1)
        self._usual = plain[:, _GROUP // 2 - 1 : _GROUP // 2 + 1].mean(axis=1, keepdims=True)
        excess = np.nan_to_num(np.abs(values - self._usual))
        cap = np.sort(excess[:, :_GROUP].reshape(-1, values.shape[2]), axis=0)[-1 - _TRIMMED]
        pooled = np.mean(np.minimum(excess[:, :_GROUP], cap) ** 2, axis=(0, 1))
        own = ((plain[:, -2] - plain[:, 1]) / 2) ** 2  # One loss among them does not move this.
        floor = _ROUNDING * np.maximum(np.abs(self._usual), excess.max(axis=(0, 1)))
        self._spread = np.sqrt(own + pooled)[:, None] + floor
        sizes = self._measure(np.arange(_SCENARIOS), values[:, _GROUP:])
        return z[:, _GROUP:].reshape(-1, self._width), sizes.ravel()

    def _evaluate(self, rows: Indices, z: Array) -> Array:
        """Return draws ``(n, M, components)``, with NaN where the model fails."""
        if (draws := self.draws + z.shape[0] * z.shape[1]) > self._most:
            raise TooDearError
        self.draws = draws
        np.clip(z, -self._reach, self._reach, out=z)
        values = self._model(self._outer[rows], z).reshape(*z.shape[:2], -1)
        finite = np.isfinite(values)
        self._failed |= bool(np.any(finite.any(axis=1) & ~finite.all(axis=1)))
        return np.where(finite, values, np.nan)

    def _measure(self, rows: Indices, values: Array) -> Array:
        sizes = np.abs(values - self._usual[rows]) / self._spread[rows]
        return np.asarray(np.fmax.reduce(sizes, axis=2, initial=0))

    def _sizes(self, rows: Indices, z: Array) -> Array:
        """Return how far out the draws ``(n, width)`` lie. Groups take the scenarios in turn."""
        z = z.reshape(-1, _GROUP, self._width)
        rows = np.resize(rows, len(z))
        return self._measure(rows, self._evaluate(rows, z)).ravel()

    def _along_normals(self, rows: Indices, hits: Array) -> tuple[list[Loss], float]:
        """Try each normal, and their sum, that reaches a loss alone. Return the largest too."""
        lines = np.eye(self._width)
        if self._width > 1:
            lines = np.vstack([lines, np.full(self._width, self._width**-0.5)])
        lines = np.vstack([lines, -lines])
        row = np.array([np.bincount(rows).argmax()])
        padded = np.resize(lines, (len(lines) + -len(lines) % _GROUP, self._width))
        sizes = self._sizes(row, self._at(self._reach, padded))[: len(lines)]
        # A loss in a strip may end before the reach, but the hits then point to it.
        pointed = np.mean(np.einsum("ni,ki->kn", hits, lines) > _SPREAD, axis=1) > _POINTING
        tried = lines[(sizes > _FAR) | pointed]
        return [loss for line in tried for loss in self._along(rows, line)], sizes.max()

    def _outwards(self, rows: Indices) -> list[Loss]:
        """Draw in random directions, at radii whose chances are those of a trial along a line."""
        t, chances = self._positions()
        squares = chdtri(self._width, ndtr(-t))
        z = self._stream.normal(_TRIAL_DRAWS, self._width)
        z *= np.sqrt(squares / np.einsum("ni,ni->n", z, z))[:, None]
        return [
            Loss(np.zeros(self._width), math.sqrt(square / self._width), *figures)
            for square, *figures in _tally(self._sizes(rows, z), chances, squares)
        ]

    def _across_plane(self, row: Indices, hit: Array, size: float) -> list[Loss]:
        """Find where the way to a hit enters its losses, fit a plane there, and try its normal."""
        least = max(_FAR, size / _APART**2)
        ray = np.linspace(0, 1, 2 * _GROUP + 1)[1:, None] * hit
        edge = ray[np.argmax(self._sizes(row, ray) > least)]
        n = max(_LEAST_FIT, _DRAWS_PER_NORMAL * self._width)
        z = edge + self._stream.normal(n, self._width, scale=_FIT_SPREAD)
        hits = self._sizes(row, z) > least
        if hits.all() or not hits.any():
            return []
        line = separating_direction(z.T, hits.astype(float))
        return self._along(row, line * np.sign(np.sum(line * hit)))

    def _along(self, rows: Indices, line: Array) -> list[Loss]:
        """Draw evenly along a line, and return the loss there, if any."""
        t, chances = self._positions()
        z = self._at(t, np.broadcast_to(line, (len(t), self._width)))
        tallies = _tally(self._sizes(rows, z), chances, t)
        return [Loss(middle * line, 1.0, *figures) for middle, *figures in tallies]

    def _at(self, t: Array | float, lines: Array) -> Array:
        """Return normals that lie at ``t`` along each line, and are plain across it."""
        z = self._stream.normal(*lines.shape)
        return np.asarray(z + (t - np.einsum("ni,ni->n", z, lines))[:, None] * lines)

    def _positions(self) -> tuple[Array, Array]:
        """Return evenly spaced normals, dealt out among the groups, and the chance of each."""
        step = (self._reach - _NEAREST) / _TRIAL_DRAWS
        t = _NEAREST + step * (np.arange(_TRIAL_DRAWS) + 0.5).reshape(_GROUP, -1).T.ravel()
        return t, step * np.exp(-t * t / 2) / math.sqrt(2 * math.pi)

    def _draws_alone(self) -> bool:
        """Whether a draw depends on its own normals only, and not on others as in centring."""
        rows, z = np.arange(_GROUP), self._stream.normal(_GROUP, _GROUP, self._width, scale=_SPREAD)
        first = np.nan_to_num(self._evaluate(rows, z.copy()))
        kept = self._stream.uniform(_GROUP, _GROUP) < 0.5
        z[~kept] *= -0.5
        second = np.nan_to_num(self._evaluate(rows, z))
        return bool(np.allclose(first[kept], second[kept], rtol=_SINGLE_PRECISION, atol=0))


def _tally(sizes: Array, chances: Array, positions: Array) -> list[tuple[float, ...]]:
    """Return the far draws' mean position and the figures of a `Loss`, if there are any."""
    if not (far := chances * (sizes > _FAR)).any():
        return []
    middling = np.sum((chances - far) * (sizes > _MIDDLING) * sizes**2)
    position = np.average(positions, weights=far * sizes)
    return [(position, far.sum(), np.sum(far * sizes), np.sum(far * sizes**2), middling)]


def _matter(losses: list[Loss]) -> bool:
    """Whether they carry variance that smaller, commoner draws give no warning of."""
    warning = min(sum(loss.middling for loss in losses), _DOMINANT)
    return sum(loss.variance for loss in losses) > max(warning, _NEGLIGIBLE)


def _explained(z: Array, losses: list[Loss]) -> NDArray[np.bool_]:
    """Return which normals ``(n, width)`` lie out towards one of the losses."""
    beyond = (np.einsum("ni,i->n", z, c) > _BEYOND * np.sum(c * c) for c, *_ in losses)
    return np.asarray(sum(beyond, np.zeros(len(z))) > 0)
