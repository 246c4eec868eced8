"""Nested simulation: an outcome that depends on a conditional expectation."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._seeds import Seed, child
from mlsaa._types import Array, altered
from mlsaa.interfaces._sampler import (
    Copies,
    Layout,
    Prepared,
    Request,
    Sampler,
    SamplerTraits,
    Spec,
    block_of,
    whole,
)
from mlsaa.normals._strata import stratified_normals, with_totals
from mlsaa.normals._stream import Stream
from mlsaa.normals._supply import Normals
from mlsaa.samplers._blocks import paths_that_fit
from mlsaa.samplers._control import Control
from mlsaa.samplers._control_pilot import WIDEST, ControlPilot
from mlsaa.samplers._inner_preparation import CONTROL, prepare_control, prepare_tail
from mlsaa.samplers._inner_probe import MOST_NORMALS, InnerProbe
from mlsaa.samplers._inner_tail import Tail, blend
from mlsaa.samplers._pairs import pack, unpack
from mlsaa.samplers._slips import check_batches, checked_spec

_ADVICE = "Check the callbacks for logs or roots of negatives, or raise inner_samples."
_PROBED_STEPS = 4  # The fewest on a path that is probed, since one long step thins the tails.


class Nested(Sampler):
    """An outer scenario, and M inner draws that estimate an expectation given it.

    Level ℓ has M = ``inner_samples * refinement**ℓ``, and a draw costs M. The coarse outcome reuses
    a group of the same inner draws. With ``inner_steps``, each inner draw is a path whose time
    steps are refined along with M, and a draw costs M × steps, plus its coarse twin's.

    If the inner draws are numbers that are averaged, with at most 32 normals behind each and no
    ``inner_steps``, `AdaptiveSAA` fits a control variate to them from a pilot of at most 4,700
    draws. If that cuts their variance fourfold, it is used, and level 0 may get fewer draws.
    ``outcome`` still gets a mean within the range of the scenario's own draws. There is no control
    if ``inner`` draws random numbers of its own, or its draws depend on M.

    First, 768 inner draws or more look for a large loss with a chance down to 1e-5, in the first
    256 inner normals or in the paths' ends. If there is one, there is no control. Each inner draw
    gets a weighted partner that is aimed at the loss, which doubles its cost. Draws that are not
    averaged, or that depend on more than their own normals, cannot be weighted, and the run warns.
    The search is left out if it would take over a sixth of the ``budget``.

    Parameters
    ----------
    outer : callable
        ``outer(z)`` maps normals ``(n, *outer_shape)`` to scenarios y, ``(n, ...)``.
    inner : callable
        ``inner(y, z)`` maps normals ``(n, M, *inner_shape)`` to draws ``(n, M, ...)``. With
        ``inner_steps``, the normals are ``(n, M, steps, *inner_shape)``.
    outcome : callable, optional
        ``outcome(y, mean)`` returns ``(n, ...)``. The default is the mean.
    outer_shape, inner_shape : tuple of int, optional
        The shape of the normals behind one scenario, and behind one inner draw or time step. The
        default is a single normal.
    inner_samples : int, optional
        M at level 0.
    refinement : int, optional
        The factor by which M grows from each level to the next.
    average : bool, optional
        If False, ``outcome`` gets the draws in place of their mean, so that the objective can
        average a function of x over axis 1. It must use all of them, and treat them alike.
    inner_steps : int, optional
        The time steps of an inner path at level 0. ``inner`` reads their number from
        ``z.shape[2]``, and scales z by the root of its time step. It may get a scenario's paths a
        few at a time.
    with_scenario : bool, optional
        If True, each outcome carries its scenario, and `split` gives the objective both. Use it
        with ``average=False`` when f needs a label or a weight as well as the draws.

    Raises
    ------
    TypeError, ValueError
        If a callback is not a function, or a size is not a positive whole number. Later, when
        sampling: if a callback returns a wrong shape, changes its argument or mixes the draws of a
        batch, or an inner draw or an outcome is not finite.

    Examples
    --------
    >>> import mlsaa
    >>> square = mlsaa.Nested(
    ...     outer=lambda z: z,
    ...     inner=lambda y, z: y[:, None] + z,
    ...     outcome=lambda y, mean: mean**2,
    ... )
    >>> round(mlsaa.solve(mlsaa.Mean(), square, rmse=0.01, rng=0).value, 1)
    1.0
    """

    def __init__(
        self,
        outer: Callable[[Array], ArrayLike],
        inner: Callable[[Array, Array], ArrayLike],
        *,
        outcome: Callable[[Array, Array], ArrayLike] | None = None,
        outer_shape: int | Sequence[int] = (),
        inner_shape: int | Sequence[int] = (),
        inner_samples: int = 8,
        refinement: int = 4,
        average: bool = True,
        inner_steps: int | None = None,
        with_scenario: bool = False,
    ) -> None:
        _checks.functions(outer=outer, inner=inner)
        if outcome is not None:
            _checks.functions(outcome=outcome)
        self._outer, self._inner, self._outcome = outer, inner, outcome
        self._outer_shape = _checks.shape("outer_shape", outer_shape)
        self._inner_shape = _checks.shape("inner_shape", inner_shape)
        self._samples = _checks.count("inner_samples", inner_samples)
        self._refinement = _checks.count("refinement", refinement, 2)
        self._average = _checks.flag("average", average)
        self._steps = None if inner_steps is None else _checks.count("inner_steps", inner_steps)
        self._with_scenario = _checks.flag("with_scenario", with_scenario)
        self._drivers, self._width = math.prod(self._outer_shape), math.prod(self._inner_shape)
        self._control: Control | None = None
        self._tail: Tail | None = None
        self.traits = SamplerTraits(
            drivers=self._drivers,
            refinement=self._refinement,
            regular=True,
            antithetic=True,
            advice=_ADVICE,
        )

    def __repr__(self) -> str:
        steps = "" if self._steps is None else f", inner_steps={self._steps}"
        return f"Nested(inner_samples={self._samples}{steps}, refinement={self._refinement})"

    @staticmethod
    def split(outcomes: Array) -> tuple[Array, Array]:
        """Return the scenarios y, and what the outcomes would be without ``with_scenario``.

        Parameters
        ----------
        outcomes : ndarray
            What an objective's function gets from a sampler with ``with_scenario=True``.

        Raises
        ------
        ValueError
            If ``outcomes`` is anything else.

        Examples
        --------
        Find the x for which the mean of x × draw is closest to y.

        >>> import mlsaa
        >>> readings = mlsaa.Nested(
        ...     lambda z: z, lambda y, z: 2 * y[:, None] + z, average=False, with_scenario=True
        ... )
        >>> def miss(x, outcomes):
        ...     y, draws = readings.split(outcomes)
        ...     return ((x[0] * draws).mean(axis=1) - y) ** 2
        >>> fit = mlsaa.solve(mlsaa.Objective(miss, bounds=[(0, 1)]), readings, rmse=0.002, rng=0)
        >>> fit.x.round(1)
        array([0.5])
        """
        return unpack(_checks.floats("outcomes", outcomes))

    def _size(self, level: int) -> int:
        return int(self._samples * self._refinement**level)

    def _count(self, level: int) -> int:
        """Return the time steps of one inner draw."""
        return 1 if self._steps is None else int(self._steps * self._refinement**level)

    def draw_level(self, spec: Spec, normals: Normals) -> Copies:
        n, size, stream = normals.n, self._size(spec.level), normals.stream
        y, controls = self._scenarios(outer := normals.array(self._outer_shape)), None
        if self._tail:
            fine, coarse = self._paired_draws(spec, stream, y, self._tail)
        elif self._steps and not spec.quasi:
            fine, coarse = self._inner_paths(spec, stream, y, None)
        else:
            z = self._inner_normals(spec, stream, n, self._width)
            fine, coarse = self._both_draws(spec, stream, y, z)
            if self._control:
                controls = self._control.values(outer.reshape(n, -1), z)
        group = size // self._refinement
        groups = [slice(k * group, (k + 1) * group) for k in range(self._groups(spec))]

        def finish(draws: Array, part: slice) -> Array:
            return self._finish(y, draws[:, part], None if controls is None else controls[:, part])

        return [finish(fine, slice(None))], [finish(coarse, part) for part in groups]

    def _groups(self, spec: Spec) -> int:
        """Return how many groups of the inner draws each make a coarse outcome."""
        return (self._refinement if spec.antithetic else 1) if spec.coupled else 0

    def _scenarios(self, z: Array) -> Array:
        y = _checks.call("outer", self._outer, _checks.frozen(z))
        return _checks.frozen(_checks.batch("outer", y, len(z)))

    def _inner_normals(self, spec: Spec, stream: Stream, n: int, width: int) -> Array:
        """Return normals ``(n, M, width)``."""
        if not spec.quasi:
            return stream.normal(n, self._size(spec.level), width)
        return stratified_normals(stream, n, self._samples, self._refinement, spec.level, width)

    def _both_draws(self, spec: Spec, stream: Stream, y: Array, z: Array) -> tuple[Array, Array]:
        """Return the fine and the coarse draws, given their normals or their paths' totals."""
        if self._steps:
            return self._inner_paths(spec, stream, y, z)
        draws = self._inner_draws(y, z.reshape(*z.shape[:2], *self._inner_shape))
        return draws, draws

    def _paired_draws(self, spec: Spec, stream: Stream, y: Array, tail: Tail) -> list[Array]:
        """Return fine and coarse draws that each count a partner in the tail."""
        tail.avoid(z := self._inner_normals(spec, stream, len(y), self._width), stream)
        far, weights = tail.partners(self._inner_normals(spec, stream, len(y), 1 + self._width))
        near = [draws.copy() for draws in self._both_draws(spec, stream, y, z)]
        pairs = zip(near, self._both_draws(spec, stream, y, far), strict=True)
        return [blend(*pair, weights) for pair in pairs]

    def _inner_paths(
        self, spec: Spec, stream: Stream, y: Array, ends: Array | None
    ) -> tuple[Array, Array]:
        """Return the draws on the fine time grid, and those that the groups need on the coarse."""
        n, steps, m = len(y), self._count(spec.level), self._refinement
        size = self._size(spec.level) if ends is None else ends.shape[1]
        twins, chunk = self._groups(spec) * (size // m), paths_that_fit(n * steps * self._width)
        fine, coarse = [], []
        for first in range(0, size, chunk):
            # Time is the slowest axis in memory, since inner will take one step at a time.
            z = stream.normal(steps, n, min(chunk, size - first), *self._inner_shape)
            if ends is not None:
                with_totals(z, ends[:, first : first + chunk].reshape(z.shape[1:]))
            fine.append(self._inner_draws(y, np.moveaxis(z, 0, 2)).copy())
            if first < twins:
                z = z.reshape(steps // m, m, *z.shape[1:])[:, :, :, : twins - first]
                z = z.sum(axis=1) / math.sqrt(m)
                coarse.append(self._inner_draws(y, np.moveaxis(z, 0, 2)).copy())
        if (
            coarse
            and self._average
            and not self._outcome
            and fine[0].shape[2:] != coarse[0].shape[2:]
        ):
            raise ValueError(
                f"inner returned draws of shape {fine[0].shape[2:]} on one time grid and "
                f"{coarse[0].shape[2:]} on another. Reduce each path over its steps, on axis 2."
            )
        return np.concatenate(fine, axis=1), np.concatenate(coarse or fine, axis=1)

    def _inner_draws(self, y: Array, z: Array) -> Array:
        if len(z) > 1 and len(z) in z.shape[1 : 2 if self._steps is None else 3]:
            # With n = M, a forgotten y[:, None] would broadcast along the wrong axis unnoticed.
            return np.concatenate([self._inner_draws(y[s], z[s]).copy() for s in np.s_[:1, 1:]])
        try:
            draws = _checks.call("inner", self._inner, y, _checks.frozen(z))
        except ValueError as error:
            error.add_note(f"inner got y {y.shape} and z {z.shape}. Does y need y[:, None]?")
            raise
        return _checks.batch("inner", draws, *z.shape[:2])

    def _finish(self, y: Array, draws: Array, controls: Array | None = None) -> Array:
        given: Any = draws
        if self._control and controls is not None:
            given = self._control.means(draws, controls)
        elif self._average:
            given = np.einsum("nm...->n...", draws) / draws.shape[1]
        if self._outcome is not None:
            # An outcome that compares would hide a NaN, and one that reuses a buffer would make
            # the coarse outcomes overwrite the fine.
            _checks.finite("The result of inner", given, _ADVICE)
            given = _checks.call("outcome", self._outcome, y, _checks.frozen(given)).copy(order="K")
        outcomes = _checks.batch("outcome", given, len(y))
        return pack(y, outcomes) if self._with_scenario else outcomes

    def list_settings(self) -> dict[str, Any]:
        return super().list_settings() | {
            "inner_samples": self._samples,
            "inner_steps": self._steps,
        }

    def prepare_levels(self, request: Request) -> Prepared:
        level = 0
        while self._steps and self._count(level) < _PROBED_STEPS:
            level += 1
        model = partial(self._model, level, child(request.seed, 0))
        width, seed = min(self._width, MOST_NORMALS), child(request.seed, 1)
        probe = InnerProbe(model, self._drivers, width, seed)
        tail, cost, made = prepare_tail(probe, self._count(level), self._average, request)
        sampler = altered(self, _tail=tail) if tail else self
        suited = self._average and self._steps is None and self._width <= WIDEST
        if suited and not tail and request.allows(CONTROL):
            pooled = self._outcome is None and not self._with_scenario
            pilot = ControlPilot(model, self._drivers, self._width, request.seed, pooled)
            if found := prepare_control(pilot, self._samples, request, made):
                sampler = altered(self, _control=found.control, _samples=found.samples)
            cost += pilot.cost
        # Antithetic coupling costs few more inner steps, and averaging never adds variance.
        return Prepared(sampler, True, cost, tuple(made))

    def _model(self, level: int, seed: Seed, outer: Array, z: Array) -> Array:
        """Return inner draws, given normals ``(n, drivers)`` and the first inner ``(n, M, k)``.

        The rest of a draw or a path comes from ``seed``, and so is the same in each call.
        """
        y = self._scenarios(outer.reshape(len(z), *self._outer_shape))
        if rest := self._width - z.shape[2]:
            z = np.concatenate([z, Stream(child(seed, 0)).normal(*z.shape[:2], rest)], axis=2)
        if self._steps:
            return self._inner_paths(Spec(level, coupled=False), Stream(seed), y, z)[0]
        return self._inner_draws(y, z.reshape(*z.shape[:2], *self._inner_shape)).copy()

    def check_callbacks(self, seed: Seed) -> float:
        level = checked_spec(self).level
        width = self._drivers + self._size(level) * self._count(level) * self._width
        return check_batches(self, seed, width, self._stages)

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        outer, inner = map(np.ascontiguousarray, np.hsplit(normals.lead.T, [self._drivers]))
        steps = () if self._steps is None else (self._count(spec.level),)
        y = self._scenarios(outer.reshape(normals.n, *self._outer_shape))
        draws = self._inner_draws(y, inner.reshape(normals.n, -1, *steps, *self._inner_shape))
        return {"outer": y, "inner": draws, "outcome": self._finish(y, draws)}

    def draw_cost(self, spec: Spec) -> float:
        fine = self._size(spec.level) * self._count(spec.level)
        twins = 0 if self._steps is None else self._groups(spec)
        return float(fine + twins * fine // self._refinement**2) * (2 if self._tail else 1)

    def step_size(self, level: int) -> float:
        return 1 / self._size(level)

    def draw_layout(self, spec: Spec) -> Layout:
        width = self._size(spec.level) * self._width
        block = block_of(width + self._drivers - 1)
        if self._steps is not None:
            block = min(block, paths_that_fit(width * self._count(spec.level)))
        return Layout(self._drivers, block)

    def at_step(self, h: float) -> tuple["Nested", int]:
        samples = max(1, whole(1 / h))
        steps = self._steps and self._steps * whole(samples / self._samples)
        return altered(self, _samples=samples, _steps=steps), 0
