"""Measure a sampler's levels, and check the assumptions that multilevel methods rest on."""

import math
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from html import escape
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsaa import _checks, _seeds
from mlsaa._progress import track
from mlsaa._solve import make_job
from mlsaa._table import Summary, Table, show
from mlsaa._types import Array, Law
from mlsaa.estimation._moments import moments
from mlsaa.interfaces._problem import Problem, Search, read_candidate
from mlsaa.interfaces._sample import Function, Part
from mlsaa.interfaces._sampler import Sampler, Spec
from mlsaa.levels._draws import Recipe
from mlsaa.levels._job import Job
from mlsaa.levels._level import Level
from mlsaa.levels._moments import side_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MISMATCH = 4.0  # Standard errors. A sound level exceeds this about once in 10,000 times.
_SLOPE_ERROR = 0.08
_FEWEST = 16  # Draws on a level. Fewer say next to nothing about a variance.


@dataclass(frozen=True)
class LevelDiagnosis:
    """One row of a `Diagnosis`.

    Attributes
    ----------
    level, h, n, cost
        As in `LevelRecord`.
    mean, variance, kurtosis : float
        Of f at level 0, and of its fine less its coarse value above.
    fine_mean, fine_variance : float
        Of f on the fine outcomes alone.
    consistency : float
        By how many standard errors the coarse values of f differ from the fine values one level
        down, in mean or in distribution. Above 4, the coupling is wrong.

    Examples
    --------
    >>> import mlsaa
    >>> mlsaa.diagnose(mlsaa.Mean(), mlsaa.Exact(abs), draws=100, rng=0).levels[0].n
    100
    """

    level: int
    h: float
    n: int
    cost: float
    mean: float
    variance: float
    kurtosis: float
    fine_mean: float
    fine_variance: float
    consistency: float


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Summary):
    """The result of `diagnose`.

    Attributes
    ----------
    alpha, beta, gamma : float
        The corrections' means fall as h^α and their variances as h^β, and their cost grows as
        h^−γ. Each is fitted to the fewest fine levels that fix it to about 0.1, and is NaN if fewer
        than two levels show it above noise.
    levels : tuple of LevelDiagnosis
    warnings : tuple of str
        What looks wrong, each with its remedy.
    consistent : bool
        Whether every level's coarse draws match the fine draws of the level below.
    x : float, ndarray or None
        The decision at which f was measured.
    cost : float

    Examples
    --------
    >>> import mlsaa
    >>> mlsaa.diagnose(mlsaa.Mean(), mlsaa.Exact(abs), rng=0).warnings
    ()
    """

    alpha: float
    beta: float
    gamma: float
    levels: tuple[LevelDiagnosis, ...]
    warnings: tuple[str, ...]
    consistent: bool
    x: Any
    cost: float

    def plot(self) -> "Figure":
        """Draw each level's mean and variance, and return the figure."""
        from mlsaa.plots._levels import plot_levels

        def line(name: str, first: int) -> tuple[list[int], list[float]]:
            rows = self.levels[first:]
            return [row.level for row in rows], [abs(getattr(row, name)) for row in rows]

        return plot_levels(
            {
                label: {"f": line(f"fine_{name}", 0), "corrections": line(name, 1)}
                for label, name in [("|mean|", "mean"), ("variance", "variance")]
            }
        )

    def _summary(self) -> dict[str, str]:
        rates = {name: f"{getattr(self, name):.2f}" for name in ("alpha", "beta", "gamma")}
        return rates | {"consistent": str(self.consistent), "warnings": str(len(self.warnings))}

    def _details(self) -> list[Table]:
        digits = {"level": 3, "h": 3, "cost": 7, "mean": 3, "variance": 3, "kurtosis": 3}
        columns = {k: [show(getattr(row, k), d) for row in self.levels] for k, d in digits.items()}
        return [Table(columns | {"consistency": [f"{row.consistency:.1f}" for row in self.levels]})]

    def _repr_html_(self) -> str:
        notes = (f"\n<p><strong>Warning.</strong> {escape(text)}</p>" for text in self.warnings)
        return super()._repr_html_() + "".join(notes)


