import joblib
import pytest

from mlsaa import _parallel
from mlsaa.objectives import _blocks


@pytest.fixture
def eager(monkeypatch):
    """Send every pass over a sample to the workers, however short it is."""
    monkeypatch.setattr(_parallel, "_pool_started", True)
    monkeypatch.setattr(_parallel, "_WORTH_ASKING", -1)
    monkeypatch.setattr(_blocks, "_SLOW", 0.0)
    monkeypatch.setattr(_blocks, "_SHORTEST", 0.0)


@pytest.fixture(params=["loky", "dask"])
def backend(request, eager):
    if request.param == "dask":
        request.getfixturevalue("cluster").wait_for_workers(2)  # A test may have killed one.
    with joblib.parallel_config(request.param, n_jobs=2):
        yield request.param
