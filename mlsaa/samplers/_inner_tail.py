"""Inner draws in pairs: one avoids a region of rare losses, and its partner is aimed at it.

A pair counts as (1 − w) × the first + w × the partner. Here w is the partner's likelihood ratio
inside the region, and 0 outside. The mean of w is the region's chance, and w is independent of the
first draw, so a pair has exactly the mean of a plain draw. It also lies between its two draws.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mlsaa._types import Array
from mlsaa.normals._stream import Stream

_LARGEST_WEIGHT = 0.25  # The region is where the ratio is below this, so few draws must avoid it.


@dataclass(frozen=True, eq=False)
class Tail:
    """Partners are normals round one of several centres. A poor aim leaves the mean as it is."""

    centres: Array  # In the first k inner normals, (centres, k).
    spreads: Array  # The standard deviation of those normals round each centre.
    shares: Array  # Of the partners that each centre gets.
    reach: float  # The model was not tried on normals beyond this, so no partner goes there.

    def partners(self, normals: Array) -> tuple[Array, Array]:
        """Map normals ``(n, M, 1 + width)`` to partners ``(n, M, width)``, and their weights."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], ndtr(normals[..., 0]))
        z = normals[..., 1:].copy()
        moved = z[..., : self.centres.shape[1]]
        moved *= self.spreads[chosen, None]
        moved += self.centres[chosen]
        weights = self._weights(z)
        np.clip(moved, -self.reach, self.reach, out=moved)
        return z, weights

    def avoid(self, z: Array, stream: Stream) -> None:
        """Draw again, in place, those normals ``(n, M, width)`` that fall in the region."""
        rows, columns = np.nonzero(self._weights(z))
        while len(rows):
            z[rows, columns] = again = stream.normal(len(rows), z.shape[2])
            inside = self._weights(again) > 0
            rows, columns = rows[inside], columns[inside]

    def _weights(self, z: Array) -> Array:
        z = z[..., : self.centres.shape[1]]
        precisions, k = self.spreads**-2, z.shape[-1]
        logs = np.einsum("...i,ki->k...", z, self.centres * precisions[:, None]).reshape(
            len(self.shares), -1
        )
        if (precisions != 1).any():
            logs += np.outer((1 - precisions) / 2, np.einsum("...i,...i->...", z, z))
        offsets = k * np.log(self.spreads) + precisions * (self.centres**2).sum(axis=1) / 2
        densities = np.einsum("k,kn->n", self.shares, np.exp(logs - offsets[:, None]))
        weights = 1 / densities.reshape(z.shape[:-1])
        inside = weights < _LARGEST_WEIGHT
        inside[inside] = np.abs(z[inside]).max(axis=1) <= self.reach
        return np.asarray(weights * inside)


def blend(draws: Array, partners: Array, weights: Array) -> Array:
    """Return the value of each pair ``(n, M, ...)``. Spare weights are ignored."""
    weights = np.expand_dims(weights[:, : draws.shape[1]], tuple(range(2, draws.ndim)))
    return np.asarray(draws + weights * (partners - draws))
