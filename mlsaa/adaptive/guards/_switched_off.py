"""The guard against a decision that a rival, with errors of its own, may beat."""

from mlsaa.adaptive._allocation import sharpen
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._quantity import STEP_SIGMAS
from mlsaa.adaptive._rivals import possible_gain
from mlsaa.adaptive._steps import Choice, Step
from mlsaa.adaptive.guards._base import Guard


class SwitchedOff(Guard):
    """Suspects that a plant was left shut by bad luck, or because the levels are too coarse.

    If a rival could be better by more than the goal, within its own error, it asks for the draws or
    the level that would tell. Some of what is left in doubt counts as the value's bias.
    """

    name = "switched off"
    rank = 90

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        if estimate.quantity.kind != "rival":
            return None
        gain, goal = possible_gain(estimate), estimate.goal
        error = max(gain / STEP_SIGMAS, gain - STEP_SIGMAS * estimate.stderr)
        finding = f"The gain from {estimate.quantity.name} could be {gain:.2g}."
        if error > goal > 0 and (
            step := sharpen(self.run, estimate, estimate.slack / STEP_SIGMAS + goal)
        ):
            return self.ask(step, finding)
        # At a tie, the optimism has allowed for about as much again.
        return self.count_as_bias("value", error if error > goal else error / 2, finding)
