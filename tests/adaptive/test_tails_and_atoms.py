"""Tails without a variance, many ways to fail, atoms that move, and models with habits."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, special, stats

import mlsaa
from benchmarks import study
from benchmarks.crossed import runs as crossed
from benchmarks.crossed.processes import time_behind
from benchmarks.crossed.questions import chance_constraint
from mlsaa.estimation._moments import GROUPS, moments
from mlsaa.estimation._tails import mass_beyond, tail_index
from mlsaa.interfaces._sample import Part

MEAN = mlsaa.Mean()
RUN = {"rng": 0, "workers": 1}


def box(draw):
    return mlsaa.Simulator(lambda level, n, rng: (draw(n, rng), None), cost=lambda _: 1, levels=1)


CAUCHY = mlsaa.Exact(lambda z: stats.cauchy.ppf(special.ndtr(z)))
PLAIN = mlsaa.AdaptiveSAA(importance=False)
ENDLESS = {
    "no variance": (MEAN, box(lambda n, rng: rng.pareto(1.3, n)), None),
    "no mean": (mlsaa.CVaR(0.9), box(lambda n, rng: rng.standard_cauchy(n)), None),
    "on normals": (mlsaa.CVaR(0.9), CAUCHY, None),
    "on plain normals": (MEAN, CAUCHY, PLAIN),
    "a ratio": (MEAN, mlsaa.Exact(lambda z: np.abs(z[:, 0] / z[:, 1]), shape=2), None),
}


@pytest.mark.parametrize("target", [{"budget": 1e5}, {"rmse": 100}, {"rmse": 0.01}], ids=str)
@pytest.mark.parametrize("name", ENDLESS)
def test_an_infinite_mean_or_variance_is_reported(name, target):
    objective, sampler, method = ENDLESS[name]
    with pytest.warns(mlsaa.ConvergenceWarning, match="looks infinite"):
        assert not mlsaa.solve(objective, sampler, method=method, **target, **RUN).converged


@pytest.mark.parametrize(
    ("objective", "sampler", "truth"),
    [
        (MEAN, box(lambda n, rng: rng.standard_t(2.6, n)), 0),
        (MEAN, box(lambda n, rng: rng.lognormal(-0.72, 1.2, n)), 1),
        (MEAN, box(lambda n, rng: rng.normal(size=n) + 50 * (rng.random(n) < 1e-3)), 0.05),
        (MEAN, mlsaa.Exact(lambda z: special.ndtr(-z) ** (-1 / 1.5)), 3),  # The proposal tames it.
        (mlsaa.VaR(0.75), CAUCHY, 1),
    ],
)
def test_a_heavy_tail_that_can_be_estimated_is_not(objective, sampler, truth):
    best = mlsaa.solve(objective, sampler, rmse=0.01, **RUN)
    assert best.converged and best.value == pytest.approx(truth, abs=0.04)


def test_the_tail_index_and_the_mass_beyond_a_strip():
    quantiles = (np.arange(2**16) + 0.5) / 2**16
    assert tail_index(1e3 * quantiles ** (-1 / 1.25)) == pytest.approx(1.25, rel=0.03)
    assert tail_index(quantiles ** (-1 / 2.2)) is None
    t = np.linspace(7, 7.5, 8)
    assert mass_beyond(t, np.exp(-2 * t), 0.5) == pytest.approx(1 / (np.e - 1))
    assert mass_beyond(t, t, 0.5) == np.inf


def test_many_ways_to_fail():
    parts, runs = 20, 24
    worst = mlsaa.Exact(lambda z: (z[:, :1] + z[:, 1:]).max(axis=1) > 5.6, shape=parts + 1)
    truth = integrate.quad(
        lambda t: stats.norm.pdf(t) * (1 - special.ndtr(5.6 - t) ** parts), -9, 9
    )
    rmse = truth[0] / 10
    found = mlsaa.replicate(MEAN, worst, rmse=rmse, runs=runs, truth=truth[0], **RUN)
    assert found.rmse <= rmse * np.sqrt(stats.chi2.isf(1e-3, runs) / runs)


@pytest.mark.parametrize(("confidence", "halvings"), [(0.9, 4), (0.5, 2)])
def test_a_quantile_on_an_atom_that_moves_with_the_step(confidence, halvings):
    balance = mlsaa.SDE(
        lambda t, s: s,
        lambda t, s: 0,
        initial=1,
        horizon=1,
        jump_rate=2,
        jump=lambda t, s, z: -s / 2,
        outcome=lambda path: -path.terminal,
    )
    assert stats.poisson.ppf(confidence, 2) == halvings
    best = mlsaa.solve(mlsaa.VaR(confidence), balance, rmse=0.005, **RUN)
    assert best.converged and best.value == pytest.approx(-np.e / 2**halvings, abs=0.02)


def test_one_heavy_correction_is_not_taken_for_an_atom():
    losses = stats.norm.ppf((np.arange(4096) + 0.5) / 4096)
    parts = [
        Part(losses, np.full(4096, 1 / 4096)),
        Part(np.array([1.9]), np.array([0.2])),
        Part(np.array([2.1]), np.array([-0.2])),
    ]
    var, sample = mlsaa.VaR(0.99), SimpleNamespace(parts=parts)
    trapped = var.minimize_sample(sample, None).point
    assert trapped.thresholds[0] == 1.9  # The law's quantile is 2.33.

    def margin(indicator):
        return 2 * abs(sum(part.weights @ indicator(part.outcomes) for part in parts[1:])) + 0.002

    point = var.calibrate_point(trapped, sample, margin)
    fine, coarse = var.values_at(point, np.array([1.9, 2.1]))
    assert 0.2 * abs(fine - coarse) > stats.norm.ppf(0.99) - 1.9


def test_a_level_whose_only_events_were_folded_has_a_gain():
    assert moments(np.zeros(64), False, beyond=np.eye(GROUPS)[0], n=1024).gain == 1


def test_a_far_quantile_of_a_heavy_tail_has_no_gap():
    lomax = box(lambda n, rng: rng.pareto(1.5, n))
    found = mlsaa.replicate(mlsaa.VaR(0.999), lomax, rmse=6, runs=20, truth=99, **RUN)
    assert found.rmse <= 6 * np.sqrt(stats.chi2.isf(1e-3, 20) / 20)  # And none has warned.


def test_a_simulator_that_ignores_rng_is_caught():
    with pytest.raises(ValueError, match="ignores rng"):
        mlsaa.solve(MEAN, box(lambda n, _: np.random.default_rng(1).random(n)), rmse=0.1, **RUN)
    own = np.random.default_rng(1)
    with pytest.warns(UserWarning, match="ignores rng"):
        mlsaa.solve(MEAN, box(lambda n, _: own.random(n)), rmse=0.1, **RUN)


@pytest.mark.filterwarnings("error")
def test_a_simulator_may_spawn_its_generators():
    best = mlsaa.solve(MEAN, box(lambda n, rng: rng.spawn(1)[0].random(n)), rmse=0.01, **RUN)
    assert best.value == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("edge", [4.4, 5.0, 7.0])
@pytest.mark.parametrize("kind", [RuntimeError, KeyError])
def test_our_probes_never_kill_a_model_that_raises_far_out(edge, kind):
    def model(z, level):
        if np.any(z < -edge):
            raise kind("The solver diverged.")
        return z * z * (1 + 0.1 / 4**level)

    best = mlsaa.solve(MEAN, mlsaa.Approximate(model, cost=lambda k: 2**k), rmse=0.05, **RUN)
    assert best.converged and best.value == pytest.approx(1, abs=0.2)


def test_a_multiplier_at_a_coarse_levels_atom_does_not_pass_for_an_answer():
    """On one step, the time that a motion spends below 0 is all or nothing."""
    label = "time behind (held out), constraint"  # It only seeds the draws that meet the atom.
    rng = study.streams(label, 2031, 5)[0]
    case = chance_constraint(time_behind(rng), rng)
    ending, run = crossed.attempt(label, case, 2031, 5, cap=120)
    assert ending == "right" and abs(run.error) < 4


def test_a_tail_that_only_finer_levels_reach_is_sampled_there():
    """Level 0 is constant. Above it, an atom at 1 hides a loss of 3 that has a chance of 0.002."""

    def draw(level, n, rng):
        loss = 1 + 2.0 * (rng.random(n) < 0.002)
        return loss * (level > 0), loss * (level > 1) if level else None

    box = mlsaa.Simulator(draw, cost=lambda level: 2**level, levels=2)
    for seed in range(6):
        best = mlsaa.solve(mlsaa.CVaR(0.995), box, rmse=0.08, rng=seed, workers=1)
        assert best.value == pytest.approx(1 + 2 * 0.002 / 0.005, abs=4 * 0.08)


def test_a_rare_step_above_small_noise_is_no_power_tail():
    terms = np.random.default_rng(0).normal(size=2**14) / 1e6
    terms[:200] += 1
    assert tail_index(terms) is None


def test_a_quantile_on_an_atom_is_clear_of_the_next_by_more_than_two_standard_errors():
    """At a margin of 2, a run that stops on the wrong atom is off by 20 times the rmse."""
    law, hair = stats.poisson(5), 0.007
    runs = [
        mlsaa.solve(
            mlsaa.VaR(law.cdf(7) + hair), box(lambda n, rng: rng.poisson(5, n)), rmse=0.05, rng=k
        )
        for k in range(30)
    ]
    assert {best.value for best in runs} == {8}
    needed = 3.5**2 * law.sf(7) * law.cdf(7) / hair**2  # For `hair` to be 3.5 standard errors.
    assert np.quantile([best.levels[0].n for best in runs], 0.25) > needed / 2
