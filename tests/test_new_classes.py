"""A class of its own is all that a new sampler or a new objective needs."""

import math

import numpy as np
import pytest

import mlsaa
from mlsaa import _checks
from mlsaa.objectives._base import BaseObjective, Optimum
from mlsaa.samplers._base import BaseSampler


class Compounded(BaseSampler):
    """The growth exp(r) at a rate r ~ N(0, 1/4), compounded 2**level times."""

    _drivers = 1

    def __repr__(self):
        return "Compounded()"

    def _draw(self, spec, normals):
        rate, periods = normals.array(()) / 2, 2**spec.level
        fine = [(1 + rate / periods) ** periods]
        return fine, [(1 + 2 * rate / periods) ** (periods // 2)] if spec.coupled else []

    def _cost(self, spec):
        return 2.0**spec.level * (1.5 if spec.coupled else 1)

    def _step(self, level):
        return 2.0**-level


class Square(BaseObjective):
    """The mean squared distance from a fixed centre, with nothing to decide."""

    _minimizes = False

    def __repr__(self):
        return f"{type(self).__name__}()"

    def _check(self, outcomes):
        if outcomes.ndim != 1:
            raise ValueError(f"{self} needs shape (n,), but got {outcomes.shape}.")

    def _values(self, point, outcomes):
        return outcomes**2

    def _minimize(self, parts, previous=None):
        return Optimum(np.empty(0), self._total(np.empty(0), parts))

    def _present(self, point):
        return None, None

    def _candidate(self, x):
        raise ValueError(f"{self} has no decision, and so no gap.")


class Spread(Square):
    """The same from the best centre x: the variance, at the mean."""

    _minimizes = True

    def _values(self, point, outcomes):
        return (outcomes - point[0]) ** 2

    def _minimize(self, parts, previous=None):
        point = np.array([sum(np.sum(weights * outcomes) for outcomes, weights in parts)])
        return Optimum(point, self._total(point, parts))

    def _present(self, point):
        return float(point[0]), None

    def _candidate(self, x):
        return np.array([_checks.number("x", x)])

    def _extent(self, point, j):
        return -math.inf, math.inf

    def _held(self, parts, best, j, value):
        return Optimum(np.array([value]), self._total(np.array([value]), parts))


MEAN, SQUARE = math.exp(1 / 8), math.exp(1 / 2)
LOGNORMAL = mlsaa.Exact(lambda z: np.exp(z / 2))
RUN = {"rng": 0, "workers": 1}


@pytest.mark.parametrize(
    "objective, sampler, truth",
    [
        (mlsaa.Mean(), Compounded(), MEAN),
        (Square(), LOGNORMAL, SQUARE),
        (Spread(), LOGNORMAL, SQUARE - MEAN**2),
        (Spread(), Compounded(), SQUARE - MEAN**2),
    ],
    ids=repr,
)
def test_it_is_solved_saved_and_resumed(objective, sampler, truth, tmp_path):
    rough = mlsaa.solve(objective, sampler, rmse=0.02, checkpoint=tmp_path / "run", **RUN)
    again = mlsaa.solve(objective, sampler, rmse=0.02, checkpoint=tmp_path / "run", **RUN)
    assert again.value == rough.value == pytest.approx(truth, abs=4 * 0.02)
    rough.save(path := tmp_path / "rough.npz")
    best = mlsaa.solve(objective, sampler, rmse=0.002, resume=mlsaa.load(path), **RUN)
    assert best.converged and best.value == pytest.approx(truth, abs=4 * 0.002)
    assert "keep them" in [step.action for step in best.history]


def test_the_new_levels_are_consistent():
    assert mlsaa.diagnose(mlsaa.Mean(), Compounded(), levels=4, draws=2000, **RUN).consistent


def test_the_new_decision_has_a_gap_and_an_error():
    gap = mlsaa.gap(Spread(), LOGNORMAL, MEAN + 0.5, rmse=0.005, **RUN)
    assert gap.value == pytest.approx(0.25, abs=4 * 0.005)
    best = mlsaa.solve(Spread(), LOGNORMAL, x_rmse=0.005, **RUN)
    assert best.x == pytest.approx(MEAN, abs=4 * 0.005)
