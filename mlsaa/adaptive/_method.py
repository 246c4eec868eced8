"""The default method: its options, and how a run begins and ends."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mlsaa import _checks
from mlsaa._seeds import Seed, child
from mlsaa._solution import ConstraintRecord, Internals, LimitError, Solution
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._limits import Limits
from mlsaa.adaptive._loop import adapt
from mlsaa.adaptive._opening import first_costs, least_cost
from mlsaa.adaptive._preview import OWN_LEVEL, adapt_problem, infeasible_share
from mlsaa.adaptive._quantities import constraints, values
from mlsaa.adaptive._recovery import begin
from mlsaa.adaptive._resume import restore, save, saved_in
from mlsaa.adaptive._run import Run, Style, Switch
from mlsaa.adaptive._steps import Stop
from mlsaa.adaptive._x_interval import with_x_interval
from mlsaa.interfaces._sampler import Request
from mlsaa.levels._job import Job, Preparations
from mlsaa.levels._ladder import Ladder
from mlsaa.methods._base import (
    INTERRUPTED,
    MAX_COST,
    Method,
    Result,
    Target,
    report,
    with_components,
)
from mlsaa.samplers._inner_preparation import CONTROL, TAIL
from mlsaa.storage._schema import UNLISTED_PREPARATIONS

# What is done to the sampler before a run. The study can switch these off, as it can the guards.
PREPARATIONS = (
    "time scan",
    "bridge extremes",
    "timed jumps",
    TAIL,
    CONTROL,
    "second order",
    "exact steps",
    "resolved state",
    "deep levels",
)
_FINEST_STEP = 2**20  # By default, steps get at most this many times finer than the first.
_SCAN_SHARE = 0.75  # Of a budget. Missing a feature in time is worse than having few draws.
_STATE_SHARE = 0.25  # Of a budget. A level that takes more to check is too dear to start from.
_SAMPLER_STREAM = 2**18  # For preparing it and resolving its state. No level has this number.
_CHECK_SHARE = 0.1  # Callbacks are checked if the least run costs no more than this of the budget.


@dataclass(frozen=True, kw_only=True)
class AdaptiveSAA(Method):
    """Solve, measure the error, add draws or a level, and solve again until the target is met.

    It estimates the rates itself, and drops coarse levels that do not pay. Each switch is True,
    False or "auto", and has no effect on a sampler that it does not apply to.

    Parameters
    ----------
    antithetic : bool or "auto", optional
        For `Nested`, average the coarse term over all groups of inner draws; "auto" always does.
        For a vector `SDE`, use Giles and Szpruch's scheme and coupling; "auto" does so for
        Milstein's scheme when one component's diffusion depends on another.
    importance : bool or "auto", optional
        Draw more often where f is unusual, as fitted from a pilot. "auto" keeps this only if it is
        measured to cut the variance.
    quasi : bool or "auto", optional
        Take the leading normals from scrambled Sobol' points, and stratify inner draws. "auto"
        always does.
    extrapolate : bool or "auto", optional
        Cancel the leading terms of the bias with ML2R weights. "auto" does so when the corrections
        show an order of 1/2, 1 or the scheme's 2, there is one target, and it should cost less.
    control : bool or "auto", optional
        For `Nested`, fit a control variate to the inner draws. Unless this is False, it is used if
        fresh draws show that it pays, and level 0 may then have fewer inner draws.
    max_levels : int, optional
        The default allows steps about a million times finer than the sampler's first.
    max_cost : float, optional
        The most work that may be planned, in steps, inner draws or a `Simulator`'s level-0 draws.
        A ``budget`` replaces it.
    max_memory : float, optional
        The bytes of outcomes that may be kept. Minimising them takes a few times as much. `Mean`,
        `VaR` and `CVaR` fold their draws, and keep only the first 131,072 of a level whole.

    Raises
    ------
    ValueError
        If a switch or a limit is invalid.

    Examples
    --------
    >>> import mlsaa
    >>> tail = mlsaa.CVaR(0.99), mlsaa.Exact(lambda z: z)
    >>> plain = mlsaa.AdaptiveSAA(importance=False, quasi=False)
    >>> slow = mlsaa.solve(*tail, rmse=0.01, method=plain, rng=0)
    >>> slow.cost > 50 * mlsaa.solve(*tail, rmse=0.01, rng=0).cost
    True
    """

    antithetic: Switch = "auto"
    importance: Switch = "auto"
    quasi: Switch = "auto"
    extrapolate: Switch = "auto"
    control: Switch = "auto"
    max_levels: int | None = None
    max_cost: float = MAX_COST
    max_memory: float = 2e9
    _without: ClassVar[frozenset[str]] = frozenset()  # Safeguards that the study switches off.

    def __post_init__(self) -> None:
        for name in ("antithetic", "importance", "quasi", "extrapolate", "control"):
            value = getattr(self, name)
            if isinstance(value, bool | np.bool_):
                object.__setattr__(self, name, bool(value))
            elif not (isinstance(value, str) and value == "auto"):
                raise ValueError(f'{name} must be True, False or "auto", not {value!r}.')
        for name in ("max_cost", "max_memory"):
            if getattr(self, name) != math.inf:
                _checks.positive(name, getattr(self, name))
        if self.max_levels is not None:
            _checks.count("max_levels", self.max_levels)

    def run_job(self, job: Job, target: Target, resume: Solution | None = None) -> Result:
        if target.x_rmse is not None and job.objective.traits.kind != "minimum":
            raise ValueError(f"{job.objective} has no decision x. Give rmse in place of x_rmse.")
        run, job.budget = self._new_run(job, target), target.budget or math.inf
        if resume is None:
            _check_budget(run)
            if least_cost(run) <= _CHECK_SHARE * run.budget_left:
                with contextlib.suppress(_checks.NotFiniteError):  # A finer step may mend that.
                    job.charge(job.sampler.check_callbacks(job.seed))
        else:
            job.spent = resume.cost
        earlier = None if resume is None else saved_in(resume).style
        seed = job.seed if earlier is None else earlier.seed
        run.style = self._style(job, *_prepare(run, seed, earlier, self.antithetic is True))
        if run.uses("resolved state"):
            _resolve(run, seed)
        adapt_problem(run, seed)
        if resume is None or not restore(run, resume):
            _check_budget(run)
            begin(run)
        return self._finish(run)

    def continue_job(
        self, job: Job, style: Style, ladder: Ladder, target: Target, search: bool = True
    ) -> Result:
        """Go on with a ladder for another objective. Without ``search``, its tails are known."""
        run = self._new_run(job, target)
        run.style = style
        run.take(ladder)
        run.without |= set() if search else {"few events", "rare loss", "far tail", "deep levels"}
        return self._finish(run)

    def _new_run(self, job: Job, target: Target) -> Run:
        """Return a run under these limits, with no draws yet."""
        levels = self.max_levels or 1 + math.ceil(
            math.log(_FINEST_STEP, job.sampler.traits.refinement)
        )
        cost = math.inf if target.budget else self.max_cost * job.unit
        limits = Limits(levels, cost, self.max_memory)
        style = Style(job.seed, False, False, False)
        without = self._without if self.control else self._without | {CONTROL}
        run = Run(job, style, target, limits, self.extrapolate, without)
        if (needed := len(first_costs(run))) > levels:
            raise LimitError(
                f"Measuring the bias needs {needed} levels, but max_levels is {levels}. "
                "Raise it, or use MonteCarloSAA for a single level."
            )
        return run

    def _style(self, job: Job, antithetic_pays: bool, made: tuple[str, ...]) -> Style:
        """Apply the switches to what the sampler can do."""
        sampler, open_box = job.sampler, not job.sampler.traits.black_box
        antithetic = antithetic_pays if self.antithetic == "auto" else self.antithetic
        antithetic = bool(antithetic and sampler.traits.antithetic)
        quasi, importance = open_box and bool(self.quasi), open_box and self.importance
        return Style(job.seed, antithetic, quasi, importance, preparations=made)

    def _finish(self, run: Run) -> Result:
        """Run the loop. An interrupt or an error keeps the answer so far."""
        try:
            estimates, stop = adapt(run)
        except KeyboardInterrupt:
            estimates, stop = _so_far(run), Stop(INTERRUPTED)
        except Exception as error:
            with contextlib.suppress(Exception):  # The draws may not suffice for an estimate.
                vars(error)["solution"] = self._report(run, _so_far(run), converged=False)
                error.add_note("The draws so far are in this error's .solution, to resume from.")
            raise
        if run.unverified:
            stop = Stop(run.unverified)
        infeasible = infeasible_share(run)
        solution = self._report(run, estimates, converged=stop.shortfall is None)
        solution = replace(solution, infeasible=infeasible)
        if stop.refused:
            raise LimitError(str(stop.shortfall), solution)
        return Result(solution, stop.shortfall, run.ladder)

    def _report(self, run: Run, estimates: list[ErrorEstimate], converged: bool) -> Solution:
        """Describe the run's present draws as a solution that can be resumed."""
        job, ladder = run.job, run.ladder
        used = {
            "antithetic": run.style.antithetic,
            "importance": any(level.recipe.proposal for level in ladder.levels),
            "quasi": run.style.quasi,
            "extrapolate": ladder.extrapolation.order > 0,
            OWN_LEVEL: run.own_level,
        }
        limits = tuple(
            ConstraintRecord(own.mean, own.stderr, own.total_bias, own.quantity.upper or 0.0)
            for own in constraints(run, ladder.best.point)
        )
        each = [one for one in estimates if one.quantity.kind != "decision"]
        widest = max(each, key=lambda one: one.terms[0].variance)
        solution = report(job, ladder, widest.terms, widest.total_bias)
        if job.objective.read_point(ladder.best.point).components:
            columns = zip(*((one.mean, one.stderr, one.total_bias) for one in each), strict=True)
            solution = with_components(solution, *columns)
        solution = replace(
            solution,
            converged=converged,
            techniques=tuple(name for name, on in used.items() if on),
            constraints=limits,
            history=tuple(run.history),
            internals=Internals(min(one.freedom for one in each), self.as_record(), save(run)),
        )
        return with_x_interval(solution, job, ladder)


