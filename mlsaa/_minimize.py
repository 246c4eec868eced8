"""Sample average approximation on scenarios that the user already has."""

import warnings
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks, _labels
from mlsaa._arguments import check_objective
from mlsaa._parallel import Pool
from mlsaa._solution import ConvergenceWarning
from mlsaa._table import Summary, show
from mlsaa.interfaces._problem import Problem, Search
from mlsaa.interfaces._sample import Part, SpreadSample


@dataclass(frozen=True, eq=False, repr=False)
class Minimum(Summary):
    """The result of `minimize`.

    Attributes
    ----------
    x : float, ndarray of shape (d,) or None
        The decision, as the objective defines it.
    value : float, or ndarray for a vector `Mean`
        The minimum of the weighted sample, or its maximum under ``maximize``.
    var : float or None
        The value at risk, for `VaR`, `CVaR`, `PortfolioCVaR` and an `Objective` with a ``risk``.
    converged : bool
        Whether the optimizer ended at a checked minimum. If not, a warning said why.
    evaluations : int
        The scenarios passed to an `Objective`'s f, summed over its calls. For a `TwoStage`, the
        second-stage programmes that HiGHS solved.
    labels : tuple or None
        The names of the components of ``x``, if the outcomes or the bounds had any.

    Examples
    --------
    >>> import mlsaa
    >>> mlsaa.minimize(mlsaa.CVaR(0.5), [1, 2, 3, 4])
    Minimum(value=3.5, x=2)
    """

    x: Any
    value: Any
    var: float | None
    converged: bool = True
    evaluations: int = 0
    labels: tuple[Any, ...] | None = None

    def _summary(self) -> dict[str, str]:
        fields = {"value": self.value, "x": self.x, "var": self.var if np.ndim(self.x) else None}
        shown = {name: show(value) for name, value in fields.items() if value is not None}
        if self.labels is not None:
            shown["x"] = _labels.show_named(self.labels, self.x)
        return shown if self.converged else shown | {"converged": "False"}


def minimize(objective: Problem, outcomes: ArrayLike, weights: ArrayLike | None = None) -> Minimum:
    """Minimise the weighted sum of an objective over given scenarios.

    Parameters
    ----------
    objective : Mean, VaR, CVaR, PortfolioCVaR, Objective or TwoStage
    outcomes : array_like, shape (n, ...)
        One scenario in each row. The columns of a pandas table name a portfolio's holdings.
    weights : array_like, shape (n,), optional
        They sum to 1 and may be negative. The default is 1/n each. A pandas Series is aligned with
        the outcomes' index.

    Returns
    -------
    Minimum

    Raises
    ------
    ValueError
        If a value is NaN or infinite, a shape is wrong, labels do not match, or the weights do not
        sum to 1.
    InfeasibleError, UnboundedError
        If no decision meets the constraints, or none is best.

    Warns
    -----
    ConvergenceWarning
        If the optimizer stalls or runs out of steps. The result then has ``converged=False``.

    Examples
    --------
    >>> import mlsaa
    >>> mlsaa.minimize(mlsaa.CVaR(0.5), [1, 2, 5], weights=[0.25, 0.5, 0.25]).value
    3.5
    """
    check_objective(objective)
    scenarios = _checks.finite("outcomes", outcomes)
    if scenarios.ndim == 0 or scenarios.size == 0:
        raise ValueError(f"outcomes has shape {scenarios.shape}. Give one or more scenarios.")
    objective = objective.with_columns(_labels.read(outcomes, "columns"))
    objective.check_outcomes(scenarios)
    n = len(scenarios)
    shares = np.full(n, 1 / n) if weights is None else _checks.finite("weights", weights)
    if (labels := _labels.read(weights)) is not None:
        order = _labels.align("weights", labels, "the outcomes' rows", _labels.read(outcomes))
        shares = shares if order is None else shares[order]
    if shares.shape != (n,):
        raise ValueError(f"weights has shape {shares.shape}. Give one for each of {n} scenarios.")
    total = shares.sum()
    if abs(total - 1) > 1e-6 + 1e-12 * np.abs(shares).sum():
        raise ValueError(f"weights must sum to 1, not {total:.9g}. Divide them by their sum.")
    before = objective.count_evaluations()
    with closing(Pool(None)) as pool:
        sample = SpreadSample([Part(_checks.frozen(scenarios), shares / total)], pool)
        best = objective.minimize_sample(sample, Search(exact=True))
        if best.failure is not None:
            warnings.warn(best.failure, ConvergenceWarning, stacklevel=2)
        for remark in objective.review_optimum(best, sample):
            warnings.warn(remark, stacklevel=2)
    x, var, *_ = reading = objective.read_point(best.point)
    value: Any = objective.traits.sign * best.value + 0.0  # Adding zero drops the sign of a zero.
    if reading.columns:
        centre = scenarios[0]
        value = _checks.frozen(centre + np.einsum("n,nk->k", shares / total, scenarios - centre))
    return Minimum(
        _checks.frozen(x) if np.ndim(x) else x,
        value,
        var,
        best.failure is None,
        objective.count_evaluations() - before,
        objective.traits.labels,
    )
