"""Sampled constraints with no multiplier: at the atoms of discrete laws, or slack by chance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import mlsaa
from benchmarks.study import without
from mlsaa.interfaces._problem import Search
from mlsaa.interfaces._sample import LocalSample, Part
from mlsaa.objectives import _routes

LAW = stats.poisson(20)
EDGES = special.ndtri(LAW.cdf(np.arange(60)))
BLACK_BOX = mlsaa.Simulator(
    lambda level, n, rng: (rng.poisson(20, n), None), cost=lambda level: 1, levels=1
)


def poisson(z):
    return np.searchsorted(EDGES, z)


def least_stock(limit):
    short = mlsaa.Constraint(lambda x, demand: demand > x[0], limit)
    return mlsaa.Objective(lambda x, d: np.full(len(d), x[0]), bounds=[(0, 100)], constraints=short)


def solve(objective, sampler, seed=0, **target):
    return mlsaa.solve(objective, sampler, rng=seed, workers=1, **target)


@pytest.mark.parametrize("limit", [0.05, LAW.sf(28) + 2e-4, LAW.sf(28) - 2e-4])
def test_the_stock_is_the_quantile_even_if_the_limit_is_near_a_step(limit):
    best, stock = solve(least_stock(limit), mlsaa.Exact(poisson), rmse=0.05), LAW.isf(limit)
    assert best.value == best.x[0] == stock
    for low, high in (best.interval(), best.x_interval()):
        assert stock - 1e-3 < low <= stock <= high < stock + 1e-3


def test_the_levels_are_refined_until_the_step_is_sure():
    """Levels 0 to 3 all have a quantile above 28."""
    model = mlsaa.Approximate(lambda z, level: poisson(z + 2 / 2**level), cost=lambda k: 2**k)
    assert solve(least_stock(0.043), model, rmse=0.05).value == 28


@pytest.mark.parametrize("seed", range(4))
def test_the_intervals_span_the_steps_that_a_budget_cannot_tell_apart(seed):
    """The limit is within a fifth of a standard error of the step at 28."""
    best = solve(least_stock(LAW.sf(28) + 5e-4), BLACK_BOX, seed, budget=4000)
    low, high = best.interval()
    assert low <= 28 and high >= 29
    assert best.x_interval(0.99)[0] <= 28 <= best.x_interval(0.99)[1]


def test_a_probability_that_equals_its_limit_is_reported():
    with pytest.warns(mlsaa.ConvergenceWarning):
        best = solve(least_stock(LAW.sf(28)), BLACK_BOX, rmse=0.05, budget=6e5)
    assert best.interval()[0] <= 28 and best.interval()[1] >= 29


def test_a_constraint_that_looks_slack_on_few_draws_is_found_to_bind():
    """x ≤ 0.92 is seen through noise, so that about one pilot in three allows x = 1."""
    noisy = mlsaa.Constraint(lambda x, z: x[0] + 5 * z, 0.92)
    gain = mlsaa.Objective(lambda x, z: z / 100 - 100 * x[0], bounds=[(0, 1)], constraints=noisy)
    normal = mlsaa.Simulator(
        lambda level, n, rng: (rng.standard_normal(n), None), cost=lambda level: 1, levels=1
    )

    def worst(method):
        runs = (solve(gain, normal, seed, rmse=1.5, method=method) for seed in range(12))
        return max(abs(best.value + 92) for best in runs)

    assert worst(None) < 4 * 1.5 < worst(without("slack by chance"))


def test_a_chance_constraint_is_met_closely_on_levels_that_are_short():
    """Short corrections make the effective sample tiny. The search must not stop at that scale."""
    rng = np.random.default_rng(0)
    base, pairs = rng.standard_normal(20_000), rng.standard_normal(4)
    outcomes = np.concatenate([base, pairs, pairs])
    weights = np.concatenate([np.full(len(base), 1 / len(base)), np.full(4, 1), np.full(4, -1)])
    chance = mlsaa.Constraint(lambda x, y: y > x[0], 0.012)
    least = mlsaa.Objective(
        lambda x, y: np.full(len(y), x[0]), bounds=[(-9, 9)], constraints=chance
    )
    found = least.minimize_sample(LocalSample([Part(outcomes, weights)]), Search())
    assert found.point.x[0] == pytest.approx(np.quantile(base, 0.988), abs=0.005)


def test_the_slope_of_a_probability_is_checked_by_moving_its_limit(monkeypatch):
    """A short sample can show a slope that is several times too steep. Here that is planted."""
    optimum = _routes._optimum

    def understated(terms, result, *rest):
        return optimum(terms, replace(result, multipliers=result.multipliers / 10), *rest)

    monkeypatch.setattr(_routes, "_optimum", understated)
    demand = mlsaa.Simulator(
        lambda level, n, rng: (rng.normal(20, 1, n), None), cost=lambda level: 1, levels=1
    )

    def rmse(method):
        runs = [solve(least_stock(0.05), demand, k, rmse=0.01, method=method) for k in range(8)]
        return np.sqrt(np.mean([(best.value - stats.norm.isf(0.05, 20)) ** 2 for best in runs]))

    assert rmse(None) < 0.02 < rmse(without("slack by chance"))
