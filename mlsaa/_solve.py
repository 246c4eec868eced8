"""The main verb."""

import warnings
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks, _seeds
from mlsaa._arguments import check_objective, read_sampler
from mlsaa._parallel import check_workers
from mlsaa._progress import track
from mlsaa._solution import Solution
from mlsaa._types import Array, Law
from mlsaa.adaptive._method import AdaptiveSAA
from mlsaa.adaptive._x_interval import with_x_interval
from mlsaa.checkpoints._call import checkpointing
from mlsaa.interfaces._problem import Problem
from mlsaa.interfaces._sampler import Sampler
from mlsaa.levels._columns import align_columns
from mlsaa.levels._job import Job
from mlsaa.methods._base import Method, Target, announce
from mlsaa.methods._whole_table import minimize_table, sample_if_cheaper
from mlsaa.objectives._two_stage import INCOMPLETE
from mlsaa.storage._paths import FilePath


def solve(
    objective: Problem,
    sampler: Sampler | Law,
    *,
    rmse: float | None = None,
    x_rmse: ArrayLike | None = None,
    budget: float | None = None,
    method: Method | None = None,
    resume: Solution | None = None,
    checkpoint: FilePath | None = None,
    rng: _seeds.RNG = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """Minimise the expectation of an objective over a sampler's unbiased limit.

    Parameters
    ----------
    objective : Mean, VaR, CVaR, PortfolioCVaR, Objective or TwoStage
    sampler : SDE, Brownian, Nested, Exact, Approximate, Simulator, Distribution or Scenarios
        Or a frozen law of `scipy.stats`.
    rmse : float, optional
        The root mean squared error allowed in ``value``, bias included.
    x_rmse : float or array_like, shape (d,), optional
        The error allowed in each component of ``x``, alone or with ``rmse`` or ``budget``. Each
        round then takes a few more minimisations for each component. Infinity exempts one.
    budget : float, optional
        The work allowed, counted as `Solution.cost` is. Alone, it asks for the best answer at that
        cost. With ``rmse`` or ``x_rmse``, it is a cap.
    method : AdaptiveSAA, MonteCarloSAA or MultilevelSAA, optional
        The default is ``AdaptiveSAA()``, or the method of ``resume``.
    resume : Solution, optional
        An earlier adaptive solution, which is left unchanged. Its draws are reused, even for
        another objective, once a few of them have been made again to recognise the sampler. Its
        random streams continue in place of ``rng``, and its cost counts in ``budget``.
    checkpoint : str or path-like, optional
        A file that records finished work. After a kill or an error, the same call goes on from it,
        and ends with the same bits as a run left alone. ``workers`` may differ. With another
        target or a later release, the call goes on from the recorded draws. The file is kept.
    rng : optional
        Anything that `numpy.random.default_rng` takes. One seed gives the same bits for any
        ``workers``. Without one, a ``checkpoint`` supplies the seed that it recorded.
    workers : int, optional
        The number of joblib workers, with -1 for all cores. The default is that of
        `joblib.parallel_config`, or else all cores. Small jobs run inline. Workers import your
        modules afresh, so a callback should not read a global that was set after the import.
    progress : bool, optional
        Whether to show a bar. By default, long runs in a terminal or a live notebook do.

    Returns
    -------
    Solution

    Raises
    ------
    ValueError
        If no target is given, an input or a callback's result is invalid, or ``resume`` comes from
        another sampler.
        If ``checkpoint`` is in use, damaged, of another problem or not a checkpoint.
    LimitError
        If the target is predicted to need more than the method's limits, or the objective is too
        flat for ``x_rmse``.

    Warns
    -----
    ConvergenceWarning
        If the cap, an interrupt or levels that do not converge end the run. The solution then has
        ``converged=False``, and can be resumed.
    RuntimeWarning
        If the checkpoint cannot be written, as on a full disk. The run goes on.

    Examples
    --------
    >>> import mlsaa
    >>> normal = mlsaa.Exact(lambda z: z)
    >>> rough = mlsaa.solve(mlsaa.CVaR(0.975), normal, rmse=0.01, rng=0)
    >>> round(mlsaa.solve(mlsaa.CVaR(0.975), normal, rmse=0.0005, resume=rough).value, 2)
    2.34
    """
    if rmse is None and budget is None and x_rmse is None:
        raise ValueError("Say when to stop: give rmse (the error allowed), x_rmse or budget.")
    target = Target(
        None if rmse is None else _checks.positive("rmse", rmse),
        None if budget is None else _checks.positive("budget", budget),
        None if x_rmse is None else _errors_allowed(x_rmse),
    )
    if not (resume is None or isinstance(resume, Solution)):
        raise TypeError(f"resume must be a Solution that solve returned, not {resume!r}.")
    if method is None and resume is not None and resume.internals.method is not None:
        method = AdaptiveSAA(**resume.internals.method.fields)
    method = check_method(method)
    for_names = isinstance(method, AdaptiveSAA)  # The paper's methods draw only what it says.
    job = make_job(objective, sampler, rng, _seeds.Purpose.SOLVE, workers, for_names)
    with (
        closing(job),
        checkpointing(checkpoint, job, method, target, resume, seeded=rng is not None),
        track(progress, "solve") as job.progress,
    ):
        run = partial(method.run_job, job, target, resume)
        table = job.sampler.list_outcomes() if isinstance(method, AdaptiveSAA) else None
        result = run() if table is None else sample_if_cheaper(job, table, target, resume, run)
        if result is None:
            assert table is not None
            solution, best = minimize_table(job, table)
            shortfall, parts = best.failure, [table]
        else:
            solution, shortfall, ladder = result
            best, parts = ladder.best, ladder.parts()
            if solution.internals.x_ends is None:
                solution = with_x_interval(solution, job, ladder)
    announce(shortfall)
    if solution.infeasible > 0:
        solution = replace(solution, converged=False)
        warnings.warn(
            f"x leaves the second stage infeasible in {solution.infeasible:.2%} of fresh "
            f"scenarios. {INCOMPLETE}",
            stacklevel=2,
        )
    before = job.evaluations
    with closing(job):
        remarks = job.objective.review_optimum(best, job.sample(parts))
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return replace(solution, evaluations=solution.evaluations + job.evaluations - before)


def _errors_allowed(x_rmse: ArrayLike) -> Array:
    if not np.ndim(x_rmse):
        return np.array(_checks.positive("x_rmse", x_rmse))
    allowed = _checks.floats("x_rmse", x_rmse)
    if allowed.ndim > 1 or not (allowed > 0).all() or not np.isfinite(allowed).any():
        raise ValueError(
            "x_rmse must be a positive number, or one for each component of x with at least one "
            f"of them finite, not {x_rmse!r}."
        )
    return allowed


def make_job(
    objective: Problem,
    sampler: Sampler | Law,
    rng: _seeds.RNG,
    purpose: _seeds.Purpose,
    workers: int | None,
    for_names: bool = False,
) -> Job:
    """Check the arguments that all sampling verbs share."""
    check_objective(objective)
    job = Job(objective, read_sampler(sampler), _seeds.root(rng, purpose), check_workers(workers))
    align_columns(job, for_names)
    return job


def check_method(method: object) -> Method:
    if method is None:
        return AdaptiveSAA()
    if not isinstance(method, Method):
        raise TypeError(
            "method must be AdaptiveSAA(), MonteCarloSAA() or MultilevelSAA(), with the "
            f"parentheses, not {method!r}."
        )
    return method
