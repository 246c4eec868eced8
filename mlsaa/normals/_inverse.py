"""The inverse normal CDF, from a table of short polynomials. It agrees with SciPy's to 1e-14.

With p the lesser of u and 1 − u, the quantile is (u − 1/2) g(p) for a smooth g. The leading bits
of the float p pick a cell, so that cells narrow as the tail steepens. No branch, division or
logarithm is needed.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from mlsaa._jit import intrinsic, kernel_after
from mlsaa._types import Array, Words

# 64 cells between two powers of two, with a quintic on each, reach the rounding error. The cells
# that are in common use then fit the first-level cache.
_SHIFT = np.uint64(52 - 6)
_TERMS = 6
_LEAST = 2.0**-80  # The table's end. Uniforms are at least 2⁻⁵³, or that share of a stratum.
_FIRST, _LAST = np.array([_LEAST, 0.5]).view(np.uint64) >> _SHIFT
_BATCH = 256  # A multiple of four.


@cache
def _table() -> Array:
    """Return each cell's coefficients in its own offset, highest first, in one flat array."""
    cells = np.arange(int(_FIRST), int(_LAST) + 2, dtype=np.uint64)
    edges = (cells << _SHIFT).view(np.float64)
    widths = np.diff(edges)[:, None]
    nodes = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2  # Chebyshev's, on (0, 1).
    p = edges[:-1, None] + widths * nodes
    g = ndtri(p) / (p - 0.5)
    # Small differences lose less to rounding. einsum's bits do not depend on the BLAS threads.
    table = np.einsum("jk,ck->cj", np.linalg.inv(np.vander(nodes)), g - g[:, :1])
    table[:, -1] += g[:, 0]
    return np.asarray(table / np.vander(widths[:, 0], _TERMS)).ravel()


@intrinsic
def _evaluate_four(_: Any, table: Any, rows: Any, x: Any, first: Any) -> Any:
    """Replace ``x[i]`` by the value of the polynomial at ``table[rows[i]:]``, for four i.

    The compiler would fetch each coefficient alone. Fetching pairs, and shuffling them into
    vectors, takes half as long. This is portable LLVM code, tied to no instruction set.
    """
    from llvmlite import ir
    from numba import types

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        *arrays, (_, first) = zip(signature.args, arguments, strict=True)
        table, rows, x = (context.make_array(t)(context, code, a).data for t, a in arrays)

        def vector(array: Any, index: Any, size: int) -> Any:
            pointer = ir.VectorType(ir.DoubleType(), size).as_pointer()
            return code.bitcast(code.gep(array, [index]), pointer)

        def shuffle(a: Any, b: Any, picks: list[int]) -> Any:
            return code.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), 4)(picks))

        starts = [code.load(code.gep(rows, [code.add(first, first.type(k))])) for k in range(4)]
        cells, coefficients = [code.gep(table, [start]) for start in starts], []
        for term in range(0, _TERMS, 2):
            a, b, c, d = (code.load(vector(cell, first.type(term), 2), align=8) for cell in cells)
            even, odd = shuffle(a, c, [0, 1, 2, 3]), shuffle(b, d, [0, 1, 2, 3])
            coefficients += [shuffle(even, odd, [0, 4, 2, 6]), shuffle(even, odd, [1, 5, 3, 7])]
        offsets, g = code.load(vector(x, first, 4), align=8), coefficients[0]
        for coefficient in coefficients[1:]:
            g = code.fadd(code.fmul(g, offsets), coefficient)
        code.store(g, vector(x, first, 4), align=8)

    return types.void(table, rows, x, first), generate


def _look_up_together(values: Array, table: Array, scale: float, *_: object) -> None:
    p = np.maximum(np.minimum(1.0 - values, values), _LEAST)
    cells = p.view(np.uint64) >> _SHIFT
    offsets = p - (cells << _SHIFT).view(np.float64)
    rows = (cells - _FIRST).astype(np.intp) * _TERMS
    g = table[rows]
    for term in range(1, _TERMS):
        g = g * offsets + table[term:][rows]
    values[:] = scale * (values - 0.5) * g


@kernel_after(_look_up_together)
def _look_up(values: Array, table: Array, scale: float, rows: Words, x: Array) -> None:
    """``rows`` and ``x`` start as zeros, which a last group of four may read past the values."""
    for first in range(0, values.size, _BATCH):
        batch = values[first : first + _BATCH]
        for i in range(batch.size):
            p = 1.0 - batch[i] if 1.0 - batch[i] < batch[i] else batch[i]
            p = p if p > _LEAST else _LEAST
            cell = np.float64(p).view(np.uint64) >> _SHIFT
            x[i] = p - np.uint64(cell << _SHIFT).view(np.float64)
            rows[i] = (cell - _FIRST) * np.uint64(_TERMS)
        for i in range((batch.size + 3) // 4):
            _evaluate_four(table, rows, x, 4 * i)
        for i in range(batch.size):
            batch[i] = scale * (batch[i] - 0.5) * x[i]


def to_normal(values: Array, scale: float) -> None:
    """Replace each uniform in (0, 1) of a flat array by ``scale`` times its normal quantile."""
    _look_up(values, _table(), scale, np.zeros(_BATCH, np.uint64), np.zeros(_BATCH))
