"""The paper's methods refuse at once what could not be finished or held, and nothing else."""

import math

import numpy as np
import pytest

import mlsaa
from mlsaa import examples
from mlsaa.methods import _refusals
from tests.release.problems import STOCK

RUN = {"rng": 0, "workers": 1}
PAPER = [mlsaa.MonteCarloSAA, mlsaa.MultilevelSAA]


def counted(drawn, transform):
    def outcome(z, level):
        drawn.append((level, len(z)))
        return transform(z, level)

    return mlsaa.Approximate(outcome, cost=lambda level: 2.0**level)


def test_a_draw_that_would_not_end_is_refused():
    method = mlsaa.MonteCarloSAA(max_cost=math.inf)
    with pytest.raises(mlsaa.LimitError, match="single draw"):
        mlsaa.solve(mlsaa.Mean(), STOCK, rmse=1e-13, method=method, **RUN)


@pytest.mark.parametrize("rmse, max_cost", [(1e-10, math.inf), (1e-7, 1e11)])
def test_a_long_pilot_is_not_run_for_a_hopeless_plan(rmse, max_cost):
    drawn, method = [], mlsaa.MonteCarloSAA(max_cost=max_cost)
    with pytest.raises(mlsaa.LimitError, match="predicted to need a cost"):
        mlsaa.solve(mlsaa.Mean(), counted(drawn, lambda z, _: z), rmse=rmse, method=method, **RUN)
    assert sum(2**level * n for level, n in drawn) < 1e7


@pytest.mark.parametrize("problem", [examples.short_put, examples.nested_loss])
def test_nor_where_the_sampler_is_made_anew_for_its_step(problem):
    task, method = problem(), mlsaa.MonteCarloSAA(max_cost=math.inf)
    with pytest.raises(mlsaa.LimitError, match="predicted to need a cost"):
        mlsaa.solve(task.objective, task.sampler, rmse=1e-10, method=method, **RUN)


@pytest.mark.parametrize(
    "transform",
    [
        lambda z, level: 1e-5 * z,
        lambda z, level: z * 2 ** (-level / 2),
        lambda z, level: 1e-5 * z * (1 if level > 15 else np.inf),
    ],
    ids=["small variance", "vanishing variance", "coarse steps fail"],
)
def test_a_forecast_leaves_a_plan_that_fits_unchanged(transform, monkeypatch):
    def solve():
        f = mlsaa.Objective(lambda x, z: z + (x[0] - 1) ** 2, bounds=[(0, 2)])
        method = mlsaa.MonteCarloSAA(h=2**-24)
        best = mlsaa.solve(f, counted(drawn, transform), rmse=1e-5, method=method, **RUN)
        return best.value, best.cost, best.evaluations

    drawn = []
    with_forecast = solve()
    assert min(drawn)[0] < 24
    monkeypatch.setattr(_refusals, "_LONG_PILOT", math.inf)
    assert solve() == with_forecast


@pytest.mark.parametrize("method", [*PAPER, mlsaa.AdaptiveSAA])
def test_draws_that_cannot_be_held_never_reach_a_checkpoint(method, tmp_path):
    drawn, path = [], tmp_path / "run"
    assets = counted(drawn, lambda z, _: np.stack([z, 1 + z], axis=1))
    options = {"h": 1} if method is mlsaa.MonteCarloSAA else {}
    method = method(max_cost=math.inf, **options)
    with pytest.raises(mlsaa.LimitError, match="bytes"):
        mlsaa.solve(
            mlsaa.PortfolioCVaR(0.9), assets, rmse=1e-7, method=method, checkpoint=path, **RUN
        )
    assert sum(n for _, n in drawn) < 2e6 and path.stat().st_size < 5e7


@pytest.mark.parametrize("method", PAPER)
def test_folded_draws_need_no_room(method, monkeypatch):
    monkeypatch.setattr(_refusals, "_physical_memory", lambda: 5e6)
    best = mlsaa.solve(mlsaa.Mean(), mlsaa.Exact(lambda z: z), rmse=1e-3, method=method(), **RUN)
    assert 16 * best.cost > 5e6 and abs(best.value) < 4e-3
