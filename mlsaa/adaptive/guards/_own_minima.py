"""The guard against a bias that lies in where the minimum is."""

import math

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._minima import own_gain
from mlsaa.adaptive._steps import Choice, CompareMinima, Step, Stop
from mlsaa.adaptive.guards._base import Guard

_SIGMAS = 2.0  # A gain within so many of the last correction's standard errors is its noise.
_TOLERATED = 0.25  # This share of the error hardly moves an interval's coverage.


class OwnMinima(Guard):
    """Suspects an atom at the minimiser that moves with the step: no variance, and yet a bias.

    Before a stop, it minimises the level below the finest. If that level's own minimum is not its
    value at the present minimiser, it asks for the bias to be read from the levels' own minima.
    """

    name = "own minima"
    rank = 80
    _measured: tuple[tuple[int, ...], float] = (), math.inf  # The levels last time, and the gain.

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        run, ladder, quantity = self.run, self.run.ladder, estimate.quantity
        if not isinstance(planned, Stop) or run.compare_minima or not quantity.optimised:
            return None
        if not run.has_level(run.finest + 1) or run.beyond:  # `SlackByChance` reads that bias.
            return None
        noise = _SIGMAS * math.sqrt(estimate.noise[-1]) + estimate.optimism + estimate.fixed
        if quantity.kind == "quantile":  # Its slope is rough, and so is the first-order change.
            noise += estimate.error() + abs(estimate.corrections[-1])
        harmless = noise + _TOLERATED * estimate.error()
        levels = run.first, ladder.base, run.finest
        if self._measured[0] != levels or self._measured[1] > harmless:
            self._measured = levels, abs(own_gain(run.job, ladder, run.finest - 1))
        if (gain := self._measured[1]) <= harmless:
            return None
        finding = (
            f"Solving level {run.first + run.finest - 1} alone moves its {quantity.kind} by "
            f"{gain:.2g}, more than noise explains."
        )
        return self.ask(CompareMinima(), finding)