def _so_far(run: Run) -> list[ErrorEstimate]:
    """Estimate the value's error from the draws that are finished."""
    run.take(run.ladder.copy())
    run.ladder.grow(run.job)
    return [ErrorEstimate(run, quantity) for quantity in values(run)]


def _check_budget(run: Run) -> None:
    """Raise if the budget cannot pay for a first estimate of the error."""
    if run.budget_left < (least := least_cost(run)):
        raise ValueError(
            f"A budget of {run.target.budget:g} is too small to estimate an error: the fewest "
            f"draws on {len(first_costs(run))} level(s) cost {least:g}. Raise the budget to "
            f"{run.job.spent + least:g} at least."
        )


def _prepare(
    run: Run, seed: Seed, resumed: Style | None, antithetic: bool
) -> tuple[bool, tuple[str, ...]]:
    """Let the sampler adjust its levels, just as it did for any stored work that the run takes up.

    Return whether its antithetic coupling should pay, and the names of the preparations made.
    """
    job, journal = run.job, run.job.journal
    allowance = _SCAN_SHARE * run.budget_left
    request = Request(child(seed, _SAMPLER_STREAM), allowance, run.without, antithetic=antithetic)
    stored = journal.preparations() if journal else None
    stored = Preparations(resumed.preparations) if resumed else stored
    if stored and stored.names is None:
        request = request._replace(earlier=UNLISTED_PREPARATIONS)
    elif stored:
        request = request._replace(earlier=frozenset(stored.names or ()), allowance=math.inf)
    prepared = job.sampler.prepare_levels(request)
    job.sampler, names = prepared.sampler, tuple(one.name for one in prepared.made)
    # A checkpoint's call skips the trials, but must count them to end with the same bits.
    job.charge(stored.cost if stored and stored.cost is not None else prepared.cost)
    if journal and not stored:
        journal.record_preparations(Preparations(names, prepared.cost))
    for name, finding, action in prepared.made:
        if finding:
            run.record(name, finding, action)
    if job.sampler.traits.biased and (last := job.sampler.traits.levels):
        run.record(None, f"Only {last} level(s) exist.", f"take level {last - 1} as the truth")
    return prepared.antithetic, names


def _resolve(run: Run, seed: Seed) -> None:
    """Start from the coarsest level that follows the model's state, if the sampler can see it."""
    found = run.job.sampler.resolve_state(
        child(seed, _SAMPLER_STREAM), _STATE_SHARE * run.budget_left
    )
    run.job.charge(found.cost)
    run.first, run.resolved = found.level, found.shown
    if found.level:
        finding = "On coarser levels, paths do not end near those of the next."
        run.record("resolved state", finding, f"start from level {found.level}")
    if found.level and not found.shown:
        run.unverified = (
            "The budget ran out before any time step was seen to follow the state, so the bias is "
            "unknown. Raise the budget."
        )
