"""Gains and stochastic constraints under every verb and method, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import mlsaa

pytestmark = pytest.mark.filterwarnings("error")

METHODS = [mlsaa.AdaptiveSAA(), mlsaa.MonteCarloSAA(h=1 / 64), mlsaa.MultilevelSAA()]
DEMAND = mlsaa.SDE(lambda t, s: (100 - s) / 2, lambda t, s: 20, initial=100, horizon=1)
SPREAD = 20 * np.sqrt(-np.expm1(-1))
STOCK = 100 + SPREAD  # Without a limit on the shortage, 100 is best.


def shortage(stock):
    z = (stock - 100) / SPREAD
    return SPREAD * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def profit(stock):
    return 2 * (100 - shortage(stock)) - stock


def shop(limit=None, most=200):
    limit = shortage(STOCK) if limit is None else limit
    return mlsaa.Objective(
        lambda x, demand: 2 * np.minimum(x[0], demand) - x[0],
        bounds=[(0, most)],
        maximize=True,
        constraints=mlsaa.Constraint(lambda x, demand: np.maximum(demand - x[0], 0), limit),
    )


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_a_profit_under_a_service_level(method):
    best = mlsaa.solve(shop(), DEMAND, rmse=0.3, method=method, rng=0, workers=1)
    assert best.converged
    assert best.value == pytest.approx(profit(STOCK), abs=4 * 0.3)
    (unmet,) = best.constraints
    assert unmet.value == pytest.approx(unmet.upper, rel=1e-4)
    assert abs(shortage(best.x[0]) - unmet.value) < 4 * unmet.stderr + np.nan_to_num(unmet.bias)
    assert "constraints" in best._repr_html_()


def test_the_error_bar_counts_the_constraints_noise():
    """The cost has no noise of its own. The least x with E Z ≤ x is the sample's mean."""
    above = mlsaa.Constraint(lambda x, z: z - x[0], 0)
    least = mlsaa.Objective(lambda x, z: 5 * x[0] + 0 * z, bounds=[(-9, 9)], constraints=above)
    best = mlsaa.solve(least, mlsaa.Exact(lambda z: z), rmse=0.1, method=METHODS[1], rng=0)
    assert best.stderr == pytest.approx(5 / np.sqrt(best.levels[0].n), rel=0.1)
    assert best.stderr == pytest.approx(5 * best.constraints[0].stderr)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_the_gap_is_the_profit_forgone(method):
    judged = mlsaa.gap(shop(), DEMAND, [STOCK + 8], rmse=0.3, method=method, rng=0, workers=1)
    truth = profit(STOCK) - profit(STOCK + 8)
    assert judged.value == pytest.approx(truth, abs=4 * max(0.3, judged.stderr))
    assert truth - 0.3 < judged.upper < truth + 6 * 0.3


def test_the_gap_of_an_infeasible_decision_warns():
    with pytest.warns(UserWarning, match="x is not feasible"):
        mlsaa.gap(shop(), DEMAND, [95], rmse=0.3, rng=0, workers=1)


def test_diagnose_and_replicate_take_constraints():
    assert mlsaa.diagnose(shop(), DEMAND, draws=2000, levels=3, rng=0).consistent
    runs = mlsaa.replicate(shop(), DEMAND, rmse=1, runs=3, truth=profit(STOCK), rng=0, workers=1)
    assert np.abs(runs.values - profit(STOCK)).max() < 4


@pytest.mark.parametrize("method", [mlsaa.AdaptiveSAA, mlsaa.MonteCarloSAA, mlsaa.MultilevelSAA])
def test_a_small_pilot_does_not_decide_feasibility(method):
    """The limit is on the mean alone, and only a sample's first 3,000 draws break it."""
    made = [0, 0, 0, 0, 0, 0]

    def draw(level, n, rng):
        early, noise = made[level] + np.arange(n) < 3000, rng.standard_normal(n)
        made[level] += n
        outcomes = np.column_stack([early, noise])
        return outcomes, outcomes if level else None

    late = mlsaa.Constraint(lambda x, z: z[:, 0], 0.9)
    fit = mlsaa.Objective(lambda x, z: (x[0] - z[:, 1]) ** 2, bounds=[(-3, 3)], constraints=late)
    levels = 1 if method is mlsaa.AdaptiveSAA else 2  # It would see that two levels disagree.
    sampler = mlsaa.Simulator(draw, cost=lambda level: 2**level, levels=levels)
    best = mlsaa.solve(fit, sampler, rmse=0.1, method=method(), rng=0, workers=1)
    assert best.value == pytest.approx(1, abs=0.4)
    assert best.constraints[0].value <= 0.9


@pytest.mark.parametrize("method", METHODS[:2], ids=lambda method: type(method).__name__)
def test_an_infeasible_problem_says_so(method):
    demand = mlsaa.Exact(lambda z: 100 + SPREAD * z)
    with pytest.raises(mlsaa.InfeasibleError, match=r"whose limit is 0\.5"):
        mlsaa.solve(shop(0.5, most=100), demand, rmse=1, method=method, rng=0, workers=1)


def test_a_pilot_that_is_unbounded_by_chance_calls_for_more_draws():
    """Ten draws of twelve assets always hold an arbitrage."""
    free, losses = mlsaa.PortfolioCVaR(0.5, bounds=None), mlsaa.Exact(lambda z: z, shape=12)
    with pytest.raises(mlsaa.UnboundedError):
        mlsaa.minimize(free, np.random.default_rng(0).standard_normal((10, 12)))
    best = mlsaa.solve(free, losses, rmse=0.01, method=mlsaa.MonteCarloSAA(pilot=10), rng=0)
    assert best.levels[0].n > 10
    assert np.abs(best.x).max() < 1


def test_an_arbitrage_is_unbounded():
    losses = mlsaa.Exact(lambda z: z[:, None] + [0, 1])
    with pytest.raises(mlsaa.UnboundedError, match="finite bounds"):
        mlsaa.solve(mlsaa.PortfolioCVaR(0.9, bounds=None), losses, rmse=0.1, rng=0, workers=1)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [((3, 1), TypeError, "g must be a function"), ((abs, np.inf), ValueError, "upper must be")],
)
def test_bad_constraints_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        mlsaa.Constraint(*arguments)
