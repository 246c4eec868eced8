"""SciPy's Sobol' sequence under independent nested scramblings.

Draw i is point i // SCRAMBLINGS of scrambling i % SCRAMBLINGS, so one sequence holds them all and
grows at its end. The points are SciPy's. The scrambling is done here, because setting up a
scrambled engine for each of them on each level would take longer than most solves.
"""

from functools import lru_cache, reduce
from operator import xor
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mlsaa._jit import inline, kernel_after
from mlsaa._seeds import Seed, child
from mlsaa._types import Array, Words
from mlsaa.normals._inverse import to_normal
from mlsaa.normals._stream import to_uniform

SCRAMBLINGS = 16
DIMENSIONS, MOST_DIMENSIONS = 64, 4096  # Of the points, unless a sampler asks, and at most.
_BITS = 20
PERIOD = SCRAMBLINGS << _BITS  # After this many draws the points restart, scrambled afresh.
_KEPT_KEYS = 16  # Levels whose scramblings are remembered. Seeding takes longer than a small block.

# Even multipliers, from the binary digits of √3, √5 and √7.
_MIXERS = tuple(map(np.uint64, (0xBB67AE8584CAA73A, 0x3C6EF372FE94F82A, 0xA54FF53A5F1D36F2)))
_SWAPS = tuple(
    (np.uint64(width), np.uint64((2**64 - 1) // (2**width + 1))) for width in (1, 2, 4, 8, 16, 32)
)


@lru_cache
def _directions(bits: int, count: int) -> Words:
    """Return the direction numbers ``(count, bits)``, first binary digit lowest."""
    try:
        return _from_table(bits, count)
    except (OSError, KeyError):  # SciPy does not promise to keep its table there.
        return _from_engine(bits, count)


def _from_table(bits: int, count: int = DIMENSIONS) -> Words:
    """Apply Sobol's recurrence to SciPy's table. Importing its engine takes over half a second."""
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, starts = (table[name][1:count].tolist() for name in ("poly", "vinit"))
    rows = [[1] * bits]
    for polynomial, start in zip(polynomials, starts, strict=True):
        degree = polynomial.bit_length() - 1
        rows.append(row := start[:degree])
        while len(row) < bits:
            terms = (row[-k] << k for k in range(1, degree + 1) if polynomial >> (degree - k) & 1)
            row.append(reduce(xor, terms, row[-degree]))
    mirrored = [[int(f"{row[k]:0{k + 1}b}"[::-1], 2) for k in range(bits)] for row in rows]
    return np.array(mirrored, dtype=np.uint64)


def _from_engine(bits: int, count: int = DIMENSIONS) -> Words:
    from scipy.stats import qmc

    engine = qmc.Sobol(count, scramble=False, bits=32)
    engine.random(1)
    digits = np.arange(32, dtype=np.uint64)
    columns = []
    for bit in range(bits):
        # SciPy counts in Gray code, so point 2^(k+1) - 1 is direction number k.
        if skip := 2 ** (bit + 1) - 1 - engine.num_generated:
            engine.fast_forward(skip)
        words = (engine.random(1)[0] * 2.0**32).astype(np.uint64)[:, None]
        columns.append((((words >> digits) & 1) << digits[::-1]).sum(axis=1, dtype=np.uint64))
    return np.stack(columns, axis=1)


@inline
def _scramble(x: Any, shift: Any, factor: Any) -> Any:
    """Flip each digit by a hash of the digits before it, as Owen's scrambling does.

    The steps are of the kind described in "Building a Better LK Hash" (psychopath.io, 2021).
    Sums and products carry only from low bits to high ones, so the digits are held in reverse.
    Every step is one to one, and the uniform ``shift`` makes each point exactly uniform.
    """
    x ^= x * _MIXERS[0]
    x = (x + shift) * (factor | np.uint64(1))
    x ^= x * _MIXERS[1]
    x += factor >> np.uint64(32)
    x ^= x * _MIXERS[2]
    for width, mask in _SWAPS:
        x = ((x & mask) << width) | ((x >> width) & mask)
    return x


def _fill_by_axis(directions: Words, keys: Words, first: int, out: Words) -> None:
    index = np.arange(first, first + out.shape[1], dtype=np.uint64)
    digits = (
        (index ^ (index >> 1)) >> np.arange(directions.shape[1], dtype=np.uint64)[:, None]
    ) & 1
    for axis, words in enumerate(out):
        points = np.bitwise_xor.reduce(digits * directions[axis, :, None])
        words[:] = _scramble(points[:, None], *keys[axis])


@kernel_after(_fill_by_axis)
def _fill(directions: Words, keys: Words, first: int, out: Words) -> None:
    """Fill ``out``, of shape ``(dimensions, points, SCRAMBLINGS)``, from point ``first`` on."""
    for axis in range(out.shape[0]):
        point, code = np.uint64(0), 0
        shifts, factors = keys[axis, 0], keys[axis, 1]
        for row in range(out.shape[1]):
            index = first + row
            changed, bit = code ^ index ^ (index >> 1), 0
            code ^= changed
            while changed:
                if changed & 1:
                    point ^= directions[axis, bit]
                changed, bit = changed >> 1, bit + 1
            words = out[axis, row]
            for lane in range(words.size):
                words[lane] = _scramble(point, shifts[lane], factors[lane])


@lru_cache(_KEPT_KEYS)
def _keys(seed: Seed, cycle: int, dimensions: int) -> Words:
    return np.random.SFC64(child(seed, cycle)).random_raw((dimensions, 2, SCRAMBLINGS))


def sobol_normals(seed: Seed, dimensions: int, start: int, count: int) -> Array:
    """Return draws ``start`` to ``start + count`` as normals of shape ``(dimensions, count)``."""
    cycle, offset = divmod(start, PERIOD)
    if offset + count > PERIOD:
        head = sobol_normals(seed, dimensions, start, PERIOD - offset)
        rest = sobol_normals(seed, dimensions, start + head.shape[1], count - head.shape[1])
        return np.concatenate([head, rest], axis=1)
    first, skip = divmod(offset, SCRAMBLINGS)
    points = -(-(skip + count) // SCRAMBLINGS)
    out = np.empty((dimensions, points, SCRAMBLINGS), dtype=np.uint64)
    bits = 14 if first + points <= 2**14 else _BITS
    _fill(
        _directions(bits, max(dimensions, DIMENSIONS)), _keys(seed, cycle, dimensions), first, out
    )
    to_uniform(out.reshape(-1))
    values = out.view(np.float64)
    to_normal(values.reshape(-1), 1.0)
    return values.reshape(dimensions, -1)[:, skip : skip + count]
