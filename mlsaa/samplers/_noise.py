"""All that is random in a block of an SDE's paths, and which leading normal drives what.

The leading normals are, in order: the number of jumps and the sum of their normals, if there are
jumps; the motions' ends; and the other points of level 0's grid, of level 1's and so on, each by
bisection. A row means the same on every level that has it, so one proposal serves them all.

On a grid so coarse that there is room, each step's extremes come last. They stand where the next
level has that step's midpoint, and push the path the same way.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import numpy as np
from scipy.special import log_ndtr

from mlsaa._types import Array
from mlsaa.normals._bridge import increments, regroup
from mlsaa.normals._sobol import DIMENSIONS
from mlsaa.normals._stream import Stream
from mlsaa.normals._supply import Normals
from mlsaa.samplers._grid import Grid
from mlsaa.samplers._jumps import Arrivals, Jumps
from mlsaa.samplers._path import EXTREMES

# No segment's share of the bridge's clock falls below this times the mean. Else a very short one
# would be lost to rounding.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Noise:
    components: int
    motions: int
    factor: Array | None  # The correlation's Cholesky factor.
    jumps: Jumps | None
    extremes: tuple[str, ...] = ()  # Those that get leading normals, where there is room.

    @property
    def _jump_rows(self) -> int:
        return 0 if self.jumps is None else 1 + self.components

    @property
    def drivers(self) -> int:
        return self._jump_rows + self.motions

    def _motion_rows(self, steps: int) -> int:
        return self.motions * min(steps, max(1, (DIMENSIONS - self._jump_rows) // self.motions))

    def leading(self, steps: int) -> int:
        rows = self._jump_rows + self._motion_rows(steps)
        with_extremes = rows + len(self.extremes) * steps * self.components
        return with_extremes if with_extremes <= DIMENSIONS else rows

    def arrivals(self, normals: Normals) -> Arrivals | None:
        if self.jumps is None:
            return None
        rows, lead = self._jump_rows, normals.lead
        lead = lead[:rows] if len(lead) else normals.stream.normal(rows, normals.n)
        return self.jumps.arrivals(lead, normals.stream)

    def increments(
        self, normals: Normals, grid: Grid, refinement: int, level: int, most: int
    ) -> Iterator[Iterator[Array]]:
        """Yield each segment's increments, in chunks ``(steps, m, n)`` of up to ``most`` steps."""
        split, ladder = refinement**level, (grid.steps, *[refinement] * level)
        steps = grid.steps * split
        lead = normals.lead[self._jump_rows :][: self._motion_rows(steps)]
        bridge = partial(increments, lead, normals.stream, ladder, self.motions)
        if len(grid.counts) == 1:
            yield regroup(bridge(grid.horizon / steps, self.factor), _sizes(steps, most))
            return
        # The bridge runs on the clock of accrued variance, so that the first normal is the one
        # that matters most. Its increments are then scaled back to those of time.
        lengths, counts = np.diff(grid.edges), grid.counts * split
        shares = lengths * grid.paces
        shares = np.maximum(shares, _LEAST_SHARE * shares.mean())
        marks, readings = np.append(0, np.cumsum(counts)), np.append(0, np.cumsum(shares))
        unscaled = bridge(1.0, self.factor, lambda k: np.interp(k, marks, readings))
        sizes = [list(_sizes(count, most)) for count in counts.tolist()]
        chunks = regroup(unscaled, chain.from_iterable(sizes))
        for scale, own in zip(np.sqrt(lengths / shares).tolist(), sizes, strict=True):
            yield map(partial(np.multiply, scale), islice(chunks, len(own)))

    def exponentials(self, normals: Normals, name: str, steps: int) -> Iterator[Array]:
        """Return each step's standard exponentials ``(d, n)`` for the minimum or the maximum.

        Each has a stream of its own, so that keeping it changes nothing else in the block.
        """
        rows = normals.lead[self._jump_rows + self._motion_rows(steps) :]
        if len(rows) and name in self.extremes:
            own = rows.reshape(-1, steps, self.components, normals.n)[self.extremes.index(name)]
            # A low normal deepens a minimum, as it does where a finer level has a midpoint.
            return iter(list(-log_ndtr(own if name == "minimum" else -own)))
        # From one block to the next, the common stream moves on or the leading normals differ.
        key = [EXTREMES.index(name), *normals.stream.state[:, 0].tolist()]
        stream = Stream(np.random.SeedSequence([*key, zlib.crc32(normals.lead[:1].tobytes())]))
        return (-np.log(stream.uniform(self.components, normals.n)) for _ in range(steps))


def _sizes(total: int, most: int) -> Iterator[int]:
    return (min(most, total - first) for first in range(0, total, most))
