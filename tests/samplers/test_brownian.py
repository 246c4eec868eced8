import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mlsaa
from mlsaa.interfaces._sampler import Spec
from mlsaa.levels._draws import Recipe, draw_whole
from mlsaa.samplers._brownian import Brownian


def euler(dw):
    """dS = S dt + S dW / 2 from 1 up to time 1, whose mean is e."""
    return (1 + 1 / dw.shape[1] + dw / 2).prod(axis=1)


@pytest.mark.parametrize("quasi", [False, True])
@pytest.mark.parametrize(("motions", "shape"), [(None, ()), (1, (1,)), (3, (3,))])
def test_increments_are_independent_and_the_coarse_ones_their_sums(draw, quasi, motions, shape):
    sampler = Brownian(horizon=3, motions=motions, steps=10, refinement=3)
    (fine,), (coarse,) = draw(sampler, 1, 4000, quasi=quasi)
    assert fine.shape == (4000, 30, *shape)
    np.testing.assert_allclose(fine.reshape(4000, 10, 3, *shape).sum(axis=2), coarse, atol=1e-14)
    z = fine.reshape(4000, -1) / 0.1**0.5
    assert np.abs(z.T @ z / 4000 - np.eye(z.shape[1])).max() < 5 * (2 / 4000) ** 0.5
    assert sampler.draw_cost(Spec(1, True)) == 40


def test_the_antithetic_twin_reverses_each_coarse_step(draw):
    sampler = Brownian(horizon=1, motions=2, steps=2, refinement=2)
    (fine, twin), _ = draw(sampler, 1, 5, antithetic=True)
    np.testing.assert_array_equal(twin, fine[:, [1, 0, 3, 2]])
    assert sampler.draw_cost(Spec(1, True, antithetic=True)) == 10


def test_diagnose_finds_eulers_rates():
    report = mlsaa.diagnose(mlsaa.Mean(), Brownian(euler, horizon=1), levels=5, draws=4000, rng=0)
    assert report.consistent and abs(report.alpha - 1) < 0.2 and abs(report.beta - 1) < 0.3


@pytest.mark.parametrize(
    "method", [None, mlsaa.AdaptiveSAA(antithetic=True), mlsaa.MultilevelSAA()], ids=repr
)
def test_a_scheme_of_ones_own_loses_its_bias(method):
    sampler = Brownian(euler, horizon=1, steps=4)
    best = mlsaa.solve(mlsaa.Mean(), sampler, rmse=0.02, method=method, rng=0, workers=1)
    assert abs(best.value - np.e) < 4 * 0.02


def test_a_decision_can_enter_the_dynamics():
    def cost(x, dw):
        decay = (1 - x[0] / dw.shape[1]) ** np.arange(dw.shape[1])
        return (dw[:, ::-1] @ decay) ** 2 + x[0] / 10

    gains = np.linspace(0.5, 4, 2000)
    exact = np.min(-np.expm1(-2 * gains) / (2 * gains) + gains / 10)
    objective, sampler = mlsaa.Objective(cost, bounds=[(0.5, 4)]), Brownian(horizon=1, steps=4)
    best = mlsaa.solve(objective, sampler, rmse=0.005, rng=0, workers=1)
    assert abs(best.value - exact) < 4 * 0.005


def test_sobol_points_and_importance_sampling_apply():
    sampler = Brownian(lambda dw: dw.sum(axis=1) > 3.5, horizon=1)
    best = mlsaa.solve(mlsaa.Mean(), sampler, rmse=4e-6, rng=0, workers=1)
    assert {"quasi", "importance"} <= set(best.techniques)
    assert abs(best.value - stats.norm.sf(3.5)) < 4 * 4e-6


def test_a_single_level_keeps_a_multiple_of_the_steps():
    sampler, level = Brownian(horizon=2, steps=12).at_step(2 / 30)
    assert sampler.draw_cost(Spec(level, False)) == 36


def test_long_paths_take_bounded_memory(draw):
    sampler = Brownian(lambda dw: dw.sum(axis=1), horizon=1, steps=100_000)
    draw(Brownian(horizon=1, steps=100), 0, 1, quasi=True)  # Compile first.
    tracemalloc.start()
    draw(sampler, 0, 64, quasi=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * 100_000 * 8 / 2


def test_the_outcome_may_write_its_results_into_one_buffer(draw):
    buffer = np.empty(10)
    reusing = Brownian(lambda dw: np.max(dw, axis=1, out=buffer), horizon=1)
    plain = Brownian(lambda dw: np.max(dw, axis=1), horizon=1)
    np.testing.assert_array_equal(draw(reusing, 1, 10), draw(plain, 1, 10))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"outcome": 1.0}, TypeError, "outcome must be a function"),
        ({"horizon": 0}, ValueError, "horizon must be positive"),
        ({"motions": 0}, ValueError, "motions must be a whole number"),
        ({"steps": 2.5}, ValueError, "steps must be a whole number"),
        ({"refinement": 1}, ValueError, "refinement must be a whole number"),
        ({"outcome": lambda dw: dw.sum(axis=0)}, ValueError, "outcome returned shape"),
        ({"outcome": lambda dw: np.cumsum(dw, axis=1, out=dw)}, ValueError, "changes its argument"),
        ({"outcome": lambda dw: np.where(dw[:, 0] > 0, np.nan, 0)}, ValueError, "NaN"),
    ],
)
def test_bad_input_is_named(solve, changes, error, message):
    with pytest.raises(error, match=message):
        solve(Brownian(**{"outcome": euler, "horizon": 1} | changes))


@pytest.mark.parametrize("motions", [None, 2])
def test_paths_that_are_shown_twice_change_no_outcome(motions):
    shown = []

    def peak(dw):
        shown.append(len(dw))
        return dw.cumsum(axis=1).max(axis=1)

    recipe = Recipe(Spec(2, True, antithetic=True), np.random.SeedSequence(0))
    peaks, paths = (
        draw_whole(mlsaa.Brownian(outcome, horizon=1, motions=motions), recipe, range(256)).sides
        for outcome in (peak, None)
    )
    assert min(shown) > 256
    for found, increments in zip(peaks, paths, strict=True):
        assert np.array_equal(found, increments.cumsum(axis=2).max(axis=2))
