"""What a run's draws say about its error."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mlsaa.adaptive._minima import optimism, own_gain
from mlsaa.adaptive._quantity import Quantity
from mlsaa.adaptive._run import Run
from mlsaa.estimation._bias import NO_BIAS, Bias, remaining_bias
from mlsaa.estimation._extrapolation import Extrapolation
from mlsaa.estimation._moments import GROUPS
from mlsaa.estimation._order import window
from mlsaa.estimation._unseen import rare_variances, unseen_variances
from mlsaa.levels._moments import differences

# The parts of the estimate that the study can switch off, as it can the guards.
ALLOWANCES = ("unseen terms", "slow order", "optimism")

_MEAN_ROUNDING = 1e-14  # The relative rounding error of a mean.
# Corrections below this share of the standard error, or its square of the goal, show no order.
_TRIFLING = 1e-3
_NEGLIGIBLE = (
    0.25  # A shift of this many standard errors costs a 95% interval under 1% of coverage.
)


class ErrorEstimate:
    """The error in one quantity, as the present draws show it."""

    def __init__(self, run: Run, quantity: Quantity) -> None:
        self._run, self.quantity, ladder = run, quantity, run.ladder
        self.f, self.goal = quantity.f, quantity.goal
        measured = ladder.measure(self.f)
        self.mean = float(np.sum(ladder.weights * [term.mean for term in measured]))
        # How far a constraint is from its limit. A smaller error leaves x where it is.
        self.slack = 0.0 if quantity.upper is None else abs(quantity.upper - self.mean)
        self.unseen = unseen_variances(measured, ladder.base, ladder.refinement)
        if run.finest and ladder.proposal:
            base, sizes = ladder.levels[0], np.array([term.n for term in measured[1:]], float)
            values = differences(base, self.f, ladder.centre(self.f))
            self.unseen[1:] += rare_variances(values, base.head.weights, sizes, ladder.refinement)
        self.unseen *= run.uses("unseen terms")
        self.noise = np.array([term.noise for term in measured]) + self.unseen
        rows = zip(measured, self.noise.tolist(), strict=True)
        self.terms = [replace(term, noise=noise) for term, noise in rows]
        self.gains = [term.gain for term in measured]
        self.corrections = np.array([term.mean for term in measured[1:]])
        if run.compare_minima and quantity.optimised:
            read = range(run.finest)[-window(ladder.refinement) :]  # The bias rests on these.
            gains = [own_gain(run.job, ladder, level) for level in read]
            self.corrections[read] -= np.diff([*gains, 0.0])
        self.stderr = math.sqrt(np.sum(ladder.weights**2 * self.noise))
        self.negligible = _NEGLIGIBLE * max(self.stderr, self.slack)
        self._biases: dict[Extrapolation, Bias] = {}
        self.bias = self.bias_under(ladder.extrapolation)
        # What more draws and levels cannot remove: the optimiser's error, and what guards counted.
        self.fixed = quantity.floor + sum(run.counted[quantity.name].values())
        self.fixed += ladder.best.error if quantity.kind == "minimum" else 0.0

    def bias_under(self, extrapolation: Extrapolation) -> Bias:
        """Return the discretisation bias that these weights would leave."""
        run, ladder = self._run, self._run.ladder
        if not (run.finest and run.has_level(run.finest + 1)):
            return NO_BIAS
        if extrapolation not in self._biases:
            floor = _TRIFLING * self.stderr + _MEAN_ROUNDING * abs(self.mean)
            floor += _TRIFLING**2 * self.goal if self.goal < math.inf else 0.0
            measured = self.corrections, self.noise[1:], floor, ladder.refinement
            traits, careful = run.job.sampler.traits, run.uses("slow order")
            bias = remaining_bias(
                *measured, extrapolation, careful, traits.weak_order, traits.regular
            )
            self._biases[extrapolation] = bias
        return self._biases[extrapolation]

    @cached_property
    def optimism(self) -> float:
        """It takes two more minimisations, so it is asked for only when a run may stop.

        It falls at least as fast as the standard error. So if f is dear, or the draws go to telling
        one step of x from the next, an earlier round's ratio stands if it meets the target.
        """
        run = self._run
        certain = not self.stderr and run.beyond  # An atom fixes x, and its cost is not random.
        if self.quantity.kind != "minimum" or certain or not run.uses("optimism"):
            return 0.0
        bound = run.optimism_ratio * self.stderr
        dear = run.job.objective.traits.dear or run.beyond
        if dear and self.quantity.is_met(self.error(self.fixed + bound)):
            return bound
        found, run.halves = run.once("optimism", partial(optimism, run.job, run.ladder))
        run.optimism_ratio = found / self.stderr if self.stderr else math.nan
        return found

    @property
    def urgency(self) -> float:
        """The error beside its goal. Among quantities with none, the largest comes first."""
        return self.error(self.fixed) / (self.goal or 1.0)

    def error(self, further_bias: float = 0.0) -> float:
        """Return √(stderr² + (discretisation bias + ``further_bias``)²)."""
        return math.hypot(self.stderr, self.bias.estimate + further_bias)

    @property
    def total_bias(self) -> float:
        """The discretisation bias, the optimism and the fixed error together."""
        return self.bias.estimate + self.optimism + self.fixed

    @property
    def freedom(self) -> float:
        """The degrees of freedom of ``stderr``: Satterthwaite's, but at most the groups'."""
        if not self.stderr:
            return GROUPS - 1
        shares = self._run.ladder.weights**2 * self.noise / self.stderr**2
        counts = np.array([term.n - 1.0 for term in self.terms])
        if events := self.terms[0].events:  # A variance is known to about 1/√events.
            counts[0] = min(counts[0], 2 * events)
        return min(1 / float(np.sum(shares**2 / counts)), GROUPS - 1)
