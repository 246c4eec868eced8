"""A checkpoint's draws outlive changes to the target, the plan, the classes and the release."""

import dataclasses
import itertools
import json
import lzma
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.lib import introspect
from scipy import stats

import mlsaa
from mlsaa.adaptive import _opening, _run
from mlsaa.adaptive._resume import _SAVED
from mlsaa.checkpoints import _ledger, _streams
from mlsaa.checkpoints._journal import Checkpoint
from mlsaa.methods._records import DRAWS
from mlsaa.storage._schema import SCHEMA
from tests.release import costly
from tests.release.problems import PLAIN

FOLDER = Path(__file__).parents[1] / "release" / "88b9680"
FACTS = json.loads((FOLDER / "facts.json").read_text(encoding="utf-8"))


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(_ledger, "_SKIPPED", 0)  # These tasks are too quick to be recorded,
    monkeypatch.setattr(_ledger, "_RECHECKED", 0)  # and would all be rechecked.
    return tmp_path / "run.db"


def calls(name, **options):
    """Solve, check the answer, and return the number of draws that the model made."""
    made, (*_, rmse, truth) = itertools.count(), costly.CUT[name]
    best = costly.solve(name, lambda: next(made), **options)
    assert best.converged
    assert best.value == pytest.approx(truth, abs=4 * options.get("rmse", rmse))
    return next(made)


def cut_off(name, path, before):
    made = itertools.count()
    with suppress(ZeroDivisionError):
        costly.solve(name, lambda: 1 / (next(made) < before), checkpoint=path)


def released_checkpoint(name):
    """Version 1 names a stream by its proposal's bits, and those of exp depend on the CPU."""
    (used,) = introspect.opt_func_info("^exp$", "float64")["exp"].values()
    wide = name == "mesh" and any(word in used["current"] for word in ("AVX512", "V4"))
    return FOLDER / f"{name}{'-avx512' * wide}.db.xz"


def next_release(monkeypatch):
    """Plant a field, other reprs, other sample sizes and other names for the streams."""

    class Wider(NamedTuple):
        level: int
        coupled: bool
        antithetic: bool = False
        quasi: bool = False
        planted: int = 0

    kinds = DRAWS._kinds | {Wider: "Spec"}
    for codec in (DRAWS, _SAVED):
        monkeypatch.setitem(codec.classes, "Spec", Wider)
        monkeypatch.setattr(codec, "_kinds", codec._kinds | kinds)
    monkeypatch.setattr(_run, "Spec", Wider)
    for kind in (mlsaa.Mean, mlsaa.CVaR, mlsaa.Simulator, mlsaa.Approximate):
        monkeypatch.setattr(kind, "__repr__", lambda self: "<planted>")
    monkeypatch.setattr(_opening, "CORRECTION_DRAWS", 48)
    monkeypatch.setattr(_opening, "_CHEAP_WORK", 512)
    child = _run.child
    monkeypatch.setattr(_run, "child", lambda seed, *key: child(seed, 7, *key))


@pytest.mark.parametrize("planted", [False, True], ids=["as it is", "changed"])
@pytest.mark.parametrize("release", ["88b9680", "this"])
@pytest.mark.parametrize("name", costly.CUT)
def test_a_later_release_goes_on_from_the_draws(name, release, planted, path, monkeypatch):
    before = FACTS[name]["calls before the cut"]
    if release == "this":
        cut_off(name, path, before)
    else:
        path.write_bytes(lzma.decompress(released_checkpoint(name).read_bytes()))
        monkeypatch.setattr(_streams, "_ALWAYS_TRIED", 2**16)  # These draws took no time.
    if planted:
        next_release(monkeypatch)
    read, get, spare = [], _ledger.Ledger.get, {}

    def counting(self, task, kind):
        if (found := get(self, task, kind)) is not None and kind.startswith("draw"):
            stream, start, stop = task.split()
            read.append((int(stop) - int(start)) * (1 + ("below" in kind and name == "mesh")))
            if kind.endswith("level 0"):
                tasks = [one.split() for one in self.database.seconds]
                ends = [int(one[2]) for one in tasks if one[0] == stream]
                spare[stream] = max(ends) - int(stop)
        return found

    monkeypatch.setattr(_ledger.Ledger, "get", counting)
    calls(name, checkpoint=path)
    # Another plan may give up level 0 before it has read all the draws that were open to it there.
    assert sum(read) + planted * sum(spare.values()) > 0.75 * before
    assert calls(name, checkpoint=path) < 0.1 * before  # One task is rechecked. No more are made.


