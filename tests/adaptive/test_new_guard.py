"""A new file in the guards' package is all that a new guard needs."""

import sys

import pytest

import mlsaa
from mlsaa.adaptive import _loop, guards

SOURCE = """
from mlsaa.adaptive.guards._base import Guard

class New(Guard):
    name, rank = "new", {rank}

    def check(self, estimate, planned):
        return self.ask(planned, "It was heard.")
"""


@pytest.fixture
def find_with(tmp_path, monkeypatch):
    def find(rank):
        (tmp_path / "_new.py").write_text(SOURCE.format(rank=rank))
        monkeypatch.setattr(guards, "__path__", [*guards.__path__, str(tmp_path)])
        return guards._find()

    yield find
    sys.modules.pop(f"{guards.__name__}._new", None)


def test_a_new_file_is_heard_at_its_rank(find_with, monkeypatch):
    found = find_with(guards.GUARDS[0].rank + 1)
    assert found[1].name == "new" and (found[0], *found[2:]) == guards.GUARDS
    monkeypatch.setattr(_loop, "GUARDS", found)
    mlsaa.solve(mlsaa.Mean(), mlsaa.Exact(lambda z: z), rmse=0.1, rng=0).save(
        path := f"{guards.__path__[-1]}/best.npz"
    )
    assert "new" in [step.guard for step in mlsaa.load(path).history]


def test_a_shared_rank_is_refused(find_with):
    with pytest.raises(TypeError, match="share a rank"):
        find_with(guards.GUARDS[0].rank)
