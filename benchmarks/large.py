"""Decisions with hundreds of coordinates: their reach, and how time grows with their size."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special, stats

import mlsaa
from benchmarks._timing import Row, compare, race
from mlsaa._types import Array

RIVAL_SECONDS = 60  # HiGHS is stopped after so long.


class Large(NamedTuple):
    objective: Any
    sampler: Any
    truth: float
    rmse: float


class Shop(NamedTuple):
    """Goods with normal demands of very different sizes, bought under one budget."""

    costs: Array
    prices: Array
    mean: Array
    spread: Array

    @classmethod
    def random(cls, goods: int, rng: np.random.Generator) -> "Shop":
        costs, mean = rng.uniform(1, 3, goods), rng.lognormal(4, 0.7, goods)
        prices, spread = costs * rng.uniform(1.3, 3, goods), mean * rng.uniform(0.1, 0.3, goods)
        return cls(costs, prices, mean, spread)

    @property
    def budget(self) -> float:
        return 0.8 * float(self.costs @ self.mean)

    def profit(self, stock: Array, demand: Array) -> Array:
        return np.minimum(stock, demand) @ self.prices - self.costs @ stock

    def slopes(self, stock: Array, demand: Array) -> Array:
        return self.prices * (demand > stock) - self.costs

    def expected_profits(self, stock: Array) -> Array:
        z = (stock - self.mean) / self.spread
        sold = self.mean - self.spread * (stats.norm.pdf(z) - z * special.ndtr(-z))
        return self.prices * sold - self.costs * stock

    def best_profit(self) -> float:
        """Return the least of the Lagrangian dual, in which each good is a newsvendor alone."""

        def dual(price: float) -> float:
            chances = np.minimum(self.costs * (1 + price) / self.prices, 1)
            stock = np.maximum(self.mean - self.spread * special.ndtri(chances), 0)
            return self.expected_profits(stock).sum() + price * (self.budget - self.costs @ stock)

        return optimize.minimize_scalar(dual, bounds=(0, 3), options={"xatol": 1e-10}).fun

    def objective(self, **options: Any) -> mlsaa.Objective:
        return mlsaa.Objective(
            self.profit,
            bounds=[(0, None)] * len(self.costs),
            constraints=optimize.LinearConstraint(self.costs, ub=self.budget),
            **{"gradient": self.slopes, "maximize": True, "convex": True} | options,
        )

    def demand(self) -> mlsaa.Exact:
        return mlsaa.Exact(lambda z: self.mean + self.spread * z, shape=len(self.mean))


def newsvendors(goods: int, rng: np.random.Generator, share: float = 1e-3) -> Large:
    shop = Shop.random(goods, rng)
    return Large(shop.objective(), shop.demand(), shop.best_profit(), share * shop.best_profit())


def _misfit(x: Array, rows: Array) -> Array:
    return rows[:, :-1] @ x - rows[:, -1]


def regression(features: int, rng: np.random.Generator, share: float = 0.08) -> Large:
    """Fit b = a·x + noise, where the features a are seen only through noisy inner draws."""
    slopes = rng.normal(size=features) / features**0.5
    sampler = mlsaa.Nested(
        lambda z: z,
        lambda y, z: y[:, None, :-1] + z,
        outcome=lambda y, mean: np.column_stack([mean, y[:, :-1] @ slopes + 0.5 * y[:, -1]]),
        outer_shape=features + 1,
        inner_shape=features,
    )
    objective = mlsaa.Objective(
        lambda x, rows: _misfit(x, rows) ** 2,
        bounds=[(None, None)] * features,
        weighted_gradient=lambda x, rows, weights: 2 * (weights * _misfit(x, rows)) @ rows[:, :-1],
        convex=True,
    )
    return Large(objective, sampler, 0.25, share * 0.25)


def factor_losses(assets: int, rng: np.random.Generator) -> tuple[Callable, Array, Array]:
    """Return normal losses with five factors, as a function of normals, and their two moments."""
    loadings = rng.normal([0.15, 0, 0, 0, 0], 0.05, (assets, 5))
    own, mean = rng.uniform(0.15, 0.3, assets), -rng.uniform(0.02, 0.08, assets)
    covariance = loadings @ loadings.T + np.diag(own**2)
    return lambda z: mean + z[:, :5] @ loadings.T + own * z[:, 5:], mean, covariance


def factor_portfolio(assets: int, rng: np.random.Generator, rmse: float = 1e-3) -> Large:
    """The CVaR of a normal loss is its mean plus a multiple of its deviation."""
    losses, mean, covariance = factor_losses(assets, rng)
    factor = stats.norm.pdf(special.ndtri(0.95)) / 0.05

    def cvar(shares: Array) -> tuple[float, Array]:
        x = shares / shares.sum()
        deviation = np.sqrt(x @ covariance @ x)
        slope = mean + factor * covariance @ x / deviation
        return mean @ x + factor * deviation, (slope - slope @ x) / shares.sum()

    options = {"ftol": 1e-14, "gtol": 1e-12}
    best = optimize.minimize(
        cvar, np.ones(assets), jac=True, bounds=[(0, None)] * assets, options=options
    )
    return Large(mlsaa.PortfolioCVaR(0.95), mlsaa.Exact(losses, shape=assets + 5), best.fun, rmse)


def _solve(case: Large, seed: int = 0, workers: int = 1) -> tuple[mlsaa.Solution, float]:
    start = time.perf_counter()
    best = mlsaa.solve(*case[:2], rmse=case.rmse, rng=seed, workers=workers, progress=False)
    return best, time.perf_counter() - start


def _passes(best: mlsaa.Solution) -> float:
    """Return the passes of f over as many scenarios as the final sample has draws."""
    return best.evaluations / sum(level.n for level in best.levels)


def _row(work: str, case: Large, extra: Callable[[mlsaa.Solution], str]) -> tuple[Row, int]:
    best, seconds = _solve(case)
    error, n = (best.value - case.truth) / case.rmse, best.levels[0].n
    return Row(work, f"{seconds:.2g} s, an error of {error:.1f}ε, {extra(best)}"), n


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _shop_by_highs(shop: Shop, demand: Array) -> None:
    """Solve the whole programme: a stock for each good, and its sales in each scenario."""
    n, d = demand.shape
    sales = [-sparse.vstack([sparse.eye(d)] * n), sparse.eye(n * d)]
    optimize.linprog(
        np.append(shop.costs, -np.tile(shop.prices, n) / n),
        A_ub=sparse.bmat([[shop.costs[None], None], sales]),
        b_ub=np.append(shop.budget, np.zeros(n * d)),
        bounds=np.column_stack(
            [np.zeros(d + n * d), np.append(np.full(d, np.inf), demand.clip(0))]
        ),
        options={"time_limit": RIVAL_SECONDS},
    )


def _portfolio_by_highs(losses: Array) -> None:
    """Solve the dual of Rockafellar and Uryasev's programme, which is the smaller."""
    n, d = losses.shape
    optimize.linprog(
        np.append(np.zeros(n), -1),
        A_ub=np.column_stack([-losses.T, np.ones(d)]),
        b_ub=np.zeros(d),
        A_eq=[np.append(np.ones(n), 0)],
        b_eq=[1],
        bounds=[(0, 20 / n)] * n + [(None, None)],
        options={"time_limit": RIVAL_SECONDS},
    )


