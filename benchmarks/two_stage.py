"""Two-stage programmes from SMPS files, in the folder that ``--smps`` names.

The folder has a subfolder, or three files, for each of lands, gbd, 20term, storm and ssn. They are
the problems of Linderoth, Shapiro and Wright (2006), and are not part of this project.
"""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mlsaa
from benchmarks._timing import Row, compare, race
from mlsaa._types import Array
from mlsaa.interfaces._sampler import Spec
from mlsaa.levels._draws import Recipe, draw_whole
from mlsaa.optimizers._highs import load, run
from mlsaa.recourse._whole import extensive_form

# The rmse asked for, and the span in which the minimum is known to lie, less its own margins.
TARGETS = {
    "lands": (0.002, 225.6294, 225.6294),
    "gbd": (0.01, 1655.6278, 1655.6278),
    "20term": (15, 254_298.57, 254_311.55),
    "storm": (20, 15_498_657.8, 15_498_739.41),
    "ssn": (0.1, 9.84, 9.913),
}
_SCENARIOS, _SPREAD_SCENARIOS = 500, 4000
_FEW_SCENARIOS = 50  # For mpi-sppy's L-shaped method, which takes a second for each of storm's.


def _problems(*names: str) -> Iterator[tuple[str, Any, Any]]:
    """Yield those of the problems that the folder has."""
    if folder := os.environ.get("MLSAA_SMPS"):
        for name in names:
            if any(Path(folder).glob(f"{name}*")):
                yield name, *mlsaa.read_smps(Path(folder, name))


def _scenarios(sampler: Any, n: int) -> Array:
    recipe = Recipe(Spec(0, coupled=False), np.random.SeedSequence(0))
    return draw_whole(sampler, recipe, range(n)).sides[0][0]


def _timed(work: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> Any:
    start = clock()
    return work(), clock() - start


def smps() -> Iterator[Row]:
    """Solve each problem to its target, on one core."""
    for name, problem, sampler in _problems(*TARGETS):
        rmse, low, high = TARGETS[name]
        best, seconds = _timed(partial(mlsaa.solve, problem, sampler, rmse=rmse, rng=0, workers=1))
        miss = max(low - best.value, best.value - high, 0) / rmse
        digits = max(0, -int(np.log10(rmse) // 1)) + (rmse < 1)
        measured = f"{best.value:,.{digits}f}, {miss:.1f} ε from the span"
        work = f"{best.evaluations:,} programmes for {best.levels[0].n:,} scenarios"
        yield Row(f"{name} to {rmse:g}", f"{measured}; {work}; {seconds:.3g} s")


def whole_programme() -> Iterator[Row]:
    """Time `minimize` beside HiGHS on the extensive form, which is built outside the timing."""
    import joblib

    for name, problem, sampler in _problems("storm", "ssn"):
        outcomes = _scenarios(sampler, _SCENARIOS)
        with joblib.parallel_config(n_jobs=1):
            best, ours = _timed(partial(mlsaa.minimize, problem, outcomes))
        batches = [chunk.batch for chunk in problem._second.chunks(outcomes)]
        weights = np.full(_SCENARIOS, 1 / _SCENARIOS)
        highs = load(extensive_form(*problem._stage[:2], batches, weights))
        theirs = _timed(partial(run, highs))[1]
        assert np.isclose(best.value, highs.getObjectiveValue(), rtol=1e-7)
        yield compare(f"{_SCENARIOS} scenarios of {name}, against HiGHS whole", ours, theirs)


def mpi_sppy() -> Iterator[Row]:
    """Time `minimize` beside mpi-sppy on one core, which includes building its Pyomo models."""
    import joblib

    from benchmarks._sppy import minimum

    for name, problem, sampler in _problems("storm"):
        for n, decompose in [(_SCENARIOS, False), (_FEW_SCENARIOS, True)]:
            outcomes = _scenarios(sampler, n)
            with joblib.parallel_config(n_jobs=1):
                best, ours = _timed(partial(mlsaa.minimize, problem, outcomes))
            programmes = [
                extensive_form(*problem._stage[:2], [chunk.batch.take(np.array([k]))], np.ones(1))
                for chunk in problem._second.chunks(outcomes)
                for k in range(len(chunk.batch.z))
            ]
            value, theirs = _timed(partial(minimum, programmes, len(best.x), decompose))
            assert np.isclose(best.value, value, rtol=1e-6)
            way = "L-shaped method" if decompose else "whole programme"
            yield compare(f"{n} scenarios of {name}, against mpi-sppy's {way}", ours, theirs)


def two_stage_workers() -> Iterator[Row]:
    """Time two workers beside one, on the clock. The first round starts the workers."""
    import joblib

    for name, problem, sampler in _problems("ssn"):
        outcomes, values = _scenarios(sampler, _SPREAD_SCENARIOS), set()

        def solve(workers: int, turn: int, case: Any = (problem, outcomes, values)) -> None:
            problem, outcomes, values = case
            with joblib.parallel_config(n_jobs=workers):
                best = mlsaa.minimize(problem, outcomes if turn else outcomes[:_SCENARIOS])
            values.add(best.value)

        ours, theirs = race(partial(solve, 2), partial(solve, 1), rounds=3)
        assert len(values) == 2  # One for each size, whatever the workers.
        yield compare(f"{len(outcomes)} scenarios of {name}, two workers against one", ours, theirs)
