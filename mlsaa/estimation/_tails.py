"""Whether a tail is too heavy to have a variance, or a mean."""

import math

import numpy as np

from mlsaa._types import Array

_DEEPEST_RANK, _TAIL_SHARE, _SPAN = 512, 16, 8  # The k-th and the (k/8)-th largest, of 16 k terms.
_FEWEST_RANK = 32
_SIGMAS = 3.0  # The index must be so many standard errors below 2.
_LEAST_HALF = 0.1  # Of the rise. A power shares it evenly between two halves, and a step does not.


def tail_index(terms: Array) -> float | None:
    """Return a in P(|Y| > y) ~ y⁻ᵃ if it is plainly below 2, so that the variance is infinite.

    It is read from two order statistics: 1/a = log(Y₍ₖ/₈₎ / Y₍ₖ₎) / log 8, with a standard error of
    √(7/k) / (a log 8). Unlike Hill's estimator, this is not moved by a few large, rare terms.
    """
    sizes = np.abs(terms - np.median(terms))
    # Where a loss only begins, as beyond a VaR, sizes rise steeply from 0 with no heavy tail.
    if (k := min(_DEEPEST_RANK, int(np.count_nonzero(sizes)) // _TAIL_SHARE)) < _FEWEST_RANK:
        return None
    ranks = len(terms) - np.array([k, round(k / math.sqrt(_SPAN)), k // _SPAN])
    inner, middle, outer = np.partition(sizes, ranks)[ranks]
    if not 0 < inner < outer:
        return None
    inverse = math.log(outer / inner, _SPAN)
    if (
        min(math.log(middle / inner, _SPAN), math.log(outer / middle, _SPAN))
        < _LEAST_HALF * inverse
    ):
        return None
    stderr = math.sqrt((_SPAN - 1) / k) / math.log(_SPAN) / 2
    return 1 / inverse if inverse > 1 / 2 + _SIGMAS * stderr else None


def mass_beyond(distances: Array, densities: Array, width: float) -> float:
    """Return the mass beyond a strip as a multiple of that within it, or infinity.

    The density is sampled at ``distances`` across the strip. If it falls there as exp(−s t), and
    goes on so, the multiple is 1 / (exp(s × width) − 1).
    """
    seen = densities > 0
    if np.count_nonzero(seen) < 3:
        return 1.0
    slope = -np.polyfit(distances[seen], np.log(densities[seen]), 1)[0]
    return 1 / math.expm1(min(slope * width, 50.0)) if slope > 0 else math.inf
