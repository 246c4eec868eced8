"""How time and memory grow with the size of a problem."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint

import mlsaa
from benchmarks._timing import Row, in_fresh_process, race
from benchmarks.speed import STOCK, simulate
from mlsaa import examples


def asset_losses(n: int, d: int) -> NDArray[np.float64]:
    """Return heavy-tailed losses with one common factor."""
    rng = np.random.default_rng(0)
    market, own = rng.standard_t(5, (n, 1)), rng.standard_t(5, (n, d))
    return 0.01 * (np.linspace(0.5, 1.5, d) * market + np.linspace(2, 1, d) * own) - 0.001


def _cvar(draws: int, seed: int) -> None:
    put, method = examples.short_put(), mlsaa.MonteCarloSAA(h=1, pilot=draws)
    mlsaa.solve(put.objective, put.sampler, rmse=10, method=method, rng=seed, workers=1)


def _portfolio(losses: NDArray[np.float64], _: int) -> None:
    mlsaa.minimize(mlsaa.PortfolioCVaR(0.95), losses)


def _paths(seed: int, **model: Any) -> None:
    """Average a fixed number of paths, on the coarsest grid that has at most 1/16 to a step."""
    sde = mlsaa.SDE(**STOCK | {"initial": 100, "horizon": 1} | model)
    method = mlsaa.MonteCarloSAA(h=1 / 16, pilot=2**14)
    mlsaa.solve(mlsaa.Mean(), sde, rmse=10, method=method, rng=seed, workers=1)


def _dates(count: int, seed: int) -> None:
    times = np.arange(1, count + 1) / count
    _paths(seed, times=times, outcome=lambda path: path.observed.mean(axis=1))


def _motions(count: int, seed: int) -> None:
    _paths(seed, motions=count, diffusion=lambda t, s: s[:, None] * np.full(count, 0.01))


def _jumps(count: int, seed: int) -> None:
    _paths(seed, jump_rate=count, jump=lambda t, s, z: 0.1 * z)


def _linear(count: int, _: int) -> None:
    """Cap random mixes of ten assets a little above what equal holdings give."""
    mixes = np.random.default_rng(0).random((count, 10))
    caps = LinearConstraint(mixes, ub=1.1 * mixes.mean(axis=1))
    mlsaa.minimize(mlsaa.PortfolioCVaR(0.95, constraints=caps), asset_losses(2000, 10))


def _shortage(mix: NDArray[np.float64], x: Any, demand: Any) -> Any:
    return np.maximum(demand @ mix - x @ mix, 0)


def _stochastic(count: int, _: int) -> None:
    """Find the least stock of three goods that limits the shortage of each of some mixes."""
    rng = np.random.default_rng(0)
    demand, mixes = rng.lognormal(0, 0.5, (2000, 3)), rng.dirichlet(np.ones(3), count)
    limits = [mlsaa.Constraint(partial(_shortage, mix), 0.05) for mix in mixes]
    stock = mlsaa.Objective(
        lambda x, z: np.full(len(z), x.sum()), bounds=[(0, 10)] * 3, constraints=limits
    )
    mlsaa.minimize(stock, demand)


def _components(count: int, seed: int) -> None:
    strikes = np.linspace(-1, 1, count)
    calls = mlsaa.Exact(lambda z: np.maximum(z[:, None] - strikes, 0))
    method = mlsaa.MonteCarloSAA(pilot=2**14)
    mlsaa.solve(mlsaa.Mean(), calls, rmse=10, method=method, rng=seed, workers=1)


def _checkpointed(draws: int, seed: int) -> None:
    """A portfolio keeps every draw. A checkpoint may leave out 1.5 s of the quickest to make."""
    assets = mlsaa.Exact(lambda z: 0.01 * z * np.linspace(1, 2, 5), shape=5)
    run: dict[str, Any] = {"method": mlsaa.MonteCarloSAA(pilot=draws), "rng": seed, "workers": 1}
    with tempfile.TemporaryDirectory(dir=".") as folder:
        mlsaa.solve(mlsaa.PortfolioCVaR(0.95), assets, rmse=10, checkpoint=f"{folder}/run", **run)


def _peak(work: Callable[[int], object]) -> float:
    """Return the most megabytes that Python and NumPy hold for a call. HiGHS's are not seen."""
    tracemalloc.start()
    try:
        work(0)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _pairs() -> dict[str, list[partial[None]]]:
    return {
        "SDE, 252 to 2,520 dates": [partial(_dates, count) for count in (252, 2520)],
        "SDE, 20 to 200 motions": [partial(_motions, count) for count in (20, 200)],
        "SDE, 50 to 500 jumps on a path": [partial(_jumps, count) for count in (50, 500)],
        "CVaR, 10⁷ to 10⁸ draws": [partial(_cvar, n) for n in (10**7, 10**8)],
        "SDE, 100 to 1,000 steps": [partial(simulate, 2**17, steps, 1) for steps in (100, 1000)],
        "Portfolio of 10 assets, 10⁵ to 10⁶ scenarios": [
            partial(_portfolio, asset_losses(n, 10)) for n in (10**5, 10**6)
        ],
        "Portfolio on 10⁵ scenarios, 10 to 100 assets": [
            partial(_portfolio, asset_losses(10**5, d)) for d in (10, 100)
        ],
        "Portfolio, 3,000 to 30,000 linear constraints": [
            partial(_linear, n) for n in (3000, 30_000)
        ],
        "Objective, 10 to 100 stochastic constraints": [
            partial(_stochastic, count) for count in (10, 100)
        ],
        "Mean, 100 to 1,000 components": [partial(_components, count) for count in (100, 1000)],
        "Portfolio, 3×10⁵ to 3×10⁶ checkpointed draws": [
            partial(_checkpointed, n) for n in (3 * 10**5, 3 * 10**6)
        ],
    }


def tenfold() -> Iterator[Row]:
    for work, pair in _pairs().items():
        small, large = race(*pair, rounds=3)
        memory = "{:,.1f} MB to {:,.1f} MB".format(*map(_peak, pair))
        yield Row(work, f"{small:.3g} s to {large:.3g} s, {memory}", f"{large / small:.3g}×")


# The peak is read from /proc, since getrusage would report the parent's too.
_BILLION = """
import pathlib, time, mlsaa
from mlsaa import examples
put, method = examples.short_put(), mlsaa.MonteCarloSAA(h=1, pilot=10**9)
start = time.perf_counter()
best = mlsaa.solve(put.objective, put.sampler, rmse=10, method=method, rng=0, workers=1)
assert abs(best.value - put.biased(1)) < 4 * best.stderr
peak = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(time.perf_counter() - start, peak)
"""


def memory() -> Iterator[Row]:
    seconds, kilobytes = in_fresh_process(_BILLION)
    yield Row(
        "CVaR of 10⁹ draws, one worker", f"{seconds:.0f} s, {kilobytes / 1024:.0f} MB at most"
    )
