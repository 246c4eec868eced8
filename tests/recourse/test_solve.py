"""`solve` and the other verbs on two-stage problems with closed forms."""

import pickle

import joblib
import numpy as np
import pytest
from scipy import integrate, sparse, stats

import mlsaa
from mlsaa import Recourse, TwoStage
from mlsaa.interfaces._problem import Search
from mlsaa.interfaces._sample import LocalSample, Part
from mlsaa.objectives._second_stage import SecondStage
from mlsaa.recourse._memory import Memory
from mlsaa.recourse._solver import Solver
from mlsaa.recourse._vertices import enlarged

NORMAL = stats.norm(50, 10)
DEMAND = mlsaa.Exact(lambda z: 50 + 10 * z)


def shortage(demand):
    """Each unit of demand beyond the stock costs 4. Each column is a good."""
    demand = demand.reshape(len(demand), -1)
    identity = sparse.eye_array(demand.shape[1])
    return Recourse(np.full(demand.shape[1], 4), identity, identity, lower=demand)


def cost_at(x, law=NORMAL):
    return x + 4 * integrate.quad(law.sf, x, np.inf)[0]


BEST = NORMAL.ppf(0.75)
VENDOR = TwoStage([1], shortage)


def test_a_newsvendor_needs_few_programmes():
    best = mlsaa.solve(VENDOR, DEMAND, rmse=0.002, rng=0)
    assert best.value == pytest.approx(cost_at(BEST), abs=0.008)
    assert (best.converged, best.infeasible, len(best.levels)) == (True, 0, 1)
    assert best.evaluations < best.levels[0].n / 20
    low, high = best.x_interval(0.999)
    assert low[0] <= BEST <= high[0] < low[0] + 0.5
    again = mlsaa.solve(VENDOR, DEMAND, rmse=0.002, rng=0)
    assert (again.value, again.evaluations) == (best.value, best.evaluations)


def test_x_rmse_and_whole_numbers():
    assert mlsaa.solve(VENDOR, DEMAND, x_rmse=0.02, rng=0).x == pytest.approx([BEST], abs=0.08)
    best = mlsaa.solve(TwoStage([1], shortage, integrality=1), DEMAND, rmse=0.002, rng=0)
    assert best.x[0] == min(range(50, 65), key=cost_at) == 57
    assert best.value == pytest.approx(cost_at(57), abs=0.008)
    assert np.ravel(best.x_interval()) == pytest.approx([57, 57])


def test_a_risk():
    """Beyond its value at risk the cost is still x + 4 (D − x)₊, so 4 P(D > x) = 0.1."""
    x = NORMAL.isf(0.025)
    best = mlsaa.solve(TwoStage([1], shortage, risk=mlsaa.CVaR(0.9)), DEMAND, rmse=0.02, rng=0)
    assert best.value == pytest.approx(x + 10 * (cost_at(x) - x), abs=0.08)


@pytest.mark.parametrize("method", [None, mlsaa.MonteCarloSAA()])
def test_the_gap(method):
    found = mlsaa.gap(VENDOR, DEMAND, [45], rmse=0.3, method=method, rng=0)
    assert found.value == pytest.approx(cost_at(45) - cost_at(BEST), abs=1.2)


def energy(load):
    """Buy what a plant of size x cannot supply, at 4, in each of the periods of a day."""
    periods = load.shape[1]
    cost, identity = np.full(periods, 4 / periods), sparse.eye_array(periods)
    return Recourse(cost, identity, np.ones((periods, 1)), lower=load)


def ramp(z, level):
    """A load that rises through the day from 50 + 10 Z to 70 + 10 Z, seen as each period begins."""
    return 50 + 10 * z[:, None] + 20 * np.arange(2 << level) / (2 << level)


GRID = mlsaa.Approximate(ramp, cost=lambda level: 2**level)


def ramp_minimum():
    times = (np.arange(400) + 0.5) / 400
    gaps = (50 + 20 * times - np.linspace(60, 75, 601)[:, None]) / 10
    excess = 10 * (stats.norm.pdf(gaps) + gaps * stats.norm.cdf(gaps))
    return np.min(np.linspace(60, 75, 601) + 4 * excess.mean(axis=1))


