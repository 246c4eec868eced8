"""One seed gives the same bits inline, on local processes and on a Dask cluster."""

import os
import platform
import threading
import time
from functools import partial

import joblib
import numpy as np
import pytest

import mlsaa
from mlsaa import _parallel
from mlsaa._seeds import Purpose
from mlsaa._solve import make_job
from mlsaa.interfaces._sampler import Spec
from mlsaa.levels._draws import Recipe
from mlsaa.samplers._approximate import Approximate
from mlsaa.workers import _pace, _tasks

PLAIN = mlsaa.AdaptiveSAA(importance=False, quasi=False)


def put(hook=lambda: None):
    def outcome(path):
        hook()
        return np.maximum(110 - path.terminal, 0)

    return mlsaa.SDE(
        lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, initial=100, horizon=1, outcome=outcome
    )


def bits(sampler, **options):
    best = mlsaa.solve(mlsaa.CVaR(0.95), sampler, rmse=0.06, method=PLAIN, rng=0, **options)
    return best.value, best.x, best.stderr, best.bias, best.cost


@pytest.fixture(scope="module")
def inline():
    return bits(put(), workers=1)


def signer(folder):
    return lambda: (folder / str(os.getpid())).touch()


def others(folder):
    return {int(file.name) for file in folder.iterdir()} - {os.getpid()}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(_parallel, "_WORTH_SENDING", -1)
    monkeypatch.setattr(_parallel, "_pool_started", True)


def test_local_workers(inline, tmp_path, eager):
    assert bits(put(signer(tmp_path)), workers=2) == inline
    assert others(tmp_path)


def test_threads(inline):
    with joblib.parallel_config("threading"):
        assert bits(put(), workers=2) == inline


def test_replications(eager):
    problem = mlsaa.PortfolioCVaR(0.9), mlsaa.Exact(lambda z: z, shape=(4,))
    one, two = (
        mlsaa.replicate(*problem, rmse=0.01, runs=4, truth=0.88, rng=0, workers=k) for k in (1, 2)
    )
    assert np.array_equal(one.values, two.values)


def test_small_jobs_run_inline(tmp_path, monkeypatch):
    monkeypatch.setattr(_pace, "_WORTH_TIMING", 1e3)  # A stalled machine is no long job.
    mlsaa.solve(mlsaa.CVaR(0.95), put(signer(tmp_path)), rmse=0.5, rng=0)
    assert not others(tmp_path)


def test_a_count_follows_joblib(monkeypatch):
    monkeypatch.setattr(joblib._parallel_backends, "cpu_count", lambda: 8)
    assert [_parallel._choose(k)[1] for k in (None, -1, -2, -20, 3)] == [8, 8, 7, 1, 3]
    with joblib.parallel_config(n_jobs=3):
        assert [_parallel._choose(k)[1] for k in (None, -1, 2)] == [3, 8, 2]


@pytest.mark.parametrize("workers", [0, 1.5, "2", True])
def test_a_bad_count_is_refused(workers):
    with pytest.raises((TypeError, ValueError), match="workers"):
        bits(put(), workers=workers)


def test_one_job_asked_of_joblib(inline, tmp_path, eager):
    with joblib.parallel_config(n_jobs=1):
        assert bits(put(signer(tmp_path))) == inline
    assert not others(tmp_path)


@pytest.mark.parametrize("workers", [None, 2])
def test_no_threads_inside_a_users_loop(workers):
    def strangers():
        here = os.getpid(), threading.get_ident()
        seen = _parallel.spread(
            lambda _: (os.getpid(), threading.get_ident()), range(8), [1] * 8, workers
        )
        return [place for place in seen if place[0] == here[0] and place != here]

    assert joblib.Parallel(2)(joblib.delayed(strangers)() for _ in range(2)) == [[], []]


def test_a_callback_may_write_to_a_large_array(inline, tmp_path, eager):
    scratch, sign = np.zeros(2**20), signer(tmp_path)
    assert bits(put(lambda: (scratch.fill(1), sign())), workers=2) == inline
    assert others(tmp_path)


class OnlyHere:
    """It can be pickled, but not unpickled."""

    def __reduce__(self):
        return int, ("only here",)


def at_home(home):
    def check():
        assert os.getpid() == home, "No licence here."

    return check


OBSTACLES = {
    "lock": lambda: threading.Lock().locked,
    "only here": lambda: partial(lambda _: None, OnlyHere()),
    "No licence": lambda: at_home(os.getpid()),
}


