"""Errors that f does not show at the sample's minimiser: in slack constraints, and in rivals."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint

import mlsaa
from benchmarks import study
from benchmarks.families.unseen_at_x import FAMILIES
from mlsaa.interfaces._problem import Search
from mlsaa.interfaces._sample import LocalSample, Part

NORMAL = mlsaa.Simulator(
    lambda level, n, rng: (rng.standard_normal(n), None), cost=lambda level: 1, levels=1
)


def errors(name, off=()):
    return np.abs([study.run(name, FAMILIES[name], 0, k, off).error for k in range(5)])


@pytest.mark.parametrize(
    ("name", "safeguards"),
    [
        ("slack until a rare loss", ["rare loss", "few events"]),
        ("shut until finer", ["switched off"]),
    ],
)
def test_a_family_is_right_only_with_its_guards(name, safeguards):
    assert errors(name).max() < 4
    assert errors(name, safeguards).max() > 5


def most_units(g, limit, **options):
    return mlsaa.Objective(
        lambda x, z: x[0] + z / 100,
        bounds=[(0, 20)],
        constraints=mlsaa.Constraint(g, limit),
        integrality=1,
        maximize=True,
        **options,
    )


# At x = 7, each constraint is within its limit by a third of a small sample's standard error.
NEAR_A_LIMIT = {
    "chance": most_units(lambda x, z: x[0] + z > 8.5, stats.norm.sf(1.5) + 0.003),
    "mean": most_units(lambda x, z: x[0] + 3 * z, 7.04, convex=True),
    "mean against 0": most_units(lambda x, z: x[0] + 3 * z - 7.04, 0),
}


@pytest.mark.parametrize("name", NEAR_A_LIMIT)
def test_noise_does_not_forbid_the_best_whole_number(name):
    def choices(method):
        runs = (
            mlsaa.solve(NEAR_A_LIMIT[name], NORMAL, rmse=0.1, method=method, rng=k, workers=1)
            for k in range(8)
        )
        return {best.x[0] for best in runs}

    assert choices(None) == {7}
    assert 6 in choices(study.without("slack by chance"))


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize(("limit", "beyond"), [(7.5, [8]), (30, None)])
def test_the_point_beyond_is_the_neighbour_that_the_constraint_forbids(convex, limit, beyond):
    problem = most_units(lambda x, z: x[0] + z, limit, convex=convex)
    sample = LocalSample([Part(np.linspace(-1, 1, 101), np.full(101, 1 / 101))])
    found = problem.read_point(problem.minimize_sample(sample, Search()).point).beyond
    assert (found and found.x.tolist()) == beyond


def test_exits_leave_each_bound_and_stay_feasible():
    problem = mlsaa.Objective(
        lambda x, z: z * x.sum(),
        bounds=[(0, 10)] * 3,
        constraints=LinearConstraint([1, 0, 1], ub=6),
    )
    domain, x = problem.traits.domain, np.array([0.0, 10.0, 4.0])
    moves = [np.array([domain.candidate(y) for y in places]) - x for places in domain.exits(x)]
    assert [np.flatnonzero(move.any(axis=0)).tolist() for move in moves] == [[0], [1]]
    assert all((np.diff(np.abs(move).sum(axis=1)) > 0).all() for move in moves)
    assert 0 < moves[0].max() <= 2 and moves[1].min() == -10


@pytest.mark.parametrize("bounds", [(-0.1, 2), (-0.1, None)])
def test_a_kink_inside_the_bounds_may_hold_x_only_on_coarse_levels(bounds):
    """Trading costs 1 a unit. It gains 1.3 in the limit, but less than 1 up to level 3."""
    trade = mlsaa.Objective(
        lambda x, z: x[0] * z[:, 0] - abs(x[0]) - x[0] ** 2 / 2 + z[:, 1],
        bounds=[bounds],
        maximize=True,
    )
    gains = mlsaa.Approximate(
        lambda z, level: z + np.array([1.3 - 3 / 2**level, 0]),
        cost=lambda level: 2**level,
        shape=2,
    )
    right, wrong = (
        mlsaa.solve(trade, gains, rmse=0.005, method=method, rng=0, workers=1).value - 0.3**2 / 2
        for method in (None, study.without("switched off"))
    )
    assert abs(right) < 4 * 0.005 < abs(wrong)


def units_and_a_top_up(**options):
    """Units of 40 cost 50 each, and a top-up 2. A demand must be met 24 times in 25."""
    return mlsaa.Objective(
        lambda x, demand: np.full(len(demand), 50 * x[0] + 2 * x[1]),
        bounds=[(0, 8), (0, 60)],
        constraints=mlsaa.Constraint(lambda x, demand: demand > 40 * x[0] + x[1], 0.04),
        integrality=[1, 0],
        **options,
    )


@pytest.mark.filterwarnings("ignore:The answer is only a local optimum")
def test_the_continuous_part_makes_up_for_a_whole_number_under_a_chance_constraint():
    demand = stats.lognorm(0.3, scale=100)
    best = mlsaa.solve(units_and_a_top_up(), demand, rmse=0.3, rng=0, workers=1)
    assert best.x[0] == 4
    assert best.value == pytest.approx(200 + 2 * (demand.isf(0.04) - 160), abs=4 * 0.3)


def test_an_indicator_is_not_taken_for_convex():
    with pytest.raises(ValueError, match="it is an indicator"):
        mlsaa.solve(units_and_a_top_up(convex=True), stats.lognorm(0.3, scale=100), rmse=1, rng=0)
