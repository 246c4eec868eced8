"""The guard against mass beyond the reach of importance sampling."""

import numpy as np

from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._run import Probe, Run
from mlsaa.adaptive._steps import Choice, Resample, Step, Stop
from mlsaa.adaptive.guards._base import Guard
from mlsaa.adaptive.guards._trial import TRIAL_DRAWS, run_trial, trial_cost
from mlsaa.estimation._moments import GROUPS
from mlsaa.estimation._tails import mass_beyond
from mlsaa.normals._probes import STRIP, Edges
from mlsaa.normals._proposal import Warp, components, mixture, position

_FURTHER = 3.0  # How much the reach grows at a time.
_FURTHEST = 30.0  # Not far beyond this, the normal density underflows.
_UNBOUNDED = 10.0  # If so many times the last strip's mass lies beyond it, that is no estimate.
_INFINITE = (
    "The tail of f adds as much to its mean at the furthest draws as before them, so the mean "
    "looks infinite, and no error bar holds. Cap the loss, or ask for a VaR."
)


class FarTail(Guard):
    """Suspects an f that grows so fast that its mean comes from beyond where a warp goes.

    A few draws measure the mass in the last strip of each warp's reach. If that matters, it asks
    for a warp that goes further. If the model fails there, the mass beyond is counted as bias, or
    reported as infinite if it does not thin out.
    """

    name = "far tail"
    rank = 50

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._edges: dict[Warp, Probe] = {}
        self._blocked: set[Warp] = set()

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        run, ladder = self.run, self.run.ladder
        parts = components(ladder.proposal)
        for warp in (part for part in parts if isinstance(part, Warp)):
            if warp not in self._edges:
                if not self.affords(GROUPS * ladder.levels[0].cost):
                    return None
                edges = Edges(warp.direction, warp.reach)
                self._edges[warp] = run.scatter(ladder.base, False, edges, GROUPS)
            edge, centre = self._edges[warp], ladder.centre(estimate.f)
            values = edge.values(estimate.f, centre)[0]
            densities = edge.level.head.weights * np.abs(values)
            mass = float(np.mean(densities))
            if mass <= estimate.negligible:
                continue
            finding = f"A mass of {mass:.2g} lies just within {warp.reach:g} standard deviations."
            if further := self._further(warp, estimate):
                assert ladder.reference is not None
                proposal = mixture(*(further if part is warp else part for part in parts))
                return self.ask(Resample(proposal, ladder.base, ladder.reference), finding)
            t = position(edge.normals, warp.direction)
            side = t * t[np.argmax(densities)] > 0
            finding += " No draw can go further."
            if (multiple := mass_beyond(np.abs(t[side]), densities[side], STRIP)) > _UNBOUNDED:
                return self.ask(Stop(_INFINITE), finding)
            if objection := self.count_as_bias(
                estimate.quantity.name, mass * max(multiple, 1), finding
            ):
                return objection
        return None

    def _further(self, warp: Warp, estimate: ErrorEstimate) -> Warp | None:
        """Return a warp that reaches further, or None if it cannot be drawn or paid for."""
        run, reach = self.run, warp.reach + _FURTHER
        if warp in self._blocked or reach > _FURTHEST:
            return None
        if not self.affords(trial_cost(run, run.ladder.base, 2 * TRIAL_DRAWS)):
            return None
        self._blocked.add(warp)
        trial = run_trial(run, run.ladder.base, warp.direction, reach, 2 * TRIAL_DRAWS)
        return None if trial is None else trial.fit(estimate.f, run.ladder.centre(estimate.f))