@pytest.mark.parametrize("cause", OBSTACLES)
def test_a_callback_that_works_only_inline(inline, eager, cause):
    with joblib.parallel_config(n_jobs=2), pytest.warns(RuntimeWarning, match=cause) as caught:
        assert bits(put(OBSTACLES[cause]())) == inline
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ValueError, match=f"(?s){cause}.*workers=1"):
        bits(put(OBSTACLES[cause]()), workers=2)


@pytest.mark.parametrize("patience", [10.0, 0.0])
def test_a_fault_of_the_model_is_raised_as_it_is(monkeypatch, patience):
    monkeypatch.setattr(_tasks, "_WORTH_REPEATING", patience)
    calls, results = [], []

    def invert(k):
        calls.append(k)
        return 1 / (k - 4)

    with joblib.parallel_config("threading"), pytest.raises(ZeroDivisionError):
        for result in _parallel.spread(invert, range(40), [1] * 40, 2):
            results.append(result)
    assert results == [-1 / 4, -1 / 3, -1 / 2, -1]
    assert calls.count(4) == (2 if patience else 1)


def test_a_failed_draw_names_its_level():
    broken = mlsaa.SDE(lambda t, s: 1 // (t - 0.25) * s, lambda t, s: s, initial=1, horizon=1)
    with pytest.raises(ZeroDivisionError, match="at level 1, in draws 0 to"):
        mlsaa.diagnose(mlsaa.Mean(), broken, draws=100, rng=0)


def slow_models(hook):
    def one(z, level):
        hook(1)
        return z + 2.0**-level

    def draw(level, n, rng):
        hook(n)
        z = rng.standard_normal(n)
        return z + 2.0**-level, z + 2.0 ** (1 - level) if level else None

    cost = {"cost": lambda level: 2**level, "levels": 3}
    return Approximate(one, vectorized=False, **cost), mlsaa.Simulator(draw, **cost)


@pytest.mark.parametrize("which", [0, 1], ids=["Approximate", "Simulator"])
def test_the_first_pilot_of_a_slow_model_is_spread(which, tmp_path):
    def pilot(hook, workers):
        job = make_job(mlsaa.Mean(), slow_models(hook)[which], 0, Purpose.SOLVE, workers)
        steps = []
        job.progress.advance = steps.append
        batch, _ = job.probe(Recipe(Spec(0, False), job.seed), range(64))
        assert len(steps) >= 16
        assert sum(steps) == job.spent == 64
        return batch.sides[0].tolist()

    sign = signer(tmp_path)
    assert pilot(lambda n: (time.sleep(0.01 * n), sign()), 2) == pilot(lambda n: None, 1)
    assert others(tmp_path)


def test_a_tight_budget_gives_one_draw_to_a_task():
    sizes = []
    job = make_job(mlsaa.Mean(), slow_models(sizes.append)[1], 0, Purpose.SOLVE, 1)
    job.budget = 240
    level = job.open(Recipe(Spec(1, True), job.seed), 20)
    assert sizes == [1] * 20
    assert np.array_equal(job.repeat(level, 3).sides[0], level.head.sides[0][:, :3])


@pytest.mark.parametrize(
    ("spent", "tasks", "largest"), [(0, 4, 512), (16_384, 2, 1024), (1e9, 1, 2048)]
)
def test_batches_grow_with_the_work_so_far(spent, tasks, largest):
    sizes = []
    job = make_job(mlsaa.Mean(), slow_models(sizes.append)[1], 0, Purpose.SOLVE, 1)
    job.spent = spent
    job.open(Recipe(Spec(1, True), job.seed), 2048)
    assert sizes == [largest] * tasks


def test_dask(inline, cluster, tmp_path):
    with joblib.parallel_config("dask"):
        assert bits(put(signer(tmp_path))) == inline
    assert others(tmp_path)


def test_dask_with_a_callback_that_cannot_be_pickled(inline, cluster):
    with joblib.parallel_config("dask"), pytest.warns(RuntimeWarning, match="inline"):
        assert bits(put(threading.Lock().locked)) == inline


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Dask tunes only glibc.")
def test_dasks_workers_reuse_freed_memory(cluster):
    def page_faults(_):
        import resource

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            np.ones(2**17)  # 256 pages, which Dask's setting would map afresh each time.
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    with joblib.parallel_config("dask"):
        assert max(_parallel.spread(page_faults, range(2), [1, 1], None)) < 10 * 256


def test_dask_with_a_worker_killed_midway(inline, cluster, tmp_path):
    parent, calls, death = os.getpid(), tmp_path / "calls", tmp_path / "death"

    def die_once():
        if os.getpid() != parent:
            with calls.open("a") as file:
                file.write(".")
            if calls.stat().st_size > 20 and not death.exists():
                death.touch()
                os._exit(1)

    with joblib.parallel_config("dask"):
        assert bits(put(die_once)) == inline
    assert death.exists()
