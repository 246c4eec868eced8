"""Look at levels much deeper than the finest, for what all the present ones may have missed."""

import math
from typing import cast

import numpy as np

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._opening import FEWEST_DRAWS
from mlsaa.adaptive._quantity import Quantity
from mlsaa.adaptive._run import Run
from mlsaa.levels._level import HEAD, Level
from mlsaa.levels._moments import differences, side_values
from mlsaa.normals._proposal import Proposal

# The share of a run's work that goes to deeper levels. It is more if the finest correction is not
# small beside f, or f has never varied, since the levels have then shown nothing.
_SHARE, _SHARE_IF_UNPROVEN = 0.15, 1.5
_SHARE_OF_BUDGET = 0.05  # Under a budget alone it is spent first, and the other guards need theirs.
_DEEPEST = 1024  # They end at this refinement of level 0, since each step may be a call to Python.
_APART = 4  # The least refinement between two of them, since neighbours tell the same.
_LARGER = 8.0  # By Markov's inequality, a mean square is so many times its bound once in 8 tries.
_SIGMAS = {False: 2.0, True: 4.0}  # For a difference in means, on a first try and on a second.
_RETRIED = 4  # A second try has so many times the draws.


class DeepLevels:
    """Draws with equal work on each deeper level. They enter no estimate."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._drawn: dict[tuple[int, bool], Level | None] = {}  # By the sampler's level and try.

    def first_to_disagree(self, estimate: ErrorEstimate) -> int | None:
        """Return the first deeper level that disagrees with the estimate twice running."""
        run, quantity = self._run, estimate.quantity
        # If a constraint's atom fixes x, it is the constraint that would show a change.
        constant = quantity.name == "value" and not (estimate.terms[0].variance or run.beyond)
        if quantity.kind == "decision" or not run.finest or (run.resolved and not constant):
            return None
        if run.compare_minima:  # An atom moves with the step, so f at this x would mislead.
            return None
        if quantity.kind == "quantile" and constant:  # At an atom, its own f sees no change.
            estimate = ErrorEstimate(run, Quantity(np.asarray, rmse=quantity.rmse))
        unproven = constant or 2 * estimate.terms[-1].variance > self._variance(estimate)
        work = (_SHARE_IF_UNPROVEN if unproven else _SHARE) * run.job.spent
        if run.target.rmse is None and run.target.x_rmse is None:
            work = _SHARE_OF_BUDGET * run.budget_left * (not self._drawn)
        for level, n in self._sizes(min(work, run.budget_left / 2)):
            if all(self._disagrees(estimate, level, n, retry) for retry in (False, True)):
                return level
        return None

    def _sizes(self, work: float) -> list[tuple[int, int]]:
        """Return as many deeper levels as ``work`` pays for, and the draws of each."""
        run, costs = self._run, [self._run.ladder.levels[-1].cost]
        while run.has_level(level := run.finest + len(costs)):
            try:  # A cost that does not grow with the level is taken to understate the work.
                cost = max(run.cost(level, True), run.ladder.refinement * costs[-1])
            except LookupError:  # A table of costs has ended.
                break
            if run.ladder.refinement**level > _DEEPEST or FEWEST_DRAWS * cost * len(costs) > work:
                break
            costs.append(cost)
        stride = math.ceil(math.log(_APART, run.ladder.refinement))
        chosen = range(len(costs) - 1, 0, -stride)[::-1]
        batches = {run.finest + k: work / len(chosen) / costs[k] // FEWEST_DRAWS for k in chosen}
        return [(k, min(FEWEST_DRAWS * int(n), HEAD // _RETRIED)) for k, n in batches.items()]

    def _disagrees(self, estimate: ErrorEstimate, level: int, n: int, retry: bool) -> bool:
        """Whether a level's f has another mean, or its terms are larger than the ladder allows."""
        run, key = self._run, (self._run.first + level, retry)
        n, centre = _RETRIED * n if retry else n, run.ladder.centre(estimate.f)
        try:
            if key not in self._drawn or ((old := self._drawn[key]) and _RETRIED * old.n <= n):
                self._drawn[key] = None
                if run.affords(n * run.cost(level, True)):
                    proposal = cast("Proposal | None", run.ladder.levels[-1].recipe.proposal)
                    self._drawn[key] = run.open(level, True, proposal, n)
            if (deep := self._drawn[key]) is None:
                return False
            fine = deep.head.weights * side_values(deep, estimate.f, centre)[0]
            terms = deep.head.weights * differences(deep, estimate.f, centre)
        except Exception:  # Nobody asked for this level, so its failure must not end the run.
            return False
        rows = zip(estimate.terms, estimate.unseen, strict=True)
        variances = [term.variance + term.n * unseen for term, unseen in rows]
        bound = variances[-1] + estimate.terms[-1].mean ** 2
        error = estimate.goal or estimate.error()
        if estimate.quantity.upper is not None:
            error = max(estimate.error(), estimate.negligible)
        if not estimate.terms[0].variance:  # f may vary there, but no more than all the levels do.
            terms, bound = fine + (centre - estimate.mean), np.sum(np.sqrt(variances)) ** 2
        if np.mean(terms**2) > _LARGER * bound + (2 * error) ** 2:
            return True
        stderr = math.sqrt(max(fine.var(), self._variance(estimate), variances[0]) / len(fine))
        return bool(abs(centre + fine.mean() - estimate.mean) > _SIGMAS[retry] * stderr + 2 * error)

    def _variance(self, estimate: ErrorEstimate) -> float:
        """Return the variance of f's weighted values on the finest level."""
        ladder, finest = self._run.ladder, self._run.ladder.levels[-1]
        values = side_values(finest, estimate.f, ladder.centre(estimate.f))[0]
        return float(np.var(finest.head.weights * values))