def test_a_programme_that_grows_with_the_level():
    best = mlsaa.solve(TwoStage([1], energy), GRID, rmse=0.5, rng=0)
    assert best.value == pytest.approx(ramp_minimum(), abs=2)
    # Rows, columns and entries: three for each period, in the fine programme and the coarse.
    sizes = [
        sum(100 + (6 << k) for k in {one.level, one.level - (one is not best.levels[0])})
        for one in best.levels
    ]
    assert [
        one.cost - 10 * size for one, size in zip(best.levels, sizes, strict=True)
    ] == pytest.approx([0] * len(sizes), abs=2 ** (best.levels[-1].level + 1))


def test_whole_numbers_in_y_with_a_biased_sampler():
    """Lorries of 10 carry the demand beyond x, at 30 each."""

    def lorries(demand):
        return Recourse([30], [[10]], [[1]], lower=demand, integrality=1)

    sampler = mlsaa.Approximate(
        lambda z, level: np.where(z > 0, 58, 38) - 8 / 4**level,
        cost=lambda level: 4**level,
        refinement=4,
    )
    best = mlsaa.solve(TwoStage([1], lorries), sampler, rmse=0.2, rng=0)
    assert best.value == pytest.approx(58, abs=0.8)


def test_a_budget_bounds_the_programmes():
    def priced(z):  # Random costs leave every scenario to HiGHS.
        return Recourse(np.exp(z[:, 1] / 4) * 4, [[1]], [[1]], lower=50 + 10 * z[:, 0])

    sampler = mlsaa.Exact(lambda z: z, shape=2)
    best = mlsaa.solve(TwoStage([1], priced), sampler, budget=3e5, rng=0)
    assert best.cost <= 3e5
    assert 100 < best.evaluations < 3 * 3e5 / 100
    with pytest.raises(ValueError, match="too small"):
        mlsaa.solve(TwoStage([1], priced), sampler, budget=3e3, rng=0)


def test_a_table_is_charged_for_its_programmes():
    table = mlsaa.Scenarios(np.arange(1000.0))
    whole = mlsaa.solve(VENDOR, table, rmse=1, rng=0)
    assert (whole.stderr, whole.cost) == (0, 1000 * (1 + 10 * (100 + 3)))
    part = mlsaa.solve(VENDOR, table, budget=whole.cost / 4, rng=0)
    assert part.stderr > 0 and part.cost <= whole.cost / 4


def must_serve(demand):
    return Recourse(
        [1], [[1], [1]], [[0], [-1]], lower=demand[:, None] - [0, np.inf], upper=[np.inf, 0]
    )


@pytest.mark.filterwarnings("ignore:x leaves the second stage infeasible")
def test_incomplete_recourse_counts_the_scenarios_not_yet_seen():
    uniform = mlsaa.Exact(lambda z: 100 * stats.norm.cdf(z))
    runs = [mlsaa.solve(TwoStage([20], must_serve), uniform, rmse=1, rng=k) for k in range(6)]
    assert np.sqrt(np.mean([(one.value - 2050) ** 2 for one in runs])) < 2


def test_an_unbounded_demand_that_must_be_served_is_not_passed_in_silence():
    with pytest.warns(UserWarning, match="higher, or infinite"):
        mlsaa.solve(TwoStage([1], must_serve), DEMAND, rmse=0.1, rng=0)


@pytest.mark.filterwarnings("ignore:x leaves the second stage infeasible")
def test_the_share_of_infeasible_scenarios_is_reported():
    class Few(mlsaa.AdaptiveSAA):
        _without = frozenset({"rare loss", "far tail", "optimism"})

    missed, expected = 0.0, 0.0
    with pytest.warns(UserWarning, match="infeasible in .* of fresh scenarios"):
        for seed in range(30):
            best = mlsaa.solve(
                TwoStage([1], must_serve), DEMAND, rmse=5, method=Few(quasi=False), rng=seed
            )
            missed, expected = missed + 256 * best.infeasible, expected + 256 * NORMAL.sf(best.x[0])
            assert best.converged == (best.infeasible == 0)
    assert abs(missed - expected) < 4 * np.sqrt(expected)
    with pytest.warns(UserWarning, match="true cost is infinite"):
        mlsaa.gap(TwoStage([1], must_serve), DEMAND, [60], rmse=50, rng=0)


