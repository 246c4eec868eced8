"""How far a candidate decision is from optimal."""

import math
import warnings
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlsaa import _checks, _seeds
from mlsaa._progress import track
from mlsaa._solution import margin_of
from mlsaa._solve import check_method, make_job
from mlsaa._table import Summary, show
from mlsaa._types import Array, Law
from mlsaa.adaptive._method import AdaptiveSAA
from mlsaa.adaptive._resume import saved_in
from mlsaa.interfaces._problem import (
    Optimum,
    Point,
    Problem,
    Reading,
    Search,
    read_candidate,
    total_at,
)
from mlsaa.interfaces._sample import Sample
from mlsaa.interfaces._sampler import Sampler
from mlsaa.levels._ladder import Ladder
from mlsaa.methods._base import INTERRUPTED, Method, Target, announce, report

# A candidate that was solved for on a sample misses its limit by a few standard errors of that one,
# which is often a tenth of the size.
_PLAINLY = 12
_SIX_DIGITS = 1e-5  # A candidate may have been rounded to six digits.


@dataclass(frozen=True, repr=False)
class Gap(Summary):
    """The result of `gap`.

    Attributes
    ----------
    value : float
        The estimate of F(x) − min F, or of max F − F(x) for a gain.
    upper : float
        A bound that holds with probability ``confidence``.
    confidence : float
    stderr, bias : float
        The standard error of ``value``, and the estimated size of its bias. The paper's methods
        do not estimate the bias, and give NaN.
    cost : float
    converged : bool

    Examples
    --------
    >>> import mlsaa
    >>> judged = mlsaa.gap(mlsaa.CVaR(0.5), mlsaa.Exact(lambda z: z), 0.5, rmse=0.001, rng=0)
    >>> judged.value < judged.upper < 0.11
    True
    """

    value: float
    upper: float
    confidence: float
    stderr: float
    bias: float
    cost: float
    converged: bool

    def _summary(self) -> dict[str, str]:
        digits = {"value": 3, "upper": 3, "confidence": 6, "cost": 3}
        return {name: show(getattr(self, name), places) for name, places in digits.items()}


class _Regret(Problem):
    """f(y) − f(candidate) as a function of y, so that its minimum is minus the gap.

    A point is y's, with the candidate's fitted thresholds as its parameters. Under stochastic
    constraints f(y) is the Lagrangian, and the candidate's multipliers are zero.
    """

    def __init__(self, objective: Problem, candidate: Array) -> None:
        self._objective, self._candidate = objective, candidate
        self._fitted = Point()  # The latest, to which a dear f may have tied its values.
        self.traits = replace(objective.traits, sign=1.0, labels=None, fold=None)

    def count_evaluations(self) -> int:
        return self._objective.count_evaluations()

    def check_outcomes(self, outcomes: Array) -> None:
        self._objective.check_outcomes(outcomes)

    def candidate_at(self, point: Point) -> Point:
        """Return the candidate's own point."""
        if len(self._fitted.x) and tuple(self._fitted.thresholds.tolist()) == point.parameters:
            return self._fitted
        return Point(self._candidate, np.array(point.parameters), np.zeros(len(point.multipliers)))

    def values_at(self, point: Point, outcomes: Array) -> Array:
        free = self._objective.values_at(point, outcomes)
        return free - self._objective.values_at(self.candidate_at(point), outcomes)

    def minimize_sample(self, sample: Sample, search: Search) -> Optimum:
        fixed = self._fitted = self._objective.fit_point(self._candidate, sample)
        best = self._objective.minimize_sample(sample, search)
        point = replace(best.point, parameters=tuple(fixed.thresholds.tolist()))
        value = total_at(self, point, sample)
        # A local search may lose to the candidate. Under stochastic constraints, so may the true
        # minimum, to a candidate that breaks them a little.
        if value > 0 and not len(fixed.multipliers):
            point, value = replace(fixed, parameters=point.parameters), 0.0
        return replace(best, point=point, value=value)

    def read_point(self, point: Point) -> Reading:
        return Reading()


