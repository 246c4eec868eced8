"""The guard against a variance that rests on a few draws."""

import math

import numpy as np

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._steps import AddDraws, Choice, Step, Stop, doubling
from mlsaa.adaptive.guards._base import Guard, is_success
from mlsaa.estimation._moments import ENOUGH_EVENTS, FEW_EVENTS
from mlsaa.estimation._tails import tail_index
from mlsaa.levels._level import HEAD
from mlsaa.levels._moments import differences

# An f that hardly varies is believed after so many draws, or so much work if that comes first.
_SEARCH_DRAWS, _SEARCH_WORK = 2**18, 2**24
_TAIL_DRAWS = 64  # But not before so many should have fallen in the objective's own tail,
_MOST_DRAWS = 2**30  # unless that takes more than this.
_UNLIKE = 4.0  # A term is of a kind not met if its square is so many times the dominant square.
_OFTEN = 4 * ENOUGH_EVENTS  # The pilot's count of them is rough.


class FewEvents(Guard):
    """Suspects a sample that has missed a tail, and so reads both a low mean and a low variance.

    It counts the draws that carry the base's variance, and asks to double the base until there are
    enough of them. If there never are, because the variance is infinite, it asks for a warning.

    Importance sampling can hide a tail from that count, as when it finds a few of many ways to
    fail. So the pilot's draws, which the proposal did not make, are searched for larger terms.
    """

    name = "few events"
    rank = 60

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        ending, base = isinstance(planned, Stop), estimate.terms[0]
        heavy = (ending or base.n >= HEAD) and base.events < 2 * ENOUGH_EVENTS
        objection = self._infinite_variance(estimate) if heavy else None
        objection = objection or self._too_few(estimate, planned)
        if objection or not is_success(planned):
            return objection
        return self._short_of_the_tail(estimate) or self._missed_by_proposal(estimate)

    def _short_of_the_tail(self, estimate: ErrorEstimate) -> Choice | None:
        """Object if f has varied nowhere, while a correction is too short to sample its tail."""
        run, rarity = self.run, self.run.job.objective.traits.rarity
        if estimate.quantity.kind != "minimum" or any(term.events for term in estimate.terms):
            return None
        numbers = range(run.ladder.base + 1, run.finest + 1)
        short = [k for k in numbers if rarity * estimate.terms[k].n < ENOUGH_EVENTS]
        if short and (more := doubling(run, short)):
            return self.ask(more, "No draw has passed the threshold, but some levels are short.")
        return None

    def _too_few(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        """Object while few draws carry the base's variance, and more could change that."""
        run, base = self.run, estimate.terms[0]
        if base.events >= ENOUGH_EVENTS or (estimate.goal and not is_success(planned)):
            return None
        if estimate.quantity.upper is not None or (run.beyond and not base.events):
            # A slack constraint is often quiet, and so is a cost that an atom fixes. That is
            # suspect only if an outcome has been quiet too.
            outcomes = run.ladder.levels[0].head.sides[0][0]
            if np.min(np.sum(outcomes != np.median(outcomes, axis=0), axis=0)) >= ENOUGH_EVENTS:
                return None
        # Beside a constant base, the first correction is a plain sample of the next level.
        first = estimate.terms[run.ladder.base + 1 :][:1]
        varies = any(term.events >= ENOUGH_EVENTS for term in first)
        if not base.events and (varies or self._is_constant(estimate)):
            return None
        rarity = run.job.objective.traits.rarity
        search = self._search() * (estimate.quantity.kind != "quantile")  # No far tail moves that.
        if base.n >= min(max(search, _TAIL_DRAWS / rarity), _MOST_DRAWS):
            return None
        finding = f"About {base.events:.0f} of the base's {base.n} draws carry its variance."
        if more := self._doubled(estimate, planned):
            return self.ask(more, finding)
        # If no more can be paid for, Student's quantile allows for a few events.
        usable = base.events >= FEW_EVENTS or not (estimate.goal or rarity < 1)
        if usable or not is_success(planned):
            return None
        shortfall = (
            "The budget ran out before enough draws reached the tail, so the error estimate may "
            "be too small. Raise it, and resume."
        )
        return self.ask(Stop(shortfall), finding)

    def _infinite_variance(self, estimate: ErrorEstimate) -> Choice | None:
        """Object if the base's terms have a power tail of index below 2."""
        ladder, base = self.run.ladder, self.run.ladder.levels[0]
        values = differences(base, estimate.f, ladder.centre(estimate.f))
        # Likelihood ratios can tame a heavy tail, and can give a bounded f the look of one.
        if (index := tail_index(base.head.weights * values)) is None or not tail_index(values):
            return None
        subject = estimate.quantity.name if estimate.quantity.kind == "constraint" else "f"
        finding = f"The tail of {subject} falls with the power {index:.1f}"
        if base.n < min(HEAD, self._search()) and (more := doubling(self.run, [0])):
            return self.ask(more, f"{finding}, so far.")
        shortfall = (
            f"{finding}, so its variance looks infinite{', and perhaps its mean' * (index < 1.2)}. "
            "No error bar then holds. Cap the loss, or ask for a VaR. If the mean exists, a model "
            "written on normals, as Exact is, lets importance sampling reach the tail."
        )
        return self.ask(Stop(shortfall), f"{finding}.")

    def _missed_by_proposal(self, estimate: ErrorEstimate) -> Choice | None:
        """Object if terms that only the pilot has met would add too much to the variance.

        With likelihood ratios v in the pilot and w under the proposal, they add E[v w f²] / n.
        """
        run, ladder, base = self.run, self.run.ladder, estimate.terms[0]
        if run.pilot is None or ladder.proposal is None:
            return None
        excess = run.pilot.values(estimate.f, ladder.centre(estimate.f))[0]
        # A proposal from a finer level has more normals, which the pilot's f does not depend on.
        lacking = max(ladder.proposal.dimension - len(run.pilot.normals), 0)
        ratios = ladder.proposal.ratios(np.pad(run.pilot.normals, ((0, lacking), (0, 0))))
        terms, weights = ratios * excess, run.pilot.level.head.weights
        unmet = terms**2 > _UNLIKE * (base.dominant_square + base.variance)
        # Terms that the base should have met many times by now are in its variance already.
        order = np.flatnonzero(unmet)[np.argsort(-np.abs(terms[unmet]))]
        met = np.cumsum(weights[order] / ratios[order]) * base.n / len(terms)
        unmet[order] = met < _OFTEN
        missed = math.sqrt(np.mean(weights * terms * excess * unmet) / base.n)
        error = estimate.error(estimate.fixed)
        if missed <= max(error / 2, estimate.negligible) or math.hypot(missed, error) <= (
            estimate.quantity.rmse or 0
        ):
            return None
        finding = f"Losses that the proposal seldom meets would add an error of {missed:.2g}."
        if (estimate.goal or run.target.rmse) and (more := doubling(run, [0])):
            return self.ask(more, finding)
        return self.count_as_bias(estimate.quantity.name, missed, finding)

    def _search(self) -> float:
        """Return how many of the base's draws may go into looking for a tail."""
        return min(_SEARCH_DRAWS, _SEARCH_WORK * self.run.job.unit / self.run.ladder.levels[0].cost)

    def _doubled(self, estimate: ErrorEstimate, planned: Step) -> AddDraws | None:
        """Double the base. Under a budget alone, the other levels need their share of it too."""
        run, base = self.run, self.run.ladder.levels[0]
        if isinstance(planned, AddDraws) and planned.sizes[0] >= 2 * base.n:
            return None
        dear = base.n * base.cost > run.budget_left / 2 and estimate.terms[0].events >= FEW_EVENTS
        return None if dear and not isinstance(planned, Stop) else doubling(run, [0])

    def _is_constant(self, estimate: ErrorEstimate) -> bool:
        """Whether f needs no search, as for a decision on its bound.

        Where minimising is most of the work, the pilot's search for a varying f must do.
        """
        run, quantity = self.run, estimate.quantity
        if quantity.kind == "decision":
            return True
        searched = bool(run.job.work) and run.pilot is not None
        if run.probe is None or (quantity.name == "value" and not searched):
            return False
        probes = filter(None, [run.probe, run.pilot if searched else None])
        return not any(np.ptp(one.values(estimate.f, 0.0)[0]) for one in probes)
