"""What an SDE's outcome can read from a path, and the running statistics behind it."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from mlsaa import _checks
from mlsaa._jit import each, elementwise
from mlsaa._types import Array
from mlsaa.samplers._coefficients import as_seen
from mlsaa.samplers._grid import Segment

_READ = "Read path.terminal, path.average, path.minimum, path.maximum or path.observed."


class NotTrackedError(Exception):
    """The outcome read a statistic that was not being kept. The block is simulated again."""


class Path:
    """A batch of simulated paths, as an `SDE` passes it to ``outcome``.

    Each attribute is read-only. All but `observed` have the shape of the state: ``(n,)`` or
    ``(n, d)``. Only those that ``outcome`` reads are computed. The `SDE` builds it; there is no
    need to build one.

    Examples
    --------
    The average over time of a Brownian motion has variance 1/3.

    >>> import mlsaa
    >>> square = mlsaa.SDE(
    ...     drift=lambda t, s: 0,
    ...     diffusion=lambda t, s: 1,
    ...     initial=0,
    ...     horizon=1,
    ...     outcome=lambda path: path.average**2,
    ... )
    >>> round(mlsaa.solve(mlsaa.Mean(), square, rmse=0.002, rng=0).value, 1)
    0.3
    """

    def __init__(self, read: Callable[[str], Array]) -> None:
        self._read = read

    @property
    def terminal(self) -> Array:
        """The state at the horizon."""
        return self._read("terminal")

    @property
    def average(self) -> Array:
        """The average over time, by the trapezoidal rule."""
        return self._read("average")

    @property
    def minimum(self) -> Array:
        """The least value, the initial one included.

        `AdaptiveSAA` samples it between the grid's points too. Other methods take the grid's.
        """
        return self._read("minimum")

    @property
    def maximum(self) -> Array:
        """The greatest value, found as `minimum` is."""
        return self._read("maximum")

    @property
    def observed(self) -> Array:
        """The state at the `SDE`'s k ``times``: ``(n, k)`` or ``(n, k, d)``."""
        return self._read("observed")

    if not TYPE_CHECKING:  # A type checker should go on reporting these slips itself.

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(f"'Path' object has no attribute {name!r}. {_READ}")

        def _refuse(self, *arguments: object, **options: object) -> NoReturn:
            raise TypeError(
                f"outcome gets a Path, which is not an array of states. {_READ} The last holds "
                "the state at the dates given in SDE(times=...)."
            )

        def __bool__(self) -> bool:
            return True

        __getitem__ = __iter__ = __len__ = __array__ = __array_ufunc__ = __float__ = _refuse
        __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __matmul__ = _refuse
        __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = __rmatmul__ = _refuse
        __lt__ = __le__ = __gt__ = __ge__ = __neg__ = __abs__ = __call__ = _refuse


EXTREMES = ("minimum", "maximum")
_RECORDS: dict[str, np.ufunc] = {"minimum": np.minimum, "maximum": np.maximum}


@elementwise
def _add_in_turn(total: Array, rows: Array) -> None:
    for row in range(rows.shape[0]):
        for k in each(total.size):
            total[k] += rows[row, k]


class Walk:
    """A batch of paths under way: the state ``(d, n)`` and the running statistics."""

    def __init__(
        self, initial: Array, n: int, tracked: Collection[str], dates: Array | None = None
    ) -> None:
        self._scalar = initial.ndim == 0
        self.state = initial.reshape(-1, 1).repeat(n, axis=1)
        self.start, self.h, self.steps = 0.0, 1.0, 0  # Within the present segment.
        self.extremes = {name: self.state.copy() for name in EXTREMES if name in tracked}
        self._kept = {"average": np.zeros_like(self.state)} if "average" in tracked else {}
        self._first, self._sum = self.state, self.state if self._kept else None
        self._dates, self._seen = 0 if dates is None else len(dates), 0
        if dates is not None and self._dates and "observed" in tracked:
            self._kept["observed"] = np.empty((self._dates, *self.state.shape))
            if dates[0] == 0:
                self._observe()

    def enter(self, start: float, h: float) -> None:
        """Begin a segment of steps of length ``h``."""
        self.start, self.h, self.steps = start, h, 0
        if self._sum is not None:
            self._first, self._sum = self.state, self.state.copy()

    def move(self, state: Array) -> None:
        """End a step at ``state``."""
        self.state, self.steps = state, self.steps + 1
        if self._sum is not None:
            self._sum += state
        if self.extremes:
            self.visit(state)

    def follow(self, states: Array) -> None:
        """End a step at each of the states ``(steps, d, n)``."""
        self.state, self.steps = states[-1].copy(), self.steps + len(states)
        if self._sum is not None:
            _add_in_turn(self._sum.reshape(-1), states.reshape(len(states), -1))
        for name, running in self.extremes.items():
            _RECORDS[name](running, _RECORDS[name].reduce(states), out=running)

    def glide(self, state: Array, lengths: Array, horizon: float) -> None:
        """End steps of a length for each path. A segment has these or `move`, and never both."""
        if self._sum is not None:
            self._kept["average"] += (self.state + state) * (lengths / (2 * horizon))
        self.state = state
        self.visit(state)

    def visit(self, state: Array) -> None:
        """Let the extremes see a state that the paths pass through."""
        for name, running in self.extremes.items():
            _RECORDS[name](running, state, out=running)

    def leave(self, segment: Segment) -> None:
        if self._sum is not None and self.steps:
            mean = (self._sum - (self._first + self.state) / 2) / self.steps
            self._kept["average"] += segment.share * mean
        if segment.observed and "observed" in self._kept:
            self._observe()

    def _observe(self) -> None:
        self._kept["observed"][self._seen] = self.state
        self._seen += 1

    def as_seen(self, array: Array) -> Array:
        """Return a ``(d, n)`` array in the shape that callbacks expect, read-only."""
        return as_seen(array, self._scalar)

    def read(self, name: str) -> Array:
        if name == "observed" and not self._dates:
            raise ValueError("path.observed is the state at dates. Pass them, as SDE(times=...).")
        array = {"terminal": self.state, **self.extremes, **self._kept}.get(name)
        if array is None:
            raise NotTrackedError(name)
        if name == "observed":
            return _checks.frozen(array[:, 0].T if self._scalar else array.transpose(2, 0, 1))
        return self.as_seen(array)
