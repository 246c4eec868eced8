"""The simulation's throughput, the gain over Algorithm 2, and the price of a first call."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numba
import numpy as np

import mlsaa
from benchmarks._timing import Row, compare, in_fresh_process, race
from mlsaa import examples

STEPS, PATHS, BLOCK = 64, 2**22, 16_384
STOCK = {"drift": lambda t, s: 0.05 * s, "diffusion": lambda t, s: 0.2 * s}


def simulate(paths: int, steps: int, workers: int, seed: int) -> float:
    """Average so many Euler paths. The loose target leaves the pilot as the whole sample."""
    stock = mlsaa.SDE(**STOCK, initial=100, horizon=1)
    method = mlsaa.MonteCarloSAA(h=1 / steps, pilot=paths)
    best = mlsaa.solve(mlsaa.Mean(), stock, rmse=10, method=method, rng=seed, workers=workers)
    assert best.cost == paths * steps
    return best.value


def numpy_loop(seed: int) -> float:
    rng, h, total = np.random.default_rng(seed), 1 / STEPS, 0.0
    for _ in range(PATHS // BLOCK):
        s = np.full(BLOCK, 100.0)
        for step in range(STEPS):
            noise = math.sqrt(h) * rng.standard_normal(BLOCK)
            s = s + STOCK["drift"](step * h, s) * h + STOCK["diffusion"](step * h, s) * noise
        total += s.sum()
    return total / PATHS


@numba.njit(fastmath=True)
def _compiled_paths(rng: np.random.Generator) -> float:
    """The model is written into the loop. A Generator is Numba's quickest source of normals."""
    h, total = 1 / STEPS, 0.0
    for _ in range(PATHS):
        s = 100.0
        for _ in range(STEPS):
            s *= 1 + 0.05 * h + 0.2 * math.sqrt(h) * rng.standard_normal()
        total += s
    return total / PATHS


def numba_loop(seed: int) -> float:
    return _compiled_paths(np.random.default_rng(seed))


def throughput() -> Iterator[Row]:
    ours = [partial(simulate, PATHS, STEPS, workers) for workers in (1, 2)]
    loop, compiled, one, two = race(numpy_loop, numba_loop, *ours)
    work = f"{PATHS:,} paths of {STEPS} Euler steps"
    yield compare(f"{work}: one worker against a NumPy loop", one, loop)
    yield compare(f"{work}: one worker against a Numba loop", one, compiled)
    yield compare(f"{work}: two workers against one", two, one)


def numba_coefficients() -> Iterator[Row]:
    """A long horizon needs many steps of few paths, so that most of the time goes into calls."""
    plain = lambda t, s: s - s * s * s, lambda t, s: 1.0

    def solve(coefficients: Sequence[Callable], seed: int) -> None:
        well = mlsaa.SDE(*coefficients, initial=1, horizon=100, steps=1024, scheme="euler")
        mlsaa.solve(mlsaa.Mean(), well, rmse=0.1, rng=seed, workers=1)

    times = race(partial(solve, [numba.njit(one) for one in plain]), partial(solve, plain))
    yield compare("A double well from 1,024 steps: Numba coefficients against NumPy's", *times)


def algorithm_2() -> Iterator[Row]:
    """Ask the default for the RMSE that the paper reached, and Algorithm 2 for the paper's ε."""
    for table, problem, beta in [
        (1, examples.short_put(), 1),
        (4, examples.short_put("milstein"), 2),
        (5, examples.nested_loss(), 1),
    ]:
        paper = examples.published(table)
        assert paper.method == "multilevel"
        reached, method = paper.rmse[-1], mlsaa.MultilevelSAA(beta=beta)
        # Algorithm 2 gets the looser of the two targets.
        rivals = [(reached, None), (max(reached, paper.epsilon[-1]), method)]
        times = race(*(partial(_solve, problem, *rival) for rival in rivals), rounds=15)
        yield compare(f"{problem.name} at RMSE {reached:.3g}: against Algorithm 2", *times)


def _solve(
    problem: examples.Problem, rmse: float, method: mlsaa.MultilevelSAA | None, seed: int
) -> None:
    mlsaa.solve(problem.objective, problem.sampler, rmse=rmse, method=method, rng=seed)


_FIRST_CALL = """
import time
start = time.perf_counter()
import mlsaa
stock = mlsaa.SDE(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, initial=100, horizon=1)
mlsaa.solve(mlsaa.CVaR(0.95), stock, rmse=0.1, rng=0)
print(time.perf_counter() - start)
"""


def first_call() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        for work, forced in [("in NumPy", "0"), ("compiling", "1"), ("from Numba's cache", "1")]:
            settings = {"NUMBA_CACHE_DIR": cache, "MLSAA_COMPILE": forced}
            (seconds,) = in_fresh_process(_FIRST_CALL, os.environ | settings)
            yield Row(f"Import and first solve, {work}", f"{seconds:.1f} s")
