"""The guard against a value at risk that is held on a coarse level's lattice."""

import math

from mlsaa.adaptive._base_level import RESTART_DRAWS
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._lattice import atom_at_threshold
from mlsaa.adaptive._opening import CORRECTION_DRAWS
from mlsaa.adaptive._steps import AddLevel, Choice, DropBase, Step, Stop
from mlsaa.adaptive.guards._base import Guard
from mlsaa.estimation._lattice import FINER

_TOLERATED = 0.4  # The share of the error that may be counted as bias, in place of a finer base.


class Lattice(Guard):
    """Suspects outcomes on a lattice that each level refines, as means of indicators are.

    The levels can agree exactly at a lattice point, and the value at risk is drawn to one, though
    the true one lies between. It measures the atom there and the spacing, and asks for a finer base
    until little can hide between the points. That little is counted as bias.
    """

    name = "lattice"
    rank = 20
    _spacing = math.inf  # That of the last base to be given up.

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        if estimate.quantity.upper is not None:
            return None
        run, finer = self.run, self.run.ladder.base + 1
        mass, spacing = atom_at_threshold(run)
        if not 0 < spacing < FINER * self._spacing:
            return None
        hidden = spacing / 2
        if estimate.quantity.kind == "minimum":  # The sag of a parabola below its chord.
            hidden *= min(mass / run.job.objective.traits.rarity / 4, 1)
        finding = f"Outcomes lie {spacing:.2g} apart, which can hide an error of {hidden:.2g}."
        too_much = hidden > _TOLERATED * (estimate.goal or estimate.error())
        if too_much and run.affords(RESTART_DRAWS * run.cost(finer, False)):
            if finer <= run.finest:
                self._spacing = spacing
                return self.ask(DropBase(finer, run.first), finding)
            if finer < run.limits.levels:
                return self.ask(AddLevel(CORRECTION_DRAWS, estimate.f), finding)
        return (
            self.count_as_bias(estimate.quantity.name, hidden, finding)
            if isinstance(planned, Stop)
            else None
        )
