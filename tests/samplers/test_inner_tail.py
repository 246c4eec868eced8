"""The search for rare losses among inner draws, and the partners that are aimed at them."""

import numpy as np
import pytest
from scipy import stats

import mlsaa
from mlsaa import examples
from mlsaa._types import altered
from mlsaa.interfaces._sampler import Request, Spec
from mlsaa.samplers._inner_preparation import CONTROL, TAIL
from mlsaa.samplers._inner_probe import PROBE_DRAWS
from mlsaa.samplers._inner_tail import Tail
from tests.interfaces.contracts import check_sampler, draw

sf = stats.norm.sf
SLANT = np.cos(np.arange(20)) / np.linalg.norm(np.cos(np.arange(20)))
LOSSES = {  # The inner normals, how many losses a draw has, and their mean number.
    "one normal": (1, lambda z: z[..., 0] > 3.7, sf(3.7)),
    "a plane": (20, lambda z: z @ SLANT < -3.9, sf(3.9)),
    "each normal": (10, lambda z: (z > 4.2).sum(axis=2), 10 * sf(4.2)),
    "a corner": (4, lambda z: (z[..., 0] > 2.4) & (z[..., 2] < -2.4), sf(2.4) ** 2),
    "a strip": (2, lambda z: abs(z[..., 1] - 3.9) < 0.2, sf(3.7) - sf(4.1)),
    "a sphere": (10, lambda z: (z * z).sum(axis=2) > 36, stats.chi2.sf(36, 10)),
}


def model(name="one normal", **options):
    """Return a sampler whose conditional mean is a standard normal plus 0.1."""
    width, count, mean = LOSSES[name]

    def inner(y, z):
        return y[:, None] + z[..., -1] + 0.1 / mean * count(z)

    return mlsaa.Nested(lambda z: z, inner, inner_shape=width, **options)


def prepare(sampler, **options):
    return sampler.prepare_levels(Request(np.random.SeedSequence(0), **options))


def assert_meets(objective, sampler, truth, rmse=0.01):
    runs = [mlsaa.solve(objective, sampler, rmse=rmse, rng=seed, workers=1) for seed in range(3)]
    assert sum((run.value - truth) ** 2 for run in runs) < rmse**2 * stats.chi2.isf(1e-4, 3)
    assert max(run.cost for run in runs) < 1e6  # Plain draws would take about that many.


@pytest.mark.parametrize("name", LOSSES)
def test_a_mean_includes_a_rare_loss_in(name):
    assert_meets(mlsaa.Mean(), model(name), 0.1)


def test_so_does_each_scenarios_mean():
    assert_meets(mlsaa.VaR(0.9), model(), 0.1 + stats.norm.ppf(0.9))


def test_so_does_one_component_of_vector_draws():
    def inner(y, z):
        return np.stack([1e6 * z, y[:, None] + z + 1000 * (z > 3.7)], axis=2)

    sampler = mlsaa.Nested(lambda z: z, inner, outcome=lambda y, mean: mean[:, 1])
    assert_meets(mlsaa.Mean(), sampler, 1000 * sf(3.7))


def paths():
    def inner(y, z):
        end = z.sum(axis=2) / np.sqrt(z.shape[2])
        return y[:, None] + end + 1000 * (end > 3.7)

    return mlsaa.Nested(lambda z: z, inner, inner_steps=2, refinement=2)


def test_so_does_a_mean_over_inner_paths():
    assert_meets(mlsaa.Mean(), paths(), 1000 * sf(3.7))


@pytest.mark.parametrize("quasi", [False, True])
def test_a_poor_aim_keeps_the_mean(quasi):
    tail = Tail(
        np.array([[2, 0], [0, -1.0], [0, 0]]), np.array([1, 1, 3.0]), np.r_[6, 3, 1] / 10, 3
    )
    sampler = mlsaa.Nested(
        lambda z: z, lambda y, z: np.exp(z[..., 0]) + z[..., 1] ** 2, inner_shape=3
    )
    (means,) = draw(altered(sampler, _tail=tail), Spec(2, False, quasi=quasi))
    assert abs(means.mean() - np.exp(0.5) - 1) < 4 * stats.sem(means, axis=None)


@pytest.mark.filterwarnings("ignore:.*start afresh")
@pytest.mark.parametrize("sampler", [model("a corner"), paths()])
def test_paired_levels_telescope_and_all_draws_are_paid_for(sampler):
    check_sampler(sampler)
    work = []

    def counted(y, z):
        work.append(z.size / sampler._width)
        return sampler._inner(y, z)

    prepared = prepare(altered(sampler, _inner=counted))
    assert prepared.sampler._tail and prepared.cost == sum(work)
    fine, _ = draw(prepared.sampler, spec := Spec(1, True, True))
    assert sum(work) - prepared.cost == fine.size * prepared.sampler.draw_cost(spec)


@pytest.mark.parametrize("problem", [examples.nested_loss(), examples.life_insurer()])
def test_a_smooth_model_keeps_its_control_and_pays_little(problem):
    prepared, plain = prepare(problem.sampler), prepare(problem.sampler, without={TAIL})
    assert [one.name for one in prepared.made] == [TAIL, CONTROL] and not prepared.sampler._tail
    assert prepared.cost - plain.cost < 2 * PROBE_DRAWS


def test_partners_stay_where_the_model_is_finite():
    def inner(y, z):
        return y[:, None] + z + 1000 * (z > 3.7) + 0 * np.log(5 - z)

    assert prepare(mlsaa.Nested(lambda z: z, inner)).sampler._tail.reach < 5


MANY = mlsaa.Nested(lambda z: z, lambda y, z: (z > 4.5).sum(axis=2), inner_shape=40)
CENTRED = mlsaa.Nested(lambda z: z, lambda y, z: z - z.mean(axis=1)[:, None] + 1000 * (z > 3.7))


@pytest.mark.parametrize(
    ("sampler", "options", "reason"),
    [
        (model(average=False), {}, "average=False"),
        (CENTRED, {}, "its own normals"),
        (model(), {"earlier": frozenset()}, "start afresh"),
        (MANY, {"allowance": 3500}, "budget is too small"),
    ],
)
def test_it_warns_of_a_loss_that_it_cannot_aim_at(sampler, options, reason):
    with pytest.warns(UserWarning, match=reason):
        prepared = prepare(sampler, **options)
    assert not prepared.sampler._tail and prepared.cost <= options.get("allowance", np.inf)


def test_paired_draws_are_resumed(tmp_path):
    mlsaa.solve(mlsaa.Mean(), model(), rmse=0.02, rng=0).save(tmp_path / "first")
    best = mlsaa.solve(mlsaa.Mean(), model(), rmse=0.004, resume=mlsaa.load(tmp_path / "first"))
    assert "keep them" in str(best.explain()) and abs(best.value - 0.1) < 5 * 0.004
