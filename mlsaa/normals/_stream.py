"""Pseudo-random numbers from many SFC64 generators that step side by side."""

import math
from functools import cache, cached_property
from typing import Any, cast

import numpy as np

from mlsaa._jit import each, elementwise, inline, kernel_after
from mlsaa._seeds import Seed, child
from mlsaa._types import Array, Words
from mlsaa.normals._inverse import to_normal

LANES = 64
_ROWS = 4  # Steps that a lane takes while its state is in registers. More gain nothing.
_LARGE = 3 * 2**20  # Floats: 24 MB. glibc ignores blocks of over 32 MB.
_ONE = np.uint64(0x3FF << 52)  # The bits of 1.0.


@inline
def _uniform(word: Any) -> Any:
    """Return the centre of one of 2⁵² cells of (0, 1)."""
    return np.uint64((word >> np.uint64(12)) | _ONE).view(np.float64) - (1.0 - 2.0**-53)


@inline
def _fill_rows(state: Words, out: Array, rows: int) -> None:
    for lane in range(LANES):
        a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
        counter = state[3 * LANES + lane]
        for row in range(rows):
            word = a + b + counter
            counter += np.uint64(1)
            a = b ^ (b >> np.uint64(11))
            b = c + (c << np.uint64(3))
            c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            out[row * LANES + lane] = _uniform(word)
        state[lane], state[LANES + lane], state[2 * LANES + lane] = a, b, c
        state[3 * LANES + lane] = counter


def _fill_by_lane(state: Words, out: Array) -> None:
    generator, lanes = np.random.SFC64(0), state.reshape(4, LANES).T
    words, settings = np.empty((LANES, out.size // LANES), np.uint64), dict(generator.state)
    for lane, row in zip(lanes, words, strict=True):
        generator.state = cast(Any, settings | {"state": {"state": lane.copy()}})
        row[:] = generator.random_raw(len(row))
        lane[:] = generator.state["state"]["state"]
    out[:] = _uniform(words.T.ravel())


@kernel_after(_fill_by_lane)
def _fill(state: Words, out: Array) -> None:
    """Fill ``out`` with rows of one uniform from each lane. Both arrays are flat."""
    whole = out.size - out.size % (_ROWS * LANES)
    for first in range(0, whole, _ROWS * LANES):
        _fill_rows(state, out[first:], _ROWS)
    for first in range(whole, out.size, LANES):
        _fill_rows(state, out[first:], 1)


@elementwise
def to_uniform(words: Words) -> None:
    """Overwrite each word with the bits of a uniform float."""
    for i in each(words.size):
        words[i] = np.float64(_uniform(words[i])).view(np.uint64)


@cache
def _reuse_large_arrays() -> None:
    """Free one large array, which is never touched.

    glibc hands memory back to the system until it has seen a block that large freed. Each block of
    draws would then fault its pages in afresh, which makes a time step up to twice as slow.
    """
    np.empty(_LARGE)


class Stream:
    """A stream of uniforms and normals, fixed by its seed and the sizes asked of it.

    With a ``key``, the seed is that child of ``seed``. Seeding waits for the first use, since a
    block of Sobol' points often needs no stream.
    """

    def __init__(self, seed: Seed, *key: int) -> None:
        _reuse_large_arrays()
        self._seed, self._key = seed, key

    @cached_property
    def state(self) -> Words:
        seed = child(self._seed, *self._key) if self._key else self._seed
        state = np.ones((4, LANES), dtype=np.uint64)
        state[:3] = np.random.SFC64(seed).random_raw((3, LANES))
        return state

    @property
    def mark(self) -> Words | None:
        """What `rewind` needs to come back here."""
        return self.state.copy() if "state" in vars(self) else None

    def rewind(self, mark: Words | None) -> None:
        vars(self).pop("state", None)
        if mark is not None:
            self.state = mark

    def uniform(self, *shape: int) -> Array:
        size = math.prod(shape)
        values = np.empty(size + -size % LANES)
        _fill(self.state.ravel(), values)
        return (values[:size] if size % LANES else values).reshape(shape)

    def normal(self, *shape: int, scale: float = 1.0) -> Array:
        values = self.uniform(*shape)
        to_normal(values.ravel(), scale)
        return values

    def generator(self) -> np.random.Generator:
        """Return a new NumPy generator, seeded from this stream."""
        return np.random.default_rng(self.uniform(4).view(np.uint64))
