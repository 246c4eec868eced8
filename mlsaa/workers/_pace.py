"""How long tasks of one kind take. That decides where they run, and never how they are cut."""

from collections import deque

_WORTH_TIMING = 0.005  # Anything shorter is mostly overhead, and predicts nothing.
_EXTRAPOLATION = 4  # Overhead does not grow with a task, so a time predicts only this much larger.


class Pace:
    def __init__(self) -> None:
        # The mean seconds and size of a task. Two are kept, as one may include compiling a kernel.
        self.timings: deque[tuple[float, float]] = deque(maxlen=2)
        self.restart()

    def restart(self) -> None:
        """Forget the tasks that are not yet in a timing."""
        self._tasks, self._seconds, self._size = 0, 0.0, 0.0

    def note(self, seconds: float, size: float) -> None:
        self._tasks += 1
        self._seconds += seconds
        self._size += size
        if self._seconds > _WORTH_TIMING and self._size > 0:
            self.timings.append((self._seconds / self._tasks, self._size / self._tasks))
            self.restart()

    def seconds(self, size: float) -> float:
        """Return a low forecast for one task, which is 0 before any timing."""
        return min((t * min(size / s, _EXTRAPOLATION) for t, s in self.timings), default=0.0)

    @property
    def rate(self) -> float:
        """The size that is done in a second, or 0 before any timing."""
        return max((size / seconds for seconds, size in self.timings), default=0.0)
