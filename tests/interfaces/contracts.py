"""One check for each interface. It tests the promises in that interface's docstring."""

import math
import pickle
from functools import partial

import cloudpickle
import numpy as np
import pytest
from scipy import stats

from mlsaa.interfaces._problem import Search, read_candidate, total_at
from mlsaa.interfaces._sample import LocalSample, Part
from mlsaa.interfaces._sampler import Request, Spec
from mlsaa.levels._draws import Recipe, draw_whole
from mlsaa.storage import _tree
from mlsaa.workers._tasks import Held

N = 2048
UNLIKELY = 1e-5  # A sound class fails one comparison of laws this seldom.


def draw(sampler, spec, seed=0):
    return draw_whole(sampler, Recipe(spec, np.random.SeedSequence(seed)), range(N)).sides


def summed(outcomes):
    """Reduce each outcome to a number. Rounding must not split an atom."""
    return outcomes.reshape(len(outcomes), -1).sum(axis=1).round(9)


def check_sampler(sampler):
    traits = sampler.traits
    _tree.encode(tuple(sampler.list_settings().items()))
    assert " at 0x" not in repr(sampler)
    assert sampler.check_callbacks(np.random.SeedSequence(0)) >= 0
    request = Request(np.random.SeedSequence(0))
    prepared = sampler.prepare_levels(request)
    for names, wanted in [(prepared.made, prepared.sampler), ((), sampler)]:
        earlier = frozenset(one.name for one in names)
        again = sampler.prepare_levels(request._replace(earlier=earlier)).sampler
        spec = Spec(0, False)
        assert np.array_equal(draw(again, spec), draw(wanted, spec)), "named preparations"
    for one in (sampler, prepared.sampler):
        copy = pickle.loads(cloudpickle.dumps(one))
        for antithetic in {False, traits.antithetic}:
            below = None
            for level in range(min(traits.levels or 3, 3)):
                spec = Spec(level, level > 0, antithetic)
                sides = draw(one, spec, level)
                assert len(sides) == 1 + spec.coupled, "sides"
                assert all(side.shape[1] == N for side in sides), "sides"
                for again in (one, copy):
                    assert all(map(np.array_equal, draw(again, spec, level), sides)), "repeatable"
                assert one.draw_cost(spec) > 0 and one.draw_layout(spec).block > 0
                fine = summed(sides[0][0])
                ranks = stats.spearmanr(fine[::2], fine[1::2]).pvalue
                assert not ranks < UNLIKELY, "independent"
                if level:
                    laws = stats.ks_2samp(below, summed(sides[1][0]), method="asymp")
                    assert laws.pvalue > UNLIKELY, "telescoping"
                    ratio = one.step_size(level - 1) / one.step_size(level)
                    assert ratio == pytest.approx(traits.refinement), "graded"
                below = fine
    if traits.levels is None:
        finer, level = sampler.at_step(h := sampler.step_size(0) / 5)
        assert finer.step_size(level) <= h * (1 + 1e-9), "at_step"


