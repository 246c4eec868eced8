"""The adaptive loop."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from mlsaa.adaptive._allocation import next_step
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._quantities import decisions, slack_constraints, values
from mlsaa.adaptive._recovery import recover
from mlsaa.adaptive._rivals import rivals
from mlsaa.adaptive._run import Run
from mlsaa.adaptive._steps import Choice, CountAsBias, Stop
from mlsaa.adaptive.guards import GUARDS
from mlsaa.adaptive.guards._base import Guard, is_success


def adapt(run: Run) -> tuple[list[ErrorEstimate], Stop]:
    """Return the last estimates of the errors, and why the run ended."""
    guards, changed = [guard(run) for guard in GUARDS if run.uses(guard.name)], True
    while True:
        try:
            estimates = measure(run, changed)
            choice = choose(run, guards, estimates)
            run.record(choice.guard, choice.finding, str(choice.step))
            if isinstance(choice.step, Stop):
                return estimates, choice.step
            choice.step.apply(run)
            changed = not isinstance(choice.step, CountAsBias)
        except Exception as error:
            changed = True
            recover(run, error)  # Or raise it again.


def measure(run: Run, changed: bool = True) -> list[ErrorEstimate]:
    """Make the planned draws, minimise, and estimate the error of each figure asked for."""
    if changed:
        run.searches.clear()
        run.ladder.grow(run.job)
    return [ErrorEstimate(run, quantity) for quantity in values(run) + decisions(run)]


def choose(run: Run, guards: list[Guard], estimates: list[ErrorEstimate]) -> Choice:
    """Return the step for the most urgent estimate that needs one, or else a stop."""
    budget_alone = not any(estimate.goal for estimate in estimates)  # It is gone by the end.
    if budget_alone and (objection := question(guards, slack_constraints(run))):
        return objection
    for estimate in sorted(estimates, key=lambda one: -one.urgency):
        if not is_success((choice := decide(run, guards, estimate)).step):
            return choice
    return question(guards, chain(slack_constraints(run), rivals(run, estimates[0]))) or choice


def question(guards: list[Guard], estimates: Iterable[ErrorEstimate]) -> Choice | None:
    """Return the first objection about what f omits: a slack constraint, or a rival decision."""
    for estimate, guard in ((one, guard) for one in estimates for guard in guards):
        with suppress(Exception):  # Only f is known to take a probe's far-out draws.
            if objection := guard.check(estimate, Stop()):
                return objection
    return None


def decide(run: Run, guards: list[Guard], estimate: ErrorEstimate) -> Choice:
    """Return the first objection to the planned step, or else that step."""
    planned, budget_left = next_step(run, estimate), run.budget_left
    for guard in guards:
        if objection := guard.check(estimate, planned.step):
            return objection
        if run.budget_left < budget_left:  # The guard's own draws have taken some.
            planned, budget_left = next_step(run, estimate), run.budget_left
    return planned