def _warn_if_broken(objective: Problem, candidate: Point, ladder: Ladder) -> None:
    """Warn if the candidate is over a stochastic constraint's limit by more than noise and bias."""
    for number, limit in enumerate(objective.read_point(candidate).constraints, 1):
        terms = ladder.measure(limit.function)
        level = float(ladder.weights @ [term.mean for term in terms])
        # The candidate met its limit on a sample of its own, which may have had no Sobol' points.
        noise = math.sqrt(ladder.weights**2 @ [term.variance / term.n for term in terms])
        bias = abs(terms[-1].mean) if len(terms) > 1 else 0.0
        if level - limit.upper > _PLAINLY * noise + bias + _SIX_DIGITS * abs(level):
            warnings.warn(
                f"x is not feasible: it gives about {level:.4g} for stochastic constraint "
                f"{number}, whose limit is {limit.upper:g}. Its gap is measured from the best "
                "decision that meets the limit, and so flatters it.",
                stacklevel=_checks.caller_level(),
            )


def gap(
    objective: Problem,
    sampler: Sampler | Law,
    x: Any,
    *,
    rmse: float,
    confidence: float = 0.95,
    method: Method | None = None,
    rng: _seeds.RNG = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Gap:
    """Estimate the optimality gap F(x) − min F, and bound it from above.

    The estimate is the sample's objective at ``x`` less its minimum, as in the paper's section 4.3.
    Under ``maximize`` it is the gain forgone, which is again at least zero.
    The draws are fresh: even with the same ``rng``, they are not those of `solve`.

    Parameters
    ----------
    objective, sampler, rng, workers, progress
        As for `solve`.
    x : float or array_like, shape (d,)
        A feasible decision, in the form of `Solution.x`. A pandas Series is aligned with the
        labels of the holdings.
    rmse : float
        The error allowed in the estimate. The bound exceeds the estimate by at least this much.
    confidence : float, optional
    method : AdaptiveSAA, MonteCarloSAA or MultilevelSAA, optional
        The last two give the paper's single-level and multilevel estimators as ``value``. They
        cannot vouch for their bias, so the bound then comes from an adaptive run as well.

    Returns
    -------
    Gap

    Raises
    ------
    ValueError, LimitError
        If ``x`` is infeasible or the objective is `Mean`, and as `solve` does.

    Warns
    -----
    UserWarning
        If ``x`` plainly breaks a `Constraint` or a portfolio's ``limit``. Its gap then flatters it.

    Examples
    --------
    >>> import mlsaa
    >>> normal = mlsaa.Exact(lambda z: z)
    >>> round(mlsaa.gap(mlsaa.CVaR(0.5), normal, 1.0, rmse=0.001, rng=0).value, 1)
    0.4
    """
    rmse = _checks.positive("rmse", rmse)
    confidence = _checks.confidence("confidence", confidence)
    job, method = (
        make_job(objective, sampler, rng, _seeds.Purpose.GAP, workers),
        check_method(method),
    )
    objective, sampler = job.objective, job.sampler  # As make_job has read and aligned them.
    candidate = read_candidate(objective, x)
    job.folding = False  # A fold is exact near the minimiser, but not at the candidate.
    with closing(job), track(progress, "gap") as job.progress:
        adaptive = method if isinstance(method, AdaptiveSAA) else AdaptiveSAA()
        first = adaptive.run_job(job, Target(rmse))
        if first.shortfall == INTERRUPTED:
            raise KeyboardInterrupt
        # The minimum is now located. Go on with the same draws until the regret is known as well.
        regret = _Regret(job.objective, candidate)  # The run may have adapted the objective.
        job.objective, saved = regret, saved_in(first.solution)
        bound, shortfall, last = adaptive.continue_job(
            job, saved.style, first.ladder, Target(rmse), False
        )
        _warn_if_broken(objective, regret.candidate_at(last.best.point), last)
        estimate, shortfall = bound, first.shortfall or shortfall
        if method is not adaptive:
            job.objective, job.sampler = objective, sampler
            job.seed = _seeds.child(job.seed, 2**16)
            _, missed, ladder = method.run_job(job, Target(rmse))
            regret = _Regret(objective, candidate)
            job.objective, shortfall = regret, shortfall or missed
            ladder.grow(job)
            terms = ladder.measure(partial(regret.values_at, ladder.best.point))
            estimate = report(job, ladder, terms, math.nan if sampler.traits.biased else 0.0)
    announce(shortfall)
    # The regret is skewed, so nearly all the misses of a two-sided interval are on its low side.
    # Near the optimum both terms err together, and their difference can look steadier than it is.
    margin = max(margin_of(bound, (1 + confidence) / 2), rmse)
    value, converged = max(0.0, -estimate.value), shortfall is None
    upper = max(margin - min(bound.value, 0.0), value)
    return Gap(value, upper, confidence, estimate.stderr, estimate.bias, job.spent, converged)
