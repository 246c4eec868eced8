"""A figure whose error is controlled."""

from typing import Literal, NamedTuple

from mlsaa.interfaces._sample import Function

# The shares of rmse that plans aim at, and that a run stops at, since its error is an estimate.
# With no room between them, a run would creep on in small rounds, and stop at its luckiest one.
_AIM, _ENOUGH = 0.9, 0.97
# How far a mean is suspected of being off, in standard errors. The second is for a choice between
# steps, where a mistake costs a whole step however small rmse is, and each round could make it.
SIGMAS, STEP_SIGMAS = 2.0, 3.5
QUIET = 0.25  # A standard error below this share of the goal did not set the sample's size.


class Quantity(NamedTuple):
    """To first order, its error is that of the multilevel mean of ``f``."""

    f: Function
    # "minimum" and "quantile" are the objective's value. "decision" is a component of x.
    kind: Literal["mean", "minimum", "quantile", "decision", "constraint", "rival"] = "mean"
    name: str = "value"
    rmse: float | None = None  # None asks for the least error that the budget allows.
    floor: float = 0.0  # An error that f does not show.
    sensitivity: float = 0.0  # Its change for a unit of error in a probability, or in a slope.
    upper: float | None = None  # The limit of a constraint, or of a rival's gain.

    @property
    def goal(self) -> float:
        """The error to plan for. It is zero if there is only a budget."""
        return _AIM * (self.rmse or 0.0)

    def is_met(self, error: float) -> bool:
        """Whether a run may stop at this error."""
        return error <= _ENOUGH * (self.rmse or 0.0)

    @property
    def optimised(self) -> bool:
        """Whether each level, taken alone, would put it at a point of its own."""
        return self.kind in ("minimum", "quantile")
