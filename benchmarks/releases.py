"""This checkout against another, such as an earlier release. Each runs in processes of its own."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks._timing import Row, compare, in_fresh_process

ROOT = Path(__file__).parents[1]
ROUNDS = 3

# It uses only what the first release has, and prints CPU seconds, which a busy machine moves least.
_SCRIPT = """
from time import process_time as clock
import mlsaa
print(clock())
stock = mlsaa.SDE(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, initial=100, horizon=1)
mlsaa.solve(mlsaa.CVaR(0.95), stock, rmse=0.1, rng=0)
print(clock())
"""
_WORK = """
from mlsaa import examples
method, call = mlsaa.MonteCarloSAA(h=1 / 64, pilot=2**21), examples.european_call()
for runs, problem, options in [
    (1, (mlsaa.Mean(), stock), {"rmse": 10, "method": method}),
    (20, (call.objective, call.sampler), {"rmse": 0.005}),
]:
    mlsaa.solve(*problem, rng=runs, workers=1, **options)
    start = clock()
    for seed in range(runs):
        mlsaa.solve(*problem, rng=seed, workers=1, **options)
    print((clock() - start) / runs)
"""
_ROWS = [
    "Import and first answer, with Numba's cache empty",
    "Import",
    "Import and first answer, with Numba's cache full",
    "1.3 × 10⁸ Euler steps",
    "European call at ε = 0.005",
]


def against(other: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as bytecode:
        rounds = [[_seconds(folder, bytecode) for folder in (ROOT, other)] for _ in range(ROUNDS)]
    for work, (ours, theirs) in zip(_ROWS, np.median(rounds, axis=0).T, strict=True):
        yield compare(f"{work}: CPU time against the other checkout's", ours, theirs)


def _seconds(folder: Path, bytecode: str) -> list[float]:
    """Time a checkout whose bytecode is cached, as pip leaves it. Nothing is written inside it."""
    start = f"import sys; sys.path.insert(0, {str(folder.resolve())!r})"
    settings = {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}

    def run(script: str, cache: str, compiled: str = "0") -> list[float]:
        own = {"NUMBA_CACHE_DIR": cache, "MLSAA_COMPILE": compiled}
        return in_fresh_process(start + script, os.environ | settings | own)

    with tempfile.TemporaryDirectory() as cache:
        if not (primed := Path(bytecode, f"primed {hash(folder)}")).exists():
            run(_SCRIPT, str(primed))
        first, again = run(_SCRIPT, cache), run(_SCRIPT, cache)
        return first[1:] + again + run(_SCRIPT + _WORK, cache, compiled="1")[2:]
