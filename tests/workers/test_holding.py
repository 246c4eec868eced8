"""Scenarios and bases stay on the workers while they are needed, and no longer."""

import os
import time
import weakref
from collections import Counter
from contextlib import closing, nullcontext

import joblib
import numpy as np
import pytest
from scipy import sparse

import mlsaa
from mlsaa._parallel import Pool, in_order
from mlsaa.interfaces._sample import LocalSample, Part, SpreadSample
from mlsaa.objectives._blocks import Blocks
from mlsaa.objectives._second_stage import SecondStage
from mlsaa.recourse import _solver
from mlsaa.recourse._memory import Memory
from mlsaa.workers import _crew, _dask, _processes
from mlsaa.workers._tasks import Held

OUTCOMES = np.random.default_rng(0).normal(size=(1024, 2))
GOODS = 101  # Too many rows for bunching.
DEMANDS = np.random.default_rng(0).normal(50, 10, (64, GOODS))


@pytest.fixture
def wire(monkeypatch):
    """Each worker that is sent a request, with all its bytes."""
    sent = []
    for kind in (_processes._LocalWorker, _dask._DaskWorker):

        def send(worker, request, send=kind.send):
            parcels = request.bundle, *request.new.values()
            assert not any(parcel.files for parcel in parcels)
            sent.append((worker, b"".join(parcel.data for parcel in parcels)))
            send(worker, request)

        monkeypatch.setattr(kind, "send", send)
    monkeypatch.setattr(_solver, "_MOST", 8)
    return sent


def rows_on(wire, rows):
    return sum(any(row.tobytes() in data for _, data in wire) for row in rows)


def distance(x, z):
    return ((x - z) ** 2).sum(axis=1)


def shortage(demand):
    identity = sparse.eye_array(GOODS)
    return mlsaa.Recourse(np.full(GOODS, 4), identity, identity, lower=demand)


def least_distance(hook=lambda: None, outcomes=OUTCOMES):
    objective = mlsaa.Objective(
        lambda x, z: (hook(), distance(x, z))[1],
        bounds=[(-3, 3)] * outcomes.shape[1],
        gradient=lambda x, z: 2 * (x - z),
        convex=True,
    )
    best = mlsaa.minimize(objective, outcomes)
    return best.value, best.x.tolist(), best.evaluations


def alone(function, *arguments, **options):
    with joblib.parallel_config("loky", n_jobs=1):
        return function(*arguments, **options)


def until(condition):
    for _ in range(3000):
        if condition():
            return True
        time.sleep(0.01)
    return False


def test_a_second_pass_of_f_sends_no_scenarios(backend, wire, monkeypatch):
    monkeypatch.setattr(_crew, "_WORTH_MOVING", np.inf)
    with closing(Pool(2)) as pool:
        blocks = Blocks(SpreadSample([Part(OUTCOMES, np.ones(1024))], pool), 128, 2)
        for x, expected in zip(np.eye(2), (1024, 0), strict=True):
            wire.clear()
            values = blocks.values(lambda x, z: z @ x, None, x)
            assert np.array_equal(values, OUTCOMES @ x)
            assert len({worker for worker, _ in wire}) == 2
            assert rows_on(wire, OUTCOMES) == expected


def passes(sample, between):
    """Solve the programmes at three points, each from the bases of the last."""
    (chunk,) = SecondStage(shortage, GOODS, 1.0).chunks(DEMANDS)
    solver, found = _solver.Solver(sample, Memory()), []
    for stock in (45.0, 50.0, 55.0):
        (planes,) = solver.planes([chunk], np.full(GOODS, stock))
        assert planes.values == pytest.approx(4 * np.maximum(DEMANDS - stock, 0).sum(axis=1))
        found.append([array.tobytes() for array in (*planes, chunk.bases)])
        between(chunk)
    return found


def test_later_passes_of_a_second_stage_send_no_scenarios_or_bases(backend, wire, monkeypatch):
    monkeypatch.setattr(_crew, "_WORTH_MOVING", np.inf)
    counts, bases = [], []

    def count(chunk):
        assert wire
        counts.append((rows_on(wire, chunk.batch.z), rows_on(wire, bases)))
        bases[:] = chunk.bases.copy()
        wire.clear()

    with closing(Pool(2)) as pool:
        found = passes(SpreadSample([], pool), count)
    assert counts == [(64, 0), (0, 0), (0, 0)]
    assert found == passes(LocalSample([]), lambda _: None)


def test_a_search_sends_a_worker_each_scenario_once_at_most(backend, wire):
    """An idle worker takes over blocks from a slow one."""
    with closing(Pool(2)) as pool:
        blocks = Blocks(SpreadSample([Part(OUTCOMES, np.ones(1024))], pool), 128, 2)
        for x in OUTCOMES[1:7] + 1:
            assert np.array_equal(blocks.values(distance, None, x), distance(x, OUTCOMES))
    copies = Counter(
        (w, k) for w, data in wire for k in range(8) if OUTCOMES[128 * k].tobytes() in data
    )
    assert set(copies.values()) == {1}


