"""Step an SDE's paths on a fine and a coarse grid at once, from the same noise."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from mlsaa._types import Array
from mlsaa.interfaces._sampler import Resolution, Spec
from mlsaa.interfaces._scheme import Scheme
from mlsaa.normals._bridge import rows_in_chunk
from mlsaa.normals._supply import Normals
from mlsaa.samplers._between_jumps import Jumpers, Splits, draw_splits
from mlsaa.samplers._extremes import Bridge, Draw
from mlsaa.samplers._grid import Grid
from mlsaa.samplers._jump_to_jump import walk_through
from mlsaa.samplers._jumps import Schedule
from mlsaa.samplers._march import march
from mlsaa.samplers._noise import Noise
from mlsaa.samplers._path import EXTREMES, Walk
from mlsaa.samplers._probes import may_read
from mlsaa.samplers._schemes import Euler, GilesSzpruch, Milstein
from mlsaa.samplers._second_order import Exponential, Platen

# Steps are taken many at a time if a segment has so many, and a block's state is so small.
_MANY_STEPS, _SMALL_STATE = 16, 2**9
_MARCHED = 2**15  # The floats of those steps' states. They stay in cache.


@dataclass(frozen=True, eq=False)
class Stepper:
    initial: Array
    grid: Grid
    refinement: int
    noise: Noise
    scheme: Euler
    bridge: Bridge | None = None  # Without one, the extremes are those on the grid.
    offset: float = 0.0  # The point of each step, from 0 to 1, whose time the callbacks get.
    timed: bool = False  # Whether each jump is made at its own time, and not at its step's end.
    gliding: bool = False  # Whether nothing diffuses, and paths step from jump to jump.
    resolved: Resolution | None = None  # The first level, if choosing the scheme has found it.
    brownian: Noise | None = None  # The model's own noise, if the scheme needs other.
    constant: Array | None = None  # The noise's covariance, if the steps no longer ask for it.

    def with_euler(self) -> "Stepper":
        """Return a stepper on the same grid, with Euler's scheme and nothing between steps."""
        noise, scheme = self.brownian or self.noise, Euler(self.scheme.coefficients)
        return Stepper(self.initial, self.grid, self.refinement, noise, scheme, None, self.offset)

    @property
    def exact(self) -> bool:
        """Whether level 0 has no bias."""
        return isinstance(self.scheme, Exponential) and self.scheme.exact

    @property
    def exact_statistics(self) -> frozenset[str]:
        """Those that long steps get right, if they solve the drift and the noise is constant."""
        if not self.gliding:  # Any jump then comes late, at the end of its step.
            return frozenset() if self.noise.jumps else frozenset({"terminal", "observed"})
        # An affine drift of one component keeps its direction from one jump to the next.
        straight = isinstance(self.scheme, Exponential) and self.scheme.linear is None
        return frozenset({"terminal", "observed", *EXTREMES, *["average"] * straight})

    @property
    def weak_order(self) -> float:
        """The scheme's, unless the noise or jumps at the ends of steps hold it to Euler's."""
        entangled = isinstance(self.scheme, Platen) and self.scheme.noise == "entangled"
        late = self.noise.jumps is not None and not self.gliding
        return (Euler if entangled or late else self.scheme).traits.weak_order

    @property
    def convolved(self) -> bool:
        """Whether the scheme's increments are other than the motions' own."""
        return isinstance(self.scheme, Exponential) and self.scheme.convolved

    def draw_cost(self, spec: Spec) -> float:
        """Return the work of one draw, in Euler steps. A jump counts as one, or as a step."""
        steps, each = self.steps(spec.level), self.scheme.step_cost
        if spec.coupled:
            steps = steps * (1 + spec.antithetic) + steps // self.refinement
        jumps = self.noise.jumps.expected * (1 + spec.coupled) if self.noise.jumps else 0.0
        return each * steps + (each if self.gliding else 1.0) * jumps

    def steps(self, level: int) -> int:
        return int(self.grid.steps * self.refinement**level)

    def at_start(self, n: int) -> Array:
        """Return the states ``(d, n)`` of paths at time 0."""
        return self.initial.reshape(-1, 1).repeat(n, axis=1)

    def callbacks(self) -> dict[str, Callable[..., ArrayLike]]:
        """Return the user's functions of the time and the state, by name."""
        model, jumps = self.scheme.coefficients, self.noise.jumps
        named = {"drift": model.drift, "diffusion": model.diffusion, "jump": jumps and jumps.jump}
        if isinstance(self.scheme, Milstein):
            named["diffusion_derivative"] = self.scheme.derivative
        return {name: callback for name, callback in named.items() if callable(callback)}

    def reads_time(self) -> bool:
        return any(may_read(callback, 0) for callback in self.callbacks().values())

    def check_shape(self, n: int) -> None:
        """Try the diffusion on another batch, if on ``n`` paths a wrong shape could broadcast."""
        sizes = self.noise.components, self.noise.motions
        if max(sizes) > 1 and n in (1, *sizes):
            model, states = self.scheme.coefficients, self.at_start(max(sizes) + 1)
            model.diffusion_at(self.offset * self.grid.edges[1], model.as_seen(states))

    def run(
        self, spec: Spec, normals: Normals, tracked: frozenset[str]
    ) -> tuple[list[Walk], list[Walk]]:
        """Return the fine walks, of which there are two if antithetic, and any coarse one."""
        m, split = self.refinement, self.refinement**spec.level
        scheme = GilesSzpruch(self.scheme.coefficients) if spec.antithetic else self.scheme
        exponentials = {}
        if self.bridge is not None:
            tracked = self.bridge.tracking(tracked)
            for name in tracked.intersection(EXTREMES):
                exponentials[name] = self.noise.exponentials(normals, name, self.steps(spec.level))
        count = 1 + spec.coupled * (1 + spec.antithetic)
        walks = [Walk(self.initial, normals.n, tracked, self.grid.dates) for _ in range(count)]
        fine, coarse, twin = walks[0], walks[1:2], walks[2:]
        if self.gliding:
            self._glide(walks, normals, split)
            return [fine], coarse
        if self._marches(spec, fine):
            self._march(walks, normals, spec.level)
            return [fine], coarse
        fine_jumps, coarse_jumps, splits = self._schedules(normals, split, spec.coupled)
        most, numbers = rows_in_chunk(self.noise.motions * normals.n), itertools.count()
        noises = self.noise.increments(normals, self.grid, m, spec.level, most)
        recent: list[Draw] = []
        for segment, chunks in zip(self.grid.segments(split), noises, strict=True):
            h = segment.length / segment.steps
            for walk in walks:
                walk.enter(segment.start, m * h if walk in coarse else h)
            for brownian, k in zip(itertools.chain.from_iterable(chunks), numbers, strict=False):
                noise = scheme.read_increments(h, brownian)
                draw = noise, {n: next(e) for n, e in exponentials.items()} if exponentials else {}
                self._advance(fine, noise, (draw,), scheme, fine_jumps, k, splits)
                if coarse:
                    recent.append(draw)
                if len(recent) == m:
                    total = scheme.coarsen_increments(h, [part for part, _ in recent])
                    self._advance(coarse[0], total, recent, scheme, coarse_jumps, k // m, splits)
                    # Reversing each coarse step's increments flips the sign of its Lévy areas.
                    for swapped in reversed(recent if twin else []):
                        self._advance(twin[0], swapped[0], (swapped,), scheme, {}, k, None)
                    recent = []
            for walk in walks:
                walk.leave(segment)
        return [fine, *twin], coarse

    def _marches(self, spec: Spec, walk: Walk) -> bool:
        """Whether the steps are Euler's with nothing between them, and many for their size."""
        plain = type(self.scheme) is Euler and self.scheme.coefficients.motions is None
        between = self.noise.jumps or (self.bridge and walk.extremes) or spec.antithetic
        many = self.steps(spec.level) >= _MANY_STEPS * len(self.grid.counts)
        return plain and not between and many and walk.state.size <= _SMALL_STATE

    def _march(self, walks: list[Walk], normals: Normals, level: int) -> None:
        (fine, *coarse), m, model = walks, self.refinement, self.scheme.coefficients
        most = m * max(1, _MARCHED // (m * fine.state.size))
        noises = self.noise.increments(normals, self.grid, m, level, most)
        for segment, chunks in zip(self.grid.segments(m**level), noises, strict=True):
            h = segment.length / segment.steps
            for walk, own in zip(walks, (h, m * h), strict=False):
                walk.enter(segment.start, own)
            for chunk in chunks:
                march(model, fine, self.offset, chunk)
                if coarse:
                    totals = self.scheme.coarsen_increments(h, [chunk[j::m] for j in range(m)])
                    march(model, coarse[0], self.offset, totals)
            for walk in walks:
                walk.leave(segment)

    def _glide(self, walks: list[Walk], normals: Normals, split: int) -> None:
        jumps, arrivals = self.noise.jumps, self.noise.arrivals(normals)
        assert isinstance(self.scheme, Exponential) and jumps and arrivals
        for walk, own in zip(walks, (split, split // self.refinement), strict=False):
            walk_through(walk, self.scheme, jumps, arrivals, self.grid, own)

    def _schedules(
        self, normals: Normals, split: int, coupled: bool
    ) -> tuple[Schedule, Schedule, Splits | None]:
        """Return the same jumps, as they fall on the fine and on the coarse grid."""
        if (arrivals := self.noise.arrivals(normals)) is None:
            return {}, {}, None
        steps = self.grid.step_of(arrivals.times, split)
        coarse = arrivals.schedule(steps // self.refinement) if coupled else {}
        splits = draw_splits(self.noise, arrivals, normals.stream) if self.timed else None
        return arrivals.schedule(steps), coarse, splits

    def _advance(
        self,
        walk: Walk,
        noise: Array,
        parts: Sequence[Draw],
        scheme: Scheme,
        schedule: Schedule,
        number: int,
        splits: Splits | None,
    ) -> None:
        t = walk.start + (walk.steps + self.offset) * walk.h
        if not (schedule or walk.extremes):  # The usual case, on each of thousands of steps.
            return walk.move(scheme.take_step(t, walk.h, walk.state, noise).state)
        jumpers = Jumpers(walk, schedule[number]) if splits and number in schedule else None
        step = scheme.take_step(t, walk.h, walk.state, noise)
        if walk.extremes and self.bridge is not None:
            self.bridge.record(self.scheme.coefficients, walk, step, parts)
        if number in schedule and (jumps := self.noise.jumps) is not None:
            if jumpers and splits:
                jumpers.overwrite(step.state, self.scheme.coefficients, jumps, splits, t, noise)
            else:
                jumps.apply(walk, t, step.state, schedule[number])
        walk.move(step.state)
