"""The guard against a rare, large loss that everyday noise hides."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from mlsaa._types import Array
from mlsaa.adaptive._estimate import ErrorEstimate
from mlsaa.adaptive._recovery import NEAR_REACH
from mlsaa.adaptive._run import Probe, Run
from mlsaa.adaptive._steps import Choice, Resample, Step, doubling
from mlsaa.adaptive.guards._base import Guard
from mlsaa.adaptive.guards._trial import Trial, attempt, run_trial, trial_cost
from mlsaa.estimation._importance import largest_mass, typical
from mlsaa.estimation._moments import ENOUGH_EVENTS, moments
from mlsaa.levels._moments import differences
from mlsaa.normals._fit import separating_direction
from mlsaa.normals._probes import Cloud
from mlsaa.normals._proposal import REACH, Warp, components, mixture, position, unit

RAREST = 1e-5  # The promise: a loss beyond a plane in the leading normals, with this probability.
_PROBE_DRAWS, _SPREAD = 256, 2.5  # Eleven of these should meet such a loss. None do once in 10⁵.
_NEAR_SPREAD = 2.0  # For a model that fails on those.
_LAST_REACH = 4.5  # The nearest probe that can still meet a loss that rare.
_PROBE_STEPS = 16  # The probe takes the finest level this cheap, as a coarse one thins the tails.
_MOST_NORMALS = 256  # That are searched.
_TOO_LARGE = 3.0  # Smaller multiples of the terms drawn are covered by the charge for unseen terms.
_HUGE = 100.0  # Of the base's large terms. An everyday tail does not reach this within the probe.
_MOST_TRIALS = 6
_DRAWS_PER_NORMAL = 16  # For fitting a plane to within about a tenth of a radian.
_INWARDS = 0.7  # Draws round this share of a hit fall on both sides of the plane.


class RareLoss(Guard):
    """Suspects a loss that is far larger than any term drawn, and too rare to have been met.

    A probe of widely scattered normals looks for such losses. If they could matter, a second
    scatter finds their direction, and a trial along it measures their mass. It then asks for
    importance sampling there or, if that is switched off, for enough draws to meet them.
    """

    name = "rare loss"
    rank = 40

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._failed: int | None = None  # A level on which the model failed at every probe.
        self._forget()

    def _forget(self) -> None:
        """Drop what was learnt from the last probe."""
        self._trials: dict[int, Trial | None] = {}  # By the probe's draw that prompted each.
        self._warps: dict[tuple[str, int], Warp | None] = {}  # By the quantity too.
        self._suspects: dict[str, list[int]] = defaultdict(list)
        self._examined: dict[str, Any] = defaultdict(lambda: np.zeros(_PROBE_DRAWS, dtype=bool))

    def check(self, estimate: ErrorEstimate, planned: Step) -> Choice | None:
        if self.run.job.sampler.traits.black_box or (probe := self._probe()) is None:
            return None
        draws = self._suspects[estimate.quantity.name]
        for number in range(_MOST_TRIALS):
            if number == len(draws) and not self._next_suspect(probe, estimate):
                return None
            if objection := self._judge(draws[number], probe, estimate):
                return objection
        return None

    def _probe(self) -> Probe | None:
        """Return the probe, drawn as wide as the model allows, or None."""
        run, base = self.run, self.run.ladder.base
        if run.probe is not None and run.probe.level.recipe.spec.level >= run.first + base:
            return run.probe
        most = min(_PROBE_STEPS * run.job.unit, run.budget_left / _PROBE_DRAWS / _PROBE_STEPS)
        level = max(
            k for k in range(base, run.finest + 1) if k == base or run.cost(k, False) <= most
        )
        cost = _PROBE_DRAWS * run.cost(level, False)
        origin = np.zeros(
            min(run.job.sampler.draw_layout(run.spec(level, False)).leading, _MOST_NORMALS)
        )
        self._forget()
        run.probe = None
        radius = math.sqrt(len(origin) - 1 + _LAST_REACH**2)
        wide, near = Cloud(origin, _SPREAD, REACH), Cloud(origin, _NEAR_SPREAD, NEAR_REACH)
        for cloud in (wide, near, Cloud(origin, _NEAR_SPREAD, _LAST_REACH, radius)):
            if self._failed == run.first + level or not self.affords(cost):
                return None
            if probe := attempt(run, level, False, cloud, _PROBE_DRAWS):
                run.probe = probe
                return probe
        self._failed = run.first + level
        run.record(self.name, "The model fails within 4.5 standard deviations.", "go without it")
        return None

    def _too_large(self, estimate: ErrorEstimate, z: Array, excess: Array) -> Array:
        """Return which of these values would be terms far larger than the levels have drawn."""
        ladder, (base, *corrections) = self.run.ladder, estimate.terms
        ratios = 1.0 if ladder.proposal is None else ladder.proposal.ratios(z)
        shift = 0.0 if ladder.reference is None else base.mean - self._centre(estimate)
        usual = base.large + sum(term.large + abs(term.mean) for term in corrections[ladder.base :])
        return np.asarray(np.abs(ratios * excess - shift) > _TOO_LARGE * usual)

    def _centre(self, estimate: ErrorEstimate) -> float:
        """Return the usual value of f, from which losses are measured."""
        ladder = self.run.ladder
        return estimate.terms[0].mean if ladder.reference is None else ladder.centre(estimate.f)

    def _next_suspect(self, probe: Probe, estimate: ErrorEstimate) -> bool:
        """Make a trial for the hit that could add most. Return False if there is none."""
        z, cloud, name = probe.normals, probe.level.recipe.proposal, estimate.quantity.name
        assert isinstance(cloud, Cloud)
        excess = probe.values(estimate.f, self._centre(estimate))[0]
        # A huge loss may begin well inside the hit, where importance sampling weights it more.
        drawn = differences(self.run.ladder.levels[0], estimate.f, self._centre(estimate))
        usual = max(_HUGE * estimate.terms[0].large, _TOO_LARGE * moments(drawn, False).large)
        huge = np.abs(excess) > usual
        hits = self._too_large(estimate, np.where(huge, _INWARDS, 1) * z, excess)
        hits = hits & ~self._examined[name]
        mass, draw = largest_mass(excess, hits, cloud.spread) if hits.any() else (0.0, 0)
        if mass <= estimate.negligible:
            return False
        if draw not in self._trials and not self._try(probe, cloud, draw, excess[draw], estimate):
            return False
        self._suspects[name].append(draw)
        if (trial := self._trials[draw]) and self._mass(trial, estimate) > estimate.negligible:
            t = position(z, trial.direction)  # Hits in other directions want trials of their own.
            self._examined[name] |= t * t[draw] >= t[draw] ** 2
        else:
            self._examined[name] |= np.abs(excess) <= _TOO_LARGE * abs(excess[draw])
        return True

    def _try(
        self, probe: Probe, cloud: Cloud, draw: int, excess: float, estimate: ErrorEstimate
    ) -> bool:
        """Find the direction of a hit's losses, and draw along it, if that can be paid for."""
        run, level = self.run, probe.level.recipe.spec.level - self.run.first
        hit = probe.normals[: cloud.dimension, draw]
        n = max(_PROBE_DRAWS, _DRAWS_PER_NORMAL * len(hit)) if len(hit) > 1 else 0
        if not self.affords(n * probe.level.cost + trial_cost(run, level)):
            return False
        direction, round_hit = unit(hit), Cloud(_INWARDS * hit, _NEAR_SPREAD, cloud.reach)
        if n and (near := attempt(run, level, False, round_hit, n)):
            alike = near.values(estimate.f, self._centre(estimate))[0] / excess > 0.5
            if alike.any() and not alike.all():
                direction = separating_direction(near.normals[: len(hit)], alike.astype(float))
        self._trials[draw] = run_trial(run, level, direction, cloud.reach)
        return True

    def _mass(self, trial: Trial, estimate: ErrorEstimate) -> float:
        """Return E|f − centre| over the losses that are too large, from a trial."""
        (level, z), excess = trial.probe, trial.excess(estimate.f, self._centre(estimate))
        large = self._too_large(estimate, z, excess)
        return float(np.mean(level.head.weights * np.abs(excess) * large))

    def _judge(self, draw: int, probe: Probe, estimate: ErrorEstimate) -> Choice | None:
        """Object if the losses in one trial's direction matter, and are not yet sampled."""
        run, ladder, trial = self.run, self.run.ladder, self._trials[draw]
        parts, level = components(ladder.proposal), probe.level.recipe.spec.level - run.first
        if trial is None or self._warps.get(key := (estimate.quantity.name, draw)) in parts:
            return None
        if (mass := self._mass(trial, estimate)) <= estimate.negligible:
            return None
        finding = f"Losses far larger than any drawn add about {mass:.2g} to the mean."
        if run.style.importance and self.affords(_PROBE_DRAWS * probe.level.cost):
            reference = ladder.reference
            if reference is None:
                outcomes, weights = ladder.levels[0].head.scenarios(0)
                values = estimate.f(outcomes)
                reference = outcomes[[typical(values, weights, np.zeros((1, len(values))))]]
            warp = self._warps[key] = trial.fit(estimate.f, float(estimate.f(reference)[0]))
            if warp is not None:
                return self.ask(Resample(mixture(*parts, warp), level, reference), finding)
        coarse = [0, *range(ladder.base + 1, level + 1)]
        if ladder.levels[0].n < ENOUGH_EVENTS / RAREST and (more := doubling(run, coarse)):
            return self.ask(more, finding)
        return self.count_as_bias(estimate.quantity.name, mass, finding)
