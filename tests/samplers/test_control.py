"""The control variate that `Nested` fits to its inner draws."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mlsaa
from mlsaa import examples
from mlsaa._types import altered
from mlsaa.interfaces._sampler import Request, Spec
from mlsaa.samplers._control import KNOTS, Basis
from mlsaa.samplers._inner_preparation import CONTROL, TAIL
from tests.interfaces.contracts import check_sampler, draw


def prepare(sampler, seed=0, **options):
    request = Request(np.random.SeedSequence(seed), without=frozenset({TAIL}), **options)
    return sampler.prepare_levels(request)


def compounded(**options):
    """Given y, the mean is y. A third of the noise comes from products, which strata leave."""
    return mlsaa.Nested(
        lambda z: np.exp(0.2 * z),
        lambda y, z: y[:, None] * np.exp(0.3 * z.sum(axis=2) - 5 * 0.045),
        inner_shape=5,
        **options,
    )


def any_basis(width):
    rng = np.random.default_rng(0)
    return Basis(np.ones(1), rng.normal(size=(2, width)), rng.normal(size=len(KNOTS)))


def test_the_bend_has_mean_zero():
    z = np.linspace(-9, 9, 72_001)
    bends, _ = any_basis(1).of_normals(z.reshape(1, -1, 1))
    assert np.ptp(bends) > 1
    assert abs(np.average(bends.ravel(), weights=stats.norm.pdf(z))) < 1e-7


@pytest.mark.parametrize("width", [1, 2, 5])
def test_iterated_sums_never_multiply_a_normal_by_itself(width):
    basis, z = any_basis(width), np.random.default_rng(1).normal(size=(1, 1, width))
    bends, sums = basis.of_normals(z)
    factors = basis.scales * np.vstack([z[0], bends[0]])
    expected = [
        sum(factors[kinds, places].prod() for places in itertools.combinations(range(width), count))
        for count in range(1, min(width, 3) + 1)
        for kinds in itertools.product((0, 1), repeat=count)
    ]
    assert np.allclose(sums.ravel(), expected)


@pytest.mark.parametrize("quasi", [False, True])
def test_it_cuts_the_noise_and_keeps_the_conditional_mean(quasi):
    sampler = compounded(outcome=lambda y, mean: mean / y - 1)
    controlled = prepare(sampler).sampler
    errors = [
        draw(one.at_step(1 / 32)[0], Spec(0, False, quasi=quasi))[0]
        for one in (sampler, controlled)
    ]
    assert errors[0].var() > 10 * errors[1].var()
    assert abs(errors[1].mean()) < 4 * stats.sem(errors[1], axis=None)


def test_its_levels_telescope():
    assert prepare(compounded()).made
    check_sampler(compounded())


def with_a_bad_control(inner, **options):
    sampler = mlsaa.Nested(lambda z: z, inner, **options)
    prepared = prepare(sampler, earlier=frozenset({CONTROL})).sampler
    control = prepared._control
    return altered(prepared, _control=replace(control, additive=control.additive + 100))


@pytest.mark.parametrize("outcome", [None, lambda y, mean: mean])
def test_a_mean_of_positive_draws_stays_positive_and_one_of_zeros_stays_zero(outcome):
    sampler = with_a_bad_control(lambda y, z: (y[:, None] > 0) * np.exp(z), outcome=outcome)
    (means,) = draw(sampler, Spec(0, False))
    assert means.min() == 0 and stats.binomtest(np.count_nonzero(means), means.size).pvalue > 1e-5


def test_an_outcome_gets_a_mean_within_its_own_scenarios_draws():
    sampler = with_a_bad_control(
        lambda y, z: y[:, None] + np.exp(z), outcome=lambda y, mean: mean - y
    )
    assert draw(sampler, Spec(0, False))[0].min() > 0


@pytest.mark.parametrize(
    "inner",
    [
        lambda y, z: z[..., 0] < y[:, None] - 2,  # Strata do as well.
        lambda y, z: y[:, None] + z[..., 0] * z[..., 1] * z[..., 2] * z[..., 3],
        lambda y, z: y[:, None, None] + z,  # Not numbers.
        lambda y, z: y[:, None] + 0 * z[..., 0],
        lambda y, z: np.sqrt(3 - y)[:, None] + z[..., 0],  # It fails on the pilot's scenarios.
    ],
)
def test_a_pilot_that_finds_nothing_changes_nothing_but_is_paid_for(inner):
    calls = []

    def counted(y, z):
        calls.append(z.shape[0] * z.shape[1])
        return inner(y, z)

    sampler = mlsaa.Nested(lambda z: z, counted, inner_shape=4)
    prepared = prepare(sampler)
    assert prepared.sampler is sampler and not prepared.made
    assert prepared.cost == sum(calls) > 0


def test_a_small_budget_pays_for_no_pilot():
    assert prepare(compounded(), allowance=1e4).cost == 0


def test_it_does_not_hide_a_rare_inner_loss(monkeypatch):
    """Without the everyday noise, a run would stop long before it met the loss."""
    sampler = mlsaa.Nested(lambda z: 0 * z, lambda y, z: z + 30 * (z > 4.3))
    truth, rmse = 30 * stats.norm.sf(4.3), 4e-5
    monkeypatch.setattr(mlsaa.AdaptiveSAA, "_without", frozenset({TAIL}))
    runs = [mlsaa.solve(mlsaa.Mean(), sampler, rmse=rmse, rng=seed) for seed in range(2)]
    assert all(abs(run.value - truth) < 4 * rmse for run in runs)


NOISE = np.random.default_rng(0)
UNFIT = {
    "a rare loss in one of many normals": lambda z: 1000 * (z[..., 1] > 3.7),
    "a rare loss in their sum": lambda z: 1000 * (z.sum(axis=2) < -3.7 * 20**0.5),
    "random numbers of its own": lambda z: 0.01 * NOISE.random(z.shape[:2]),
    "draws in batches of eight": lambda z: z[..., 0].reshape(len(z), -1, 8).reshape(len(z), -1),
}


@pytest.mark.parametrize("name", UNFIT)
def test_there_is_no_control_for(name):
    def made(extra):
        def inner(y, z):
            return y[:, None] + z.sum(axis=2) + extra(z)

        return prepare(mlsaa.Nested(lambda z: z, inner, inner_shape=20)).made

    assert made(lambda z: 0) and not made(UNFIT[name])


def test_the_switch_and_the_explanation():
    problem = examples.nested_loss()
    on, off = (
        mlsaa.solve(problem.objective, problem.sampler, rmse=0.003, rng=0, method=method)
        for method in (None, mlsaa.AdaptiveSAA(control=False))
    )
    assert CONTROL in str(on.explain()) and CONTROL not in str(off.explain())
    assert abs(on.value - problem.value) < 4 * 0.003 and on.cost < off.cost / 4


@pytest.mark.parametrize("budget", [1e4, 6e4])
def test_a_resumed_run_keeps_its_draws_whether_or_not_they_had_a_control(budget, tmp_path):
    question = mlsaa.VaR(0.9), compounded()
    first = mlsaa.solve(*question, budget=budget, rng=0)
    first.save(tmp_path / "first")
    second = mlsaa.solve(*question, budget=2e5, rng=1, resume=mlsaa.load(tmp_path / "first"))
    assert "keep them" in str(second.explain())
    assert (CONTROL in str(second.explain())) == (budget > 1e4)


def test_the_insurer_as_published_meets_the_published_error_on_a_thousandth_of_the_cost():
    problem = examples.life_insurer()
    runs = [mlsaa.solve(problem.objective, problem.sampler, budget=1.7e5, rng=k) for k in range(8)]
    squares = sum((run.value - problem.value) ** 2 for run in runs)
    assert squares < 0.565**2 * stats.chi2.isf(1e-3, len(runs))