def diagnose(
    objective: Problem,
    sampler: Sampler | Law,
    *,
    x: Any = None,
    levels: int | None = None,
    draws: int = 20_000,
    budget: float | None = None,
    antithetic: bool = False,
    rng: _seeds.RNG = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Measure each level with plain independent draws, fit the rates, and check the coupling.

    Parameters
    ----------
    objective, sampler, rng, workers, progress
        As for `solve`.
    x : float or array_like, optional
        The decision at which to measure. The default minimises the finest level's draws.
    levels : int, optional
        How many to measure. The default reaches a step some 256 times finer than the first, or 64
        times for a `Simulator` or an `Approximate`, or the last level that exists.
    draws : int, optional
        On each level.
    budget : float, optional
        The most work allowed. Each level then gets as many draws as that pays for, up to
        ``draws``. If that is under 16, the default ``levels`` is lowered, as far as two.
    antithetic : bool, optional
        Whether to measure the antithetic coupling, where the sampler has one.

    Returns
    -------
    Diagnosis

    Raises
    ------
    ValueError
        If an input or a callback's result is invalid, or ``budget`` is too small.

    Examples
    --------
    >>> import mlsaa
    >>> stock = mlsaa.SDE(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, initial=100, horizon=1)
    >>> report = mlsaa.diagnose(mlsaa.Mean(), stock, rng=0)
    >>> round(report.beta), report.consistent
    (1, True)
    """
    job = make_job(objective, sampler, rng, _seeds.Purpose.DIAGNOSE, workers)
    sampler = job.sampler
    draws = _checks.count("draws", draws, _FEWEST)
    antithetic = _checks.flag("antithetic", antithetic) and sampler.traits.antithetic
    reach = math.log(64 if sampler.traits.user_cost else 256, sampler.traits.refinement)
    count = min(max(3, 1 + round(reach)), sampler.traits.levels or 99)
    count = count if levels is None else _checks.count("levels", levels)
    objective = job.objective  # It may have been aligned with the sampler's labels.
    candidate = None if x is None else read_candidate(objective, x)
    specs = [
        Spec(level, level > 0, antithetic) for level in range(count if sampler.traits.biased else 1)
    ]
    if budget is not None:
        job.budget = _checks.positive("budget", budget)
        specs, draws = _within_budget(job, specs, draws, fewest_levels=levels or 2)
    with closing(job), track(progress, "diagnose") as job.progress:
        job.progress.expect(draws * sum(map(sampler.draw_cost, specs)))
        drawn = [
            job.open(Recipe(s, _seeds.child(job.seed, s.level)), draws, whole=True) for s in specs
        ]

    outcomes, weights = drawn[-1].head.scenarios(0)
    sample = job.sample([Part(outcomes, weights / draws)])
    with closing(job):
        if candidate is None:
            point = objective.minimize_sample(sample, Search()).point
        else:
            point = objective.fit_point(candidate, sample)
    rows = _measure(drawn, partial(objective.values_at, point), sampler)
    corrections = rows[1:]
    rounding = 1e-12 * abs(rows[0].fine_mean) + 1e-12 * math.sqrt(rows[0].fine_variance)
    clear = [r for r in corrections if abs(r.mean) > 2 * math.sqrt(r.variance / r.n) + rounding]
    varied = [r for r in corrections if r.variance > rounding**2]
    alpha = _slope([(r.h, abs(r.mean), r.variance / r.n / r.mean**2) for r in clear])
    beta = _slope([(r.h, r.variance, (r.kurtosis - 1) / r.n) for r in varied])
    gamma = -_slope([(r.h, r.cost, 0.0) for r in corrections])
    consistent = all(row.consistency <= _MISMATCH for row in rows)
    notes = _warnings(rows, alpha, beta, rounding)
    decision = objective.read_point(point).x
    return Diagnosis(alpha, beta, gamma, tuple(rows), tuple(notes), consistent, decision, job.spent)


def _within_budget(
    job: Job, specs: list[Spec], draws: int, fewest_levels: int
) -> tuple[list[Spec], int]:
    while True:
        each = sum(map(job.sampler.draw_cost, specs))
        if (affordable := int((job.budget - job.spent) / each)) >= _FEWEST:
            return specs, min(draws, affordable)
        if len(specs) <= fewest_levels:
            raise ValueError(
                f"A budget of {job.budget:g} is too small for {_FEWEST} draws on each of "
                f"{len(specs)} level(s). Raise it to {job.spent + _FEWEST * each:g} at least."
            )
        specs = specs[:-1]


def _measure(levels: list[Level], f: Function, sampler: Sampler) -> list[LevelDiagnosis]:
    centre = float(f(_checks.frozen(levels[-1].head.sides[0][0, :1]))[0])
    # Averaging antithetic copies changes the law, so the laws are compared on first copies.
    firsts = [[f(_checks.frozen(side[0])) - centre for side in a.head.sides] for a in levels]
    scores = [0.0] + [_distance(below[0], above[1]) for below, above in pairwise(firsts)]
    rows = []
    for number, (level, score) in enumerate(zip(levels, scores, strict=True)):
        sides = side_values(level, f, centre)
        fine = moments(sides[0], quasi=False)
        term = moments(sides[0] - sides[1], quasi=False) if number else fine
        place = number, sampler.step_size(number), level.n, level.cost
        shape = term.mean + (0.0 if number else centre), term.variance, term.kurtosis
        rows.append(LevelDiagnosis(*place, *shape, fine.mean + centre, fine.variance, score))
    return rows


def _distance(first: Array, second: Array) -> float:
    """Compare two samples by their means and by Kolmogorov's statistic, in standard errors."""
    error = math.sqrt((first.var() + second.var()) / len(first))
    blur = 1e-9 * max(np.abs(first).max(), np.abs(second).max(), 1e-290)  # Rounding splits atoms.
    first, second = np.sort(first), np.sort(second)
    lead = max(
        np.max(np.searchsorted(a, a, "right") - np.searchsorted(b, a + blur, "right"))
        for a, b in [(first, second), (second, first)]
    )
    # P(statistic > z) ≤ 2 exp(−z²/2) on this scale, a little above a normal tail at z − 0.5.
    shape = float(lead) * math.sqrt(2 / len(first)) - 0.5
    return max(abs(float(first.mean() - second.mean())) / (error + blur), shape, 0.0)


def _slope(points: list[tuple[float, float, float]]) -> float:
    """Fit a power of h to points (h, y, variance of log y).

    Coarse levels are not yet asymptotic, so only as many are used as it takes to fix the slope.
    """
    slope = math.nan
    for count in range(2, len(points) + 1):
        h, y, noise = np.array(points[-count:]).T
        weights = 1 / (noise + 1e-3)  # No level follows the power law exactly.
        x = np.log(h) - np.average(np.log(h), weights=weights)
        precision = np.sum(weights * x**2)
        slope = float(np.sum(weights * x * np.log(y)) / precision)
        if precision > _SLOPE_ERROR**-2:
            break
    return slope


def _warnings(rows: list[LevelDiagnosis], alpha: float, beta: float, rounding: float) -> list[str]:
    notes, last = [], rows[-1]
    if wrong := [row.level for row in rows if row.consistency > _MISMATCH]:
        notes.append(
            f"The coupling is inconsistent at level(s) {wrong}: the coarse draws do not match the "
            "fine draws of the level below, so the multilevel sum is wrong. Make both by one rule."
        )
    if beta < 0.2 or (last.level and last.variance > last.fine_variance > 0):
        notes.append(
            "The corrections' variance does not fall, so the levels look uncoupled and will save "
            "nothing. Make the fine and coarse outcomes from the same random numbers."
        )
    if alpha < 0.2:
        notes.append(
            f"The corrections' means fall with order {alpha:.2f}, so the levels may not converge. "
            "Check the model, or measure more levels."
        )
    if thin := [r.level for r in rows if r.variance > rounding**2 and r.kurtosis > r.n / 10]:
        notes.append(
            f"The kurtosis at level(s) {thin} is so high that under ten draws carry the variance, "
            "so these figures are rough. Raise draws."
        )
    if not last.fine_variance:
        notes.append("f never varied. It is constant, or its tail was missed: raise draws.")
    return notes
