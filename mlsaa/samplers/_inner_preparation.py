"""Whether a nested sampler's inner draws get partners in a tail, or a control, and what is said."""

import warnings

from mlsaa import _checks
from mlsaa.interfaces._sampler import Preparation, Request
from mlsaa.samplers._control_pilot import ControlPilot, Finding
from mlsaa.samplers._inner_probe import PROBE_DRAWS, InnerProbe, TooDearError
from mlsaa.samplers._inner_tail import Tail

TAIL, CONTROL = "inner tail", "inner control"  # The names of the preparations.
# Of the allowance: the most for the first draws of a search, and for following up what they show.
_PROBE_SHARE, _SEARCH_SHARE = 0.22, 0.5
_PILOT_SHARE = 0.125  # Of the allowance. It is what a budget loses if no control pays.
_COMMON = 3e-3  # Even a short run meets dozens of losses with this chance.


def prepare_tail(
    probe: InnerProbe, steps: int, averaged: bool, request: Request
) -> tuple[Tail | None, float, list[Preparation]]:
    """Return the tail to sample, the work of the search, and the preparation if it was made.

    Stored work that was made with no search cannot be changed, but is searched for a warning.
    """
    skipped = TAIL in request.without or PROBE_DRAWS * steps > _PROBE_SHARE * request.allowance
    if skipped and not request.requires(TAIL):
        return None, 0.0, []
    try:
        losses = probe.find_losses(_SEARCH_SHARE * request.allowance / steps)
    except TooDearError:
        _warn(
            "The budget is too small to tell whether inner draws far outside the others matter. "
            "The error bar does not cover them. Raise the budget."
        )
        return None, float(probe.draws * steps), []
    cost = float(probe.draws * steps)
    made = [Preparation(TAIL)] if request.allows(TAIL) else []
    if losses is None:
        return None, cost, made
    finding = f"About one inner draw in {1 / losses.chance:.0e} lies far outside the others."
    if tail := losses.tail if made and averaged else None:
        made = [Preparation(TAIL, finding, "pair each draw with one aimed there")]
    if not (tail and losses.complete) and losses.chance < _COMMON:
        if not made:
            reason = "The stored work was made without looking for them: start afresh."
        elif tail:
            reason = "They lie in too many directions for all to be aimed at."
        elif averaged:
            reason = "To aim at them, each draw must be finite and depend on its own normals only."
        else:
            reason = "With average=False they cannot be aimed at."
        _warn(
            f"{finding} The error bar covers such draws only if the finest level has many in each "
            f"scenario. {reason}"
        )
    return tail, cost, made


def prepare_control(
    pilot: ControlPilot, samples: int, request: Request, made: list[Preparation]
) -> Finding | None:
    """Return a control if the allowance pays for its pilot and it is of use. Add it to ``made``."""
    if pilot.most_cost > _PILOT_SHARE * request.allowance:
        return None
    if found := pilot.find_control(samples, request.requires(CONTROL)):
        finding = f"A control variate leaves {found.left:.2g} of the inner variance."
        action = f"subtract it, and start from {found.samples} inner draws"
        made.append(Preparation(CONTROL, finding, action))
    return found


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=_checks.caller_level())
