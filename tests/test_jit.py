import importlib
import math
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlsaa
from mlsaa import _jit, examples
from mlsaa.normals._bridge import increments
from mlsaa.normals._inverse import to_normal
from mlsaa.normals._sobol import PERIOD, sobol_normals
from mlsaa.normals._stream import Stream
from mlsaa.optimizers._kinks import _bracket

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32).map(np.random.SeedSequence)

SOURCE = """
from mlsaa._jit import kernel

@kernel
def divide(a, b):
    return a / b
"""


def test_the_disk_cache_follows_the_compile_options(tmp_path, monkeypatch):
    (tmp_path / "cached_kernel.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)

    def divide():
        monkeypatch.delitem(sys.modules, "cached_kernel", raising=False)
        return importlib.import_module("cached_kernel").divide

    assert divide()(1.0, 0.0) == float("inf")
    again = divide()
    again(1.0, 0.0)
    assert again.compiled().stats.cache_hits
    monkeypatch.setitem(_jit._OPTIONS, "error_model", "python")
    with pytest.raises(ZeroDivisionError):
        divide()(1.0, 0.0)


def assert_same_bits(compute):
    """``compute`` returns a list of arrays, which must not depend on what has been compiled."""
    results = []
    for allowance in (math.inf, 0.0):
        with mock.patch.object(_jit, "_allowance", allowance):
            results.append([np.asarray(array).tobytes() for array in compute()])
    assert results[0] == results[1]


@quick
@given(seeds, st.lists(st.integers(0, 1500), max_size=4))
def test_a_stream_can_be_compiled_between_any_two_calls(seed, sizes):
    def draw(stream):
        return [stream.normal(size, scale=0.3) for size in sizes] + [stream.state]

    assert_same_bits(lambda: draw(Stream(seed)))


@quick
@given(st.lists(st.floats(0, 1), max_size=20))
def test_quantiles_agree_to_the_ends_of_the_interval(uniforms):
    def convert():
        values = np.array([*uniforms, 0.5, 2.0**-53, 1 - 2.0**-53])
        to_normal(values, 1.7)
        return [values]

    assert_same_bits(convert)


@quick
@given(seeds, st.integers(1, 64), st.integers(0, 3 * PERIOD), st.integers(1, 200))
def test_sobol_points_agree(seed, dimensions, start, count):
    assert_same_bits(lambda: [sobol_normals(seed, dimensions, start, count)])


@quick
@given(seeds, st.integers(0, 12), st.integers(1, 3), st.integers(1, 9), st.booleans())
def test_bridges_agree(seed, pieces, d, n, uneven):
    factor, clock = np.linalg.cholesky(np.eye(d) + 0.3), np.sqrt if uneven else None

    def build(stream):
        return list(increments(stream.normal(pieces * d, n), stream, (3, 4), d, 0.1, factor, clock))

    assert_same_bits(lambda: build(Stream(seed)))


@quick
@given(seeds, st.integers(0, 3), st.floats(0.01, 0.99))
def test_brackets_agree_with_ties_outliers_and_negative_weights(seed, digits, tail):
    rng = np.random.default_rng(seed)
    losses, weights = rng.standard_cauchy(2000).round(digits), rng.normal(1, 2, 2000)
    assert_same_bits(lambda: _bracket(losses, weights / weights.sum(), tail))


def test_solves_agree_and_reach_every_stand_in():
    stocks = {"drift": lambda t, s: 0.05 * s, "initial": [1.0, 2.0], "horizon": 1}
    stocks["outcome"] = lambda path: path.terminal.sum(axis=1)
    loadings = np.array([[0.2, 0.1, 0.0], [0.0, 0.1, 0.3]])
    samplers = [
        examples.short_put("milstein").sampler,
        mlsaa.SDE(lambda t, s: -(s**3), lambda t, s: s, initial=1, horizon=1, scheme="exponential"),
        mlsaa.SDE(
            lambda t, s: -s,
            lambda t, s: 1,
            initial=0,
            horizon=1,
            outcome=lambda path: path.average,
            scheme="euler",
        ),
        mlsaa.SDE(diffusion=lambda t, s: 0.2 * s, correlation=[[1, 0.3], [0.3, 1]], **stocks),
        mlsaa.SDE(diffusion=lambda t, s: s[:, :, None] * loadings, motions=3, **stocks),
        mlsaa.Distribution([stats.gamma(2), stats.poisson(20)], lambda draws: draws.sum(axis=1)),
    ]

    def solve():
        found = [
            mlsaa.solve(mlsaa.CVaR(0.9), sampler, budget=10**5, rng=0, workers=1)
            for sampler in samplers
        ]
        return [[best.value, best.x, best.stderr, best.bias] for best in found]

    modules = [module for name, module in sys.modules.items() if name.startswith("mlsaa.")]
    kernels = {f for module in modules for f in vars(module).values() if is_two_fold(f)}
    before = {f: sum(f.compiled.cache_info()[:2]) for f in kernels}
    assert_same_bits(solve)
    assert kernels
    assert [f for f in kernels if sum(f.compiled.cache_info()[:2]) == before[f]] == []


def is_two_fold(thing):
    return isinstance(thing, type(is_two_fold)) and "stand_in" in vars(thing)


def test_stand_ins_give_way_once_they_have_used_their_allowance(monkeypatch):
    ticks = iter(range(100))
    monkeypatch.setattr(_jit, "time", mock.Mock(perf_counter=lambda: next(ticks)))
    monkeypatch.setattr(_jit, "_compile", lambda function: function)
    monkeypatch.setattr(_jit, "_allowance", 2.5)
    monkeypatch.setattr(_jit, "_spent", 0.0)
    which = _jit.kernel_after(lambda: "NumPy")(lambda: "compiled")
    assert [which() for _ in range(5)] == ["NumPy"] * 3 + ["compiled"] * 2
    assert _jit.clock() == 6 - 3


@pytest.mark.parametrize(("setting", "loaded"), [("0", "False"), ("1", "True")])
def test_a_small_solve_loads_numba_only_if_asked(setting, loaded):
    script = """
import sys, time
time.perf_counter = lambda: 0.0  # However busy the machine is.from scipy import stats

import mlsaa
stock = mlsaa.SDE(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, initial=100, horizon=1)
mlsaa.solve(mlsaa.CVaR(0.95), stock, rmse=0.1, rng=0, workers=1)
print("numba" in sys.modules)
"""
    environment = os.environ | {"MLSAA_COMPILE": setting}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.strip() == loaded
