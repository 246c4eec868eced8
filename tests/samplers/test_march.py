"""Steps that are taken many at a time, in Python or in one kernel, are those taken one by one."""

from unittest import mock

import numba
import numpy as np
import pytest

import mlsaa
from mlsaa import _jit
from mlsaa.interfaces._sampler import Request, Spec
from mlsaa.levels._draws import Recipe, draw_whole
from mlsaa.samplers import _march, _stepper

SEED = np.random.SeedSequence(0)
RATES = np.array([0.5, -1.0])


def everything(path):
    return np.column_stack([path.terminal, path.average, path.minimum, path.maximum])


MODELS = {
    "scalar": (lambda t, s: np.sin(9 * t) - s**3, lambda t, s: 1, {"initial": 1}),
    "dates": (
        lambda t, s: s,
        lambda t, s: (t * s).astype(np.float32),
        {"initial": 1, "times": [0.2, 0.9], "outcome": lambda path: path.observed},
    ),
    "system": (
        lambda t, s: RATES,
        lambda t, s: np.column_stack((np.cos(s[:, 1]), s[:, 0])),
        {"initial": [1, 2], "correlation": [[1, 0.5], [0.5, 1]], "refinement": 3},
    ),
}


@pytest.fixture(autouse=True)
def compiling(monkeypatch):
    monkeypatch.setattr(_jit, "_allowance", 0.0)


def draws(drift, diffusion, options, n=50, quasi=True):
    sde = mlsaa.SDE(drift, diffusion, horizon=1, steps=300, **{"outcome": everything} | options)
    batch = draw_whole(sde, Recipe(Spec(1, True, quasi=quasi), SEED), range(n))
    return [side.tobytes() for side in batch.sides]


@pytest.mark.parametrize(("n", "quasi"), [(1, False), (50, False), (50, True)])
@pytest.mark.parametrize("name", MODELS)
def test_in_python_the_bits_are_the_same(name, n, quasi):
    with mock.patch.object(_stepper, "march", wraps=_march.march) as march:
        together = draws(*MODELS[name], n, quasi)
    assert march.called
    with mock.patch.object(_stepper, "_SMALL_STATE", 0):
        assert draws(*MODELS[name], n, quasi) == together


@pytest.mark.parametrize("name", MODELS)
def test_in_one_kernel_the_bits_are_the_same(name, monkeypatch):
    *callbacks, options = MODELS[name]
    compiled = [numba.njit(fastmath=True)(one) for one in callbacks]
    with mock.patch.object(_stepper, "_SMALL_STATE", 0):
        apart = draws(*compiled, options)
    monkeypatch.setattr(_march, "_WORTH_ENTERING", 0)
    monkeypatch.setattr(_march, "_in_python", None)
    assert draws(*compiled, options) == apart


def test_a_short_process_compiles_no_kernel(monkeypatch):
    monkeypatch.setattr(_jit, "_allowance", np.inf)
    monkeypatch.setattr(_march, "_kernel", None)
    same = numba.njit(lambda t, s: s)
    draws(same, same, {"initial": 1})


def fails_late(t, s):
    if t > 0.9:
        raise ArithmeticError("late")
    return s


@pytest.mark.parametrize("compile", [numba.njit, lambda function: function])
@pytest.mark.parametrize(
    ("drift", "kind", "words"),
    [
        (fails_late, ArithmeticError, "late"),
        (lambda t, s: s[: 3 if t > 0.9 else len(s)], ValueError, "drift returned shape"),
        (lambda t, s: 1j, TypeError, "must be real"),
    ],
)
def test_errors_are_still_explained(compile, drift, kind, words):
    callbacks = compile(drift), compile(lambda t, s: 1.0)
    for _ in range(2):  # Numba has compiled both by the second time.
        with pytest.raises(kind, match=words):
            draws(*callbacks, {"initial": 1})


def test_a_state_cannot_be_changed():
    with pytest.raises(ValueError, match="changes its argument"):
        draws(lambda t, s: s.__imul__(2), lambda t, s: 1, {"initial": [1, 2]})


@pytest.mark.parametrize(
    ("drift", "scanned"), [(lambda t, s: -s, False), (lambda t, s: -t * s, True)]
)
def test_a_numba_function_is_scanned_only_if_it_reads_the_time(drift, scanned):
    sde = mlsaa.SDE(numba.njit(drift), lambda t, s: 1, initial=1, horizon=1)
    made = sde.prepare_levels(Request(SEED)).made
    assert ("time scan" in [one.name for one in made]) == scanned