@pytest.mark.parametrize("loss", ["dies", "forgets"])
def test_lost_bases_are_sent_again(backend, wire, request, loss):
    def lose(_):
        worker = wire[-1][0]
        if backend == "dask" and loss == "dies":
            cluster = request.getfixturevalue("cluster")
            for nanny in cluster.workers.values():
                if nanny.worker_address == worker._address:
                    os.kill(nanny.pid, 9)
        elif backend == "dask":
            worker._shelf = None
        elif loss == "dies":
            worker.process._child.terminate()
        else:
            worker.process.tell((worker._run, None))

    losses = iter([lose])
    with closing(Pool(2)) as pool:
        found = passes(SpreadSample([], pool), lambda chunk: next(losses, id)(chunk))
    assert found == passes(LocalSample([]), lambda _: None)
    assert sum(rows_on([one], DEMANDS) for one in wire) > 64


def test_a_worker_that_dies_in_the_middle_of_a_block(backend, tmp_path):
    home, calls, death = os.getpid(), tmp_path / "calls", tmp_path / "death"

    def die_once():
        if os.getpid() != home:
            with calls.open("a") as file:
                file.write(".")
            if calls.stat().st_size > 12 and not death.exists():
                death.touch()
                os._exit(1)

    assert least_distance(die_once) == alone(least_distance)
    assert death.exists()


def test_a_function_that_kills_every_worker_is_run_here(eager):
    home = os.getpid()
    with joblib.parallel_config(n_jobs=2), pytest.warns(RuntimeWarning, match="died 3 times"):
        found = least_distance(lambda: os.getpid() == home or os._exit(1))
    assert found == alone(least_distance)


def test_a_two_stage_minimum_has_the_same_bits(backend, wire):
    shop = mlsaa.TwoStage(np.ones(GOODS), shortage, bounds=[(0, None)] * 3 + [(55, 55)] * 98)
    demands = np.random.default_rng(0).normal(50, 10, (120, GOODS))
    one, two = alone(mlsaa.minimize, shop, demands), mlsaa.minimize(shop, demands)
    assert (one.value, one.x.tolist(), one.evaluations) == (
        two.value,
        two.x.tolist(),
        two.evaluations,
    )
    assert wire


def test_a_table_stored_by_columns_gives_the_same_bits(backend):
    """NumPy sums along a row in another order if the row is contiguous."""
    table = np.asfortranarray(np.random.default_rng(0).normal(size=(1024, 40)))
    with closing(Pool(2)) as pool:
        blocks = Blocks(SpreadSample([Part(table, np.ones(1024))], pool), 128, 40)
        values = blocks.values(lambda _, z: z.sum(axis=1), None, np.zeros(1))
    assert np.array_equal(values, table.sum(axis=1))


def witness(folder):
    """Return a thing whose copies each keep a file in the folder, for as long as they live."""

    class Witness:
        def __reduce__(self):
            return arrive, (Witness,)

    def arrive(kind):
        copy, file = kind(), folder / f"{os.getpid()}-{os.urandom(4).hex()}"
        file.touch()
        (folder.parent / "arrived").touch()
        weakref.finalize(copy, file.unlink)
        return copy

    folder.mkdir()
    return Witness()


def copies(folder):
    """Count those in processes that still run."""
    psutil = pytest.importorskip("psutil")
    return sum(psutil.pid_exists(int(file.name.split("-")[0])) for file in folder.iterdir())


class Stop(BaseException):
    """An error that nothing recovers from."""


NORMALS = mlsaa.Exact(lambda z: z, shape=2)
VERBS = {
    "minimize": lambda problem: mlsaa.minimize(problem, OUTCOMES),
    "solve": lambda problem: mlsaa.solve(problem, NORMALS, rmse=0.1, rng=0),
    "gap": lambda problem: mlsaa.gap(problem, NORMALS, [1, 1], rmse=0.1, rng=0),
    "diagnose": lambda problem: mlsaa.diagnose(problem, NORMALS, draws=1024, rng=0),
}


@pytest.mark.parametrize(
    ("verb", "error"),
    [*((verb, None) for verb in VERBS), ("solve", Stop), ("minimize", KeyboardInterrupt)],
)
def test_the_workers_hold_nothing_after_a_run(backend, tmp_path, monkeypatch, verb, error):
    thing, collect, pools = witness(tmp_path / "copies"), _crew.Pass._collect, []

    def interrupted(self, worker):
        pools.append(self)  # As a notebook's last traceback would, this keeps everything alive.
        if error and (tmp_path / "arrived").exists() and len(pools) > 8:
            raise error
        return collect(self, worker)

    monkeypatch.setattr(_crew.Pass, "_collect", interrupted)
    problem = mlsaa.Objective(
        lambda x, z: thing and distance(x, z), bounds=[(-3, 3)] * 2, convex=True
    )
    with pytest.raises(error) if error else nullcontext():
        VERBS[verb](problem)
    assert (tmp_path / "arrived").exists()
    assert until(lambda: not copies(tmp_path / "copies"))


def test_what_the_caller_lets_go_of_is_freed_during_a_run(backend, tmp_path):
    thing = witness(tmp_path / "copies")
    with closing(Pool(2)) as pool:
        for _ in range(5):
            tasks = [(Held(thing),), (Held(thing),)]
            assert list(in_order(pool.run(len, tasks, [1, 1], "kind"))) == [1, 1]
            assert copies(tmp_path / "copies") == 2


def test_a_large_block_reaches_its_worker(backend):
    tasks = [(Held(np.full(2**21, k)),) for k in range(3)]
    with closing(Pool(2)) as pool:
        for _ in range(2):
            sums = pool.run(lambda task: task[0].value.sum(), tasks, [1] * 3, "sums")
            assert list(in_order(sums)) == [0, 2**21, 2**22]
