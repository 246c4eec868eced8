import numpy as np
import pytest

from mlsaa.normals._bridge import increments
from mlsaa.normals._stream import Stream

H = 0.3
CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])


class Rows:
    """A stream that hands out the rows of a given array."""

    def __init__(self, values):
        self.values = values.ravel()

    def normal(self, rows, width, scale):
        taken, self.values = np.split(self.values, [rows * width])
        return scale * taken.reshape(rows, width)


def linear_map(steps, pieces, d, factor=None, padding=0):
    """Increments are linear in the normals, so unit vectors give the matrix ``(steps, d, n)``."""
    size = (pieces + steps) * d
    lead, free = np.split(np.eye(size, size + padding), [pieces * d])
    return np.concatenate(list(increments(lead, Rows(free), steps, d, H, factor)))


@pytest.mark.parametrize(
    ("steps", "pieces"), [(1, 0), (1, 1), (8, 0), (8, 1), (8, 4), (8, 8), (7, 7), (13, 5)]
)
@pytest.mark.parametrize("padding", [0, 3000], ids=["one chunk", "many chunks"])
@pytest.mark.parametrize("correlation", [np.eye(1), CORRELATION], ids=["scalar", "correlated"])
def test_the_covariance_is_exactly_brownian(steps, pieces, padding, correlation):
    d = len(correlation)
    factor = np.linalg.cholesky(correlation) if d > 1 else None
    matrix = linear_map(steps, pieces, d, factor, padding).reshape(steps * d, -1)
    expected = H * np.kron(np.eye(steps), correlation)
    np.testing.assert_allclose(matrix @ matrix.T, expected, atol=1e-14)


@pytest.mark.parametrize("pieces", [2, 4, 16])
def test_the_leading_normals_alone_set_the_ends_and_then_the_midpoints(pieces):
    motion = linear_map(16, pieces, 2).cumsum(axis=0)
    ends, bulges = np.eye(2, motion.shape[2]), np.eye(2, motion.shape[2], 2)
    np.testing.assert_allclose(motion[15], np.sqrt(16 * H) * ends, atol=1e-14)
    np.testing.assert_allclose(motion[7], np.sqrt(4 * H) * (ends + bulges), atol=1e-14)


def test_increments_are_made_only_as_they_are_needed():
    stream = Stream(np.random.SeedSequence(0))
    first = next(increments(np.empty((0, 1024)), stream, 10**9, 1, 1.0, None))
    assert first.shape == (16, 1, 1024)
    assert stream.state[3].max() < 1000  # Each lane counts its words.
