"""The guard against reading the bias from levels that have not been shown to converge."""

from collections import Counter

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._opening import CORRECTION_DRAWS, least_cost
from mlsaa.adaptive._run import Run
from mlsaa.adaptive._steps import AddLevel, Choice, Restart, Step, Stop, doubling
from mlsaa.adaptive.guards._base import Guard, is_success
from mlsaa.adaptive.guards._deep_levels import DeepLevels
from mlsaa.estimation._extrapolation import Extrapolation
from mlsaa.estimation._order import SLOWEST

_PATIENCE = 4096  # The refinement by which the corrections of a sound model have begun to shrink.
_CLEAR = 4.0  # Standard errors. Every round is a test, and short levels have heavy tails.
_DOUBLINGS = 3  # Of one level. They narrow its noise threefold.
_SAFE = 10  # A constraint so many times its bias from its limit need not be seen to converge.


class Convergence(Guard):
    """Suspects levels that are all too coarse: unstable, saturated, or blind to a feature.

    Such levels can agree, so before a stop it spends a share of the run on much deeper ones. If
    one of those disagrees, it asks to start again from there. A sampler that has resolved its state
    needs this only if f has never varied.

    If even the fastest order that the corrections allow is too slow, it asks for more draws while
    the last could be noise, then for another level, and in the end for a warning.
    """

    name = "convergence"
    rank = 88

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._doubled: Counter[int] = Counter()  # By the sampler's level.
        self._deep = DeepLevels(run)

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        objection = self._no_decay(estimate)
        due = is_success(planned) or not estimate.goal  # A budget will be gone by the end.
        if objection is None and due and self.run.uses("deep levels"):
            return self._look_deeper(estimate)
        return objection

    def _no_decay(self, estimate: ErrorEstimate) -> Choice | None:
        """Object if the corrections' means do not fall."""
        run, order = self.run, estimate.bias_under(Extrapolation()).order
        if order.high >= SLOWEST or _SAFE * estimate.bias.estimate < estimate.slack:
            return None
        finer, n = run.finest + 1, min(CORRECTION_DRAWS, run.ladder.levels[-1].n)
        number = run.first + run.finest
        finding = f"Up to level {number}, the corrections fall with order {order.best:.2f}"
        noisy = estimate.corrections[-1] ** 2 < _CLEAR**2 * estimate.noise[-1]
        if noisy and self._doubled[number] < _DOUBLINGS:
            if not (more := doubling(run, [run.finest])):
                return None  # A few draws on a further level would only add noise.
            self._doubled[number] += 1
            return self.ask(more, f"{finding}, but the last could be noise.")
        patient = run.ladder.refinement**run.finest < _PATIENCE and finer < run.limits.levels
        if patient and run.affords(n * run.cost(finer, True)):
            return self.ask(AddLevel(n, estimate.f), f"{finding}.")
        return self.ask(_unknown_bias(finding), f"{finding}.")

    def _look_deeper(self, estimate: ErrorEstimate) -> Choice | None:
        """Object if a deeper level disagrees with the estimate."""
        run, level = self.run, self._deep.first_to_disagree(estimate)
        if level is None:
            return None
        finding = f"Level {run.first + level} is unlike the levels up to {run.first + run.finest}"
        affordable = run.affords(least_cost(run, level))
        step = Restart(run.first + level) if affordable else _unknown_bias(finding)
        return self.ask(step, f"{finding}.")


def _unknown_bias(finding: str) -> Stop:
    """Return the warning that the levels cannot vouch for the bias."""
    return Stop(
        f"The levels do not converge. {finding}, so the bias is unknown. Check the model with "
        "diagnose, raise any budget, or start from a finer level."
    )