def check_problem(problem, outcomes, twins):
    """``twins`` are outcomes close to ``outcomes``, as coarse draws are to fine ones."""
    traits, n = problem.traits, len(outcomes)
    _tree.encode(tuple(problem.list_settings().items()))
    problem.check_outcomes(outcomes)
    for array in (outcomes, twins):
        array.flags.writeable = False
    plain = [Part(outcomes, np.full(n, 1 / n))]
    few = np.full(n // 4, 4 / n)
    signed = [*plain, Part(twins[: n // 4], few), Part(outcomes[: n // 4], -few)]
    for sample in map(LocalSample, (plain, signed)):
        best = problem.minimize_sample(sample, Search())
        close = partial(pytest.approx, rel=1e-6, abs=1e-6 + best.error)
        point, values = best.point, problem.values_at(best.point, outcomes)
        assert best.failure is None
        assert total_at(problem, point, sample) == close(best.value), "the value is a mean"
        assert values.shape == (n,)
        assert problem.values_at(point, outcomes[:3]) == close(values[:3]), "one at a time"
        again = problem.minimize_sample(sample, Search())
        assert again.value == best.value and np.array_equal(again.point.x, point.x), "repeatable"
        reading = problem.read_point(point)
        assert (reading.x is None) == (traits.domain is None) == (traits.kind != "minimum")
        if traits.fold is not None:
            assert traits.fold.minimize(sample.parts).value == close(best.value), "fold"
        if traits.domain is None:
            continue
        assert read_candidate(problem, reading.x) == close(point.x)
        low, high = traits.domain.extent(point.x, 0)
        assert low <= point.x[0] <= high, "extent"
        if reading.constraints:
            looser = problem.minimize_sample(sample, Search(best, relaxed=(0, 0.1)))
            assert looser.value < best.value, "relaxed"
            continue
        fitted = problem.fit_point(point.x, sample)
        assert total_at(problem, fitted, sample) == close(best.value), "fit_point"
        away = point.x[0] + (1.0 if len(traits.domain.integers) else 0.125)
        place = away if away <= high else max(2 * point.x[0] - away, low)
        held = problem.minimize_sample(sample, Search(best, held=(0, place)))
        assert held.point.x[0] == close(place), "held"
        assert held.value >= best.value - best.error - 1e-9, "minimum"


def weighted_sum(task):
    outcomes, weights, state = task
    return float(np.sum(weights * outcomes.value)), state


def check_sample(make):
    rng = np.random.default_rng(0)
    parts = [Part(rng.normal(size=n), np.full(n, w / n)) for n, w in [(100, 1), (7, 2), (7, -2)]]
    sample, exact = make(parts), sum(w @ z for z, w in parts)
    assert sample.total(lambda z: z + 1e6) == pytest.approx(exact + 1e6, rel=1e-14)
    blocks = zip(sample.blocks(32), "abcdef", strict=True)
    tasks = [(Held(outcomes), weights, state) for (outcomes, weights), state in blocks]
    sums, states = zip(*sample.run_blocks(weighted_sum, tasks, "sums"), strict=True)
    assert states == tuple("abcdef"), "in order"
    assert list(sums) == [weighted_sum(task)[0] for task in tasks]
    assert sum(sums) == pytest.approx(exact)
    assert len(sample.with_parts(parts[:1]).blocks(32)) == 4
    assert len(sample.parts) == 3


def check_scheme(scheme, drift, volatility):
    """``scheme`` has the coefficients of a geometric Brownian motion, whose paths are known."""
    n, errors, biases = 2**14, [], []
    levels = [list(np.random.default_rng(0).normal(0, 1 / 8, (64, 1, n)))]
    exact = np.exp(drift - volatility**2 / 2 + volatility * sum(levels[0]))
    levels[0] = [scheme.read_increments(1 / 64, brownian) for brownian in levels[0]]
    levels.append(
        [scheme.coarsen_increments(1 / 64, levels[0][k : k + 4]) for k in range(0, 64, 4)]
    )
    deviation = scheme.read_increments(1 / 16, np.full((1, 1), 1 / 4)).item()
    assert stats.kstest(np.ravel(levels[1]) / deviation, "norm").pvalue > UNLIKELY, "coarsening"
    for increments in levels:
        state, h = np.ones((1, n)), 1 / len(increments)
        for k, increment in enumerate(increments):
            before = state.copy(), increment.copy()
            end = scheme.take_step(k * h, h, state, increment).state
            assert all(map(np.array_equal, before, (state, increment))), "no memory"
            state = end
        errors.append(np.sqrt(np.mean((state / state.mean() - exact / exact.mean()) ** 2)))
        biases.append(np.mean(state - exact))
    assert math.log(errors[1] / errors[0], 4) > scheme.traits.strong_order - 0.1, "strong order"
    assert math.log(biases[1] / biases[0], 4) > scheme.traits.weak_order - 0.2, "weak order"
