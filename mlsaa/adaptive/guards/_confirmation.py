"""The guard against stopping on a lucky estimate of the bias."""

import math

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._steps import Choice, Step, doubling
from mlsaa.adaptive.guards._base import Guard, is_success

_SIGMAS = 2.0  # How lucky the last correction is suspected of being, in standard errors.


class Confirmation(Guard):
    """Suspects that the run would stop because its last correction is small by chance.

    If a correction two standard errors larger would break the target, it asks to double the finest
    level, once. The target must then be met again, with as many new draws as chose the plan.
    """

    name = "confirmation"
    rank = 90
    _confirmed = 0  # The last level to have been doubled.

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        run, rmse = self.run, estimate.quantity.rmse
        if not (rmse and is_success(planned)) or self._confirmed == run.finest:
            return None
        worst = estimate.bias.at_most(_SIGMAS)
        if math.hypot(worst, estimate.stderr) <= rmse or not (more := doubling(run, [run.finest])):
            return None
        self._confirmed = run.finest
        return self.ask(more, f"Within its noise, the bias could be {worst:.2g}.")