def test_without_adopting_streams_the_change_would_lose_them(path, monkeypatch):
    cut_off("box", path, FACTS["box"]["calls before the cut"])
    next_release(monkeypatch)
    monkeypatch.setattr(Checkpoint, "adopt", lambda self, recipe, variant: recipe)
    assert calls("box", checkpoint=path) >= calls("box")


def test_draws_that_cannot_be_used_are_reported(path, monkeypatch):
    path.write_bytes(lzma.decompress((FOLDER / "box.db.xz").read_bytes()))
    next_release(monkeypatch)
    monkeypatch.setattr(_streams.Streams, "_unlisted", lambda *_: None)
    monkeypatch.setattr("mlsaa.checkpoints._journal._WORTH_A_WARNING", 0)
    with pytest.warns(RuntimeWarning, match="earlier release"):
        calls("box", checkpoint=path)


def test_a_tighter_target_goes_on_and_is_repeatable(path):
    drawn = []

    def draw(level, n, rng):
        drawn.append(n)
        return rng.exponential(size=n), None

    def solve(rmse):
        drawn.clear()
        box = mlsaa.Simulator(draw, cost=lambda level: 1, levels=1)
        return mlsaa.solve(mlsaa.Mean(), box, rmse=rmse, rng=0, workers=1, checkpoint=path)

    first, best = solve(0.01), solve(0.007)
    assert best.value == pytest.approx(1, abs=4 * 0.007)
    assert sum(drawn) < best.cost - 0.9 * first.cost
    assert solve(0.007).value == best.value
    assert sum(drawn) < 0.1 * first.cost


@pytest.mark.filterwarnings("ignore::mlsaa.ConvergenceWarning")
@pytest.mark.parametrize("second", [3000, 1e6])
def test_another_budget_is_kept_to(path, second):
    costly.solve("box", budget=8000, checkpoint=path)
    best = costly.solve("box", budget=second, checkpoint=path)
    assert best.cost <= second
    assert best.converged == (second > 8000)


def test_folded_draws_serve_a_tighter_target(path):
    drawn = []
    normal = mlsaa.Exact(lambda z: drawn.append(len(z)) or z)
    run = {"method": PLAIN, "rng": 0, "workers": 1, "checkpoint": path}
    first = mlsaa.solve(mlsaa.CVaR(0.9), normal, rmse=0.002, **run)
    drawn.clear()
    best = mlsaa.solve(mlsaa.CVaR(0.9), normal, rmse=0.0015, **run)
    assert best.value == pytest.approx(stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1, abs=4 * 0.0015)
    assert first.cost > 2**19 and sum(drawn) < best.cost - 0.9 * first.cost


def test_another_optimiser_is_not_another_problem(path, monkeypatch):
    def solve():
        cost = mlsaa.Objective(lambda x, y: (y - x[0]) ** 2, bounds=[(-2, 3)])
        return mlsaa.solve(cost, mlsaa.Exact(np.exp), rmse=0.1, rng=0, checkpoint=path)

    first, search = solve(), mlsaa.Objective.minimize_sample
    monkeypatch.setattr(
        mlsaa.Objective,
        "minimize_sample",
        lambda *arguments: dataclasses.replace(search(*arguments), error=0.001),
    )
    assert solve().value == pytest.approx(first.value, abs=0.4)


def test_the_schema_holds_every_field_that_must_be_stored():
    for kind, cls in _SAVED.classes.items():
        names = getattr(cls, "_fields", None) or [field.name for field in dataclasses.fields(cls)]
        assert set(names) - {"optimum"} == set(SCHEMA[kind]), f"Update the schema of {kind}."
