"""What every guard provides to the loop."""

from abc import ABC, abstractmethod
from typing import ClassVar

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._run import Run
from mlsaa.adaptive._steps import Choice, CountAsBias, Step, Stop

_GUARD_SHARE = 0.2  # The most of a remaining budget that one measurement may take.


class Guard(ABC):
    """One lives for one run."""

    name: ClassVar[str]
    rank: ClassVar[int]  # Guards are heard from the lowest up. No two may share one.

    def __init__(self, run: Run) -> None:
        self.run = run

    @abstractmethod
    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        """Return an objection to the planned step, or None."""

    def ask(self, step: Step, finding: str) -> Choice:
        """Return an objection in this guard's name."""
        return Choice(step, finding, self.name)

    def affords(self, cost: float) -> bool:
        """Whether a measurement can be paid for. If not, the history says so, once."""
        run = self.run
        if cost <= _GUARD_SHARE * run.budget_left and run.affords(cost):
            return True
        finding = "The budget cannot pay for this check."
        if not any((old.guard, old.finding) == (self.name, finding) for old in run.history):
            run.record(self.name, finding, "go without it")
        return False

    def count_as_bias(self, name: str, amount: float, finding: str) -> Choice | None:
        """Allow for an error in a quantity that cannot be removed, unless that is done already."""
        if amount <= self.run.counted[name].get(self.name, 0.0):
            return None
        return self.ask(CountAsBias(name, self.name, amount), finding)


def is_success(step: Step) -> bool:
    """Whether the step is a stop that meets the target."""
    return isinstance(step, Stop) and step.shortfall is None
