"""Local workers follow joblib's configuration, and none outlives its caller."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import joblib
import numpy as np
import pytest

from mlsaa._parallel import Pool, in_order


def on_workers(function):
    with closing(Pool(2)) as pool:
        return list(in_order(pool.run(function, range(4), [1] * 4, "kind")))


def test_the_same_processes_serve_the_next_run(eager):
    first, second = (set(on_workers(lambda _: os.getpid())) for _ in range(2))
    assert first == second
    assert len(first - {os.getpid()}) == 2


def test_a_limit_on_inner_threads(eager):
    with joblib.parallel_config("loky", inner_max_num_threads=3):
        assert set(on_workers(lambda _: os.environ["OMP_NUM_THREADS"])) == {"3"}


@pytest.mark.parametrize(("most", "shared"), [("1M", True), (None, False)])
def test_a_large_array_is_shared_through_joblibs_folder(eager, tmp_path, most, shared):
    table = np.arange(2.0**18)
    with joblib.parallel_config(temp_folder=str(tmp_path), max_nbytes=most):
        found = on_workers(lambda k: (table[k], len(list(tmp_path.glob("*/*")))))
    assert found == [(k, shared) for k in range(4)]
    assert sys.platform == "win32" or not list(tmp_path.iterdir())


@pytest.mark.parametrize("mode", ["r", "c"])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[2:], np.s_[::-1], np.s_[:, 1:]])
def test_an_array_that_the_user_has_mapped(eager, tmp_path, mode, view):
    np.save(tmp_path / "table.npy", np.arange(24.0).reshape(6, 4))
    table = np.load(tmp_path / "table.npy", mmap_mode=mode)[view]
    if mode == "c":
        table += 1
    assert on_workers(lambda k: table[k].tolist()) == table[:4].tolist()
    if mode == "r" and table.flags.c_contiguous:
        assert set(on_workers(lambda _: Path(table.filename).name)) == {"table.npy"}


def test_threads_share_the_workers(eager):
    def squares(start):
        return on_workers(lambda k: (time.sleep(0.01), (start + k) ** 2)[1])

    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(squares, range(0, 64, 4)))
    assert np.ravel(found).tolist() == [k**2 for k in range(64)]


SCRIPT = """
import os, sys, time
from mlsaa import _parallel

_parallel._pool_started, _parallel._WORTH_SENDING = True, -1
print("main", flush=True)
print(*set(_parallel.spread(lambda _: os.getpid(), range(4), [1] * 4, 2)), flush=True)
if sys.argv[1] != "exit":
    busy = lambda _: (os.write(1, b"busy\\n"), time.sleep(1000))
    list(_parallel.spread(busy, range(2), [1, 1], 2))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It signals a group of processes.")
@pytest.mark.parametrize("end", ["exit", "interrupt", "kill"])
def test_a_script_with_no_main_guard_leaves_no_process(tmp_path, end):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py", end],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        try:
            assert script.stdout.readline() == "main\n"
            assert len(script.stdout.readline().split()) == 2
            if end != "exit":
                assert script.stdout.readline() == script.stdout.readline() == "busy\n"
            if end == "interrupt":
                os.killpg(script.pid, signal.SIGINT)
            elif end == "kill":
                script.kill()
            # The workers have these pipes too, which end only once all have gone.
            out, errors = script.communicate(timeout=60)
        except BaseException:
            os.killpg(script.pid, signal.SIGKILL)
            raise
    assert not out
    assert errors.count("Traceback") == (end == "interrupt")
