"""A worker that runs another model than the caller's is found out."""

import importlib
import sys

import numpy as np
import pytest

import mlsaa
from mlsaa import _parallel
from mlsaa.workers._agreement import agree
from mlsaa.workers._processes import stop_all

MODEL = """
SHIFT = 0.0

def outcome(z):
    return z + SHIFT

def cost(x, z):
    return (x[0] - z - SHIFT) ** 2
"""


@pytest.fixture
def model(tmp_path, monkeypatch, eager):
    """A module whose global was changed after its import, on two cores."""
    (tmp_path / "swept_model.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_parallel.Pool, "_repays", lambda *_: True)
    monkeypatch.setattr(_parallel.joblib.parallel.LokyBackend, "effective_n_jobs", lambda *_: 2)
    stop_all()  # New workers get this path.
    module = importlib.import_module("swept_model")
    module.SHIFT = 5.0
    yield module
    del sys.modules["swept_model"]


def solvers(model):
    fit = mlsaa.Objective(model.cost, bounds=[(-9, 9)])
    return {
        "draws": lambda **k: (
            mlsaa.solve(mlsaa.Mean(), mlsaa.Exact(model.outcome), budget=5e6, rng=0, **k).value
        ),
        "f": lambda **k: mlsaa.solve(fit, mlsaa.Exact(lambda z: z), budget=2e4, rng=0, **k).x[0],
    }


@pytest.mark.parametrize("part", ["draws", "f"])
def test_a_changed_global_gives_the_right_answer_and_a_warning(model, part):
    solve = solvers(model)[part]
    with pytest.warns(RuntimeWarning, match="other numbers on a worker"):
        found = solve()
    assert found == solve(workers=1) == pytest.approx(5, abs=0.01)
    with pytest.raises(ValueError, match=r"functools\.partial"):
        solve(workers=2)


def test_without_the_check_it_is_wrong_in_silence(model, monkeypatch):
    monkeypatch.setattr(_parallel, "agree", lambda *_: True)
    assert solvers(model)["draws"]() < 4.5


def test_rounding_and_infinities_agree_and_other_numbers_do_not():
    ours = [np.array([1e6, 0, np.inf, np.nan]), (2.0, "text")]
    assert agree(ours, [ours[0] + 1e-3, (2.0 + 1e-9, "text")])
    assert not agree(ours, [ours[0] + 100, ours[1]])
    assert not agree(ours, [ours[0], (2.1, "text")])
    assert not agree(ours, [ours[0][:3], ours[1]])