def _rival(work: str, seconds: float) -> Row:
    return Row(work, f"over {RIVAL_SECONDS} s" if seconds > RIVAL_SECONDS else f"{seconds:.2g} s")


def reach() -> Iterator[Row]:
    """Each whole run, beside one minimisation of a sample as large as its final base level."""
    rng = np.random.default_rng
    row, n = _row(
        "1,000 newsvendors under one budget, to 0.1%",
        newsvendors(1000, rng(0)),
        lambda best: f"{_passes(best):.0f} passes",
    )
    yield row
    shop = Shop.random(1000, rng(0))
    demand = rng(1).normal(shop.mean, shop.spread, (n, 1000))
    yield _rival(f"HiGHS on {n:,} scenarios alone", _seconds(lambda: _shop_by_highs(shop, demand)))

    row, n = _row(
        "Least squares on 300 conditional means, to 8%",
        regression(300, rng(0)),
        lambda best: f"{_passes(best):.0f} passes",
    )
    yield row
    rows = rng(1).normal(size=(n, 301))
    seconds = _seconds(lambda: linalg.lstsq(rows[:, :-1], rows[:, -1]))
    yield _rival(f"SciPy's lstsq on {n:,} scenarios alone, with no draws to make", seconds)

    case = factor_portfolio(500, rng(0))
    tracemalloc.start()
    row, n = _row(
        "Least CVaR of 500 assets, to 0.001",
        case,
        lambda _: f"{tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB of arrays at most",
    )
    tracemalloc.stop()
    yield row
    losses = factor_losses(500, rng(0))[0](rng(1).normal(size=(n, 505)))
    yield _rival(f"HiGHS on {n:,} scenarios alone", _seconds(lambda: _portfolio_by_highs(losses)))


def tenfold_decisions() -> Iterator[Row]:
    for make, size in ((newsvendors, 100), (regression, 30), (factor_portfolio, 50)):
        _solve(make(size, np.random.default_rng(0)))  # This loads and compiles.
        few, many = (_solve(make(d, np.random.default_rng(0)))[1] for d in (size, 10 * size))
        work = f"{make.__name__.replace('_', ' ').capitalize()}: {10 * size:,} against {size}"
        yield Row(work, f"{many:.2g} s against {few:.2g} s", f"{many / few:.2g}×")


def _slow_cost(x: Array, z: Array) -> Array:
    """The squared distance from a point that takes 400 steps to find."""
    goal = z.copy()
    for _ in range(400):
        goal = np.sin(goal) + 0.5 * z
    return ((x - goal) ** 2).sum(axis=1)


def slow_objective() -> Iterator[Row]:
    objective = mlsaa.Objective(_slow_cost, bounds=[(-3, 3)] * 2, convex=True)
    case = Large(objective, mlsaa.Exact(lambda z: z, shape=2), 0.0, 0.0001)
    one, two = race(*(partial(_solve, case, workers=k) for k in (1, 2)), rounds=3)
    yield compare("Two workers against one, when f dominates", two, one)