# Too many rows for bunching, and a common factor, so that a pool serves most scenarios well.
GOODS = 101
SHOP = TwoStage(np.ones(GOODS), shortage, bounds=[(0, None)] * 3 + [(55, 55)] * (GOODS - 3))
MARKET = mlsaa.Exact(
    lambda z: 50 + 10 * (0.96 * z[:, :1] + 0.28 * z[:, 1 + np.arange(GOODS) % 8]), shape=9
)
PLAIN = mlsaa.AdaptiveSAA(quasi=False)
SHOP_MINIMUM = 3 * cost_at(BEST) + 98 * cost_at(55)


@pytest.fixture(scope="module")
def pooled():
    return mlsaa.solve(SHOP, MARKET, rmse=15, method=PLAIN, rng=0, workers=1)


def test_a_pool_is_chosen_where_it_pays(pooled):
    assert "dual vertices" in pooled.techniques
    assert pooled.value == pytest.approx(SHOP_MINIMUM, abs=60)
    coarse, exact = pooled.levels
    assert coarse.n > exact.n and coarse.cost < exact.cost / 10 and exact.mean >= 0
    assert "dual vertices" not in mlsaa.solve(SHOP, MARKET, rmse=100, rng=0).techniques


def test_a_pooled_solution_is_stored_and_resumed(pooled):
    again = mlsaa.solve(SHOP, MARKET, rmse=12, resume=pickle.loads(pickle.dumps(pooled)), workers=1)
    assert "keep them" in [step.action for step in again.history]
    assert again.value == pytest.approx(SHOP_MINIMUM, abs=48)


def test_a_pool_is_below_q_and_touches_it():
    rng = np.random.default_rng(0)

    def mixed(z):
        matrix = [[1, 1, 0, -1], [0, 1, 1, 1], [1, 0, -1, 0]]
        technology = np.ones((3, 2)) + z[:, :1, None] * [[1, 0], [0, 0], [0, 0.5]]
        limits = {"lower": z - [0, 0, np.inf], "upper": np.add(z, [0, 2, 1])}
        return Recourse(
            [1, 2, -1, 3],
            matrix,
            technology,
            **limits,
            bounds=[(-9, 9), (0, 30), (-20, 2), (-5, None)],
        )

    second, solver = SecondStage(mixed, 2, 1.0), Solver(LocalSample([]), Memory())
    (seen,), (fresh,) = (second.chunks(k * rng.normal(size=(n, 3))) for n, k in ((6, 1), (200, 3)))
    x, (exact,) = np.array([0.3, 1.0]), solver.planes([seen], np.array([0.3, 1.0]))
    pool = enlarged(None, seen.batch, exact.duals[exact.which])
    assert pool.planes(x, seen.batch).values == pytest.approx(exact.values, abs=1e-5)
    misses = solver.planes([fresh], -x)[0].values - pool.planes(-x, fresh.batch).values
    assert misses.min() > -1e-9 and misses.max() > 0.1


def test_the_bits_do_not_depend_on_the_workers(pooled, cluster):
    with joblib.parallel_config("dask"):
        spread = mlsaa.solve(SHOP, MARKET, rmse=15, method=PLAIN, rng=0, workers=2)
    assert (spread.value, spread.evaluations) == (pooled.value, pooled.evaluations)
    assert spread.x.tolist() == pooled.x.tolist()


def test_a_checkpoint_gives_the_same_bits(pooled, tmp_path):
    for _ in range(2):
        again = mlsaa.solve(
            SHOP, MARKET, rmse=15, method=PLAIN, rng=0, workers=1, checkpoint=tmp_path / "run.db"
        )
        assert (again.value, again.x.tolist()) == (pooled.value, pooled.x.tolist())


def test_what_highs_has_solved_is_not_solved_again():
    outcomes = 50 + 10 * np.random.default_rng(0).normal(size=(40, GOODS))
    best = SHOP.minimize_sample(LocalSample([Part(outcomes, np.full(40, 1 / 40))]), Search())
    before, x = SHOP.count_evaluations(), best.point.x
    values = SHOP.values_at(best.point, outcomes[::-2])
    assert values == pytest.approx(x.sum() + 4 * np.maximum(outcomes[::-2] - x, 0).sum(axis=1))
    assert SHOP.count_evaluations() == before
