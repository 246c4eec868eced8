"""Stochastic differential equations: the sampler's arguments, and what the methods ask of it.

`_stepper` runs the paths, from a `_grid`, `_noise` and `_schemes` or `_second_order`, and `_path`
keeps their statistics. `_preparation` fits them to the default method.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from mlsaa import _checks, _labels
from mlsaa._seeds import Seed
from mlsaa._types import Array, altered
from mlsaa.interfaces._sampler import (
    Copies,
    Layout,
    Prepared,
    Request,
    Resolution,
    Sampler,
    SamplerTraits,
    Spec,
    block_of,
)
from mlsaa.normals._supply import Normals
from mlsaa.samplers import _probes
from mlsaa.samplers._coefficients import Coefficient, Coefficients
from mlsaa.samplers._correlation import check_correlation, cholesky
from mlsaa.samplers._grid import check_dates, make_grid
from mlsaa.samplers._jumps import Jump, check_jumps
from mlsaa.samplers._noise import Noise
from mlsaa.samplers._path import EXTREMES, NotTrackedError, Path, Walk
from mlsaa.samplers._preparation import prepare
from mlsaa.samplers._resolution import PATHS, resolve_state
from mlsaa.samplers._scheme_fit import check_constant, structure_of, with_exponential, with_platen
from mlsaa.samplers._schemes import Euler, Milstein, check_milstein
from mlsaa.samplers._second_order import Platen
from mlsaa.samplers._slips import check_batches, checked_spec
from mlsaa.samplers._stepper import Stepper

# A block holds this many floats in observed states, jumps or loadings: 32 MB, or up to 128 MB if
# its state would otherwise be so small that calling the callbacks took most of the time.
_USUALLY_HELD, _MOST_HELD, _SMALL_STATE = 2**22, 2**24, 2**12
_JUMP_FLOATS = 8  # What one jump takes while it is sorted into steps, beside its normals.
_LEAD_COPIES = 4  # Of the leading normals, while the bridge is built from them.
_MOST_MOTIONS = 2_000  # The loadings of one path on more would fill a block.
_SCHEMES = ("auto", "euler", "milstein", "platen", "exponential")
_ADVICE = (
    "A coarse step can leave the model's domain or overflow: guard roots and logs, as in "
    "np.sqrt(np.maximum(v, 0)), or raise steps."
)


class SDE(Sampler):
    """A function of the path of dS = drift(t, S) dt + diffusion(t, S) dW.

    Level ℓ takes ``steps * refinement**ℓ`` time steps. A draw costs its fine and coarse steps,
    and the mean number of jumps on each path. A step of second order counts as three, or as two
    if the diffusion does not depend on the state.

    `AdaptiveSAA` runs a few paths on each level and the next, and starts where the two end close
    together. So ``steps`` may be left alone, even for a stiff model or a long horizon.

    If a callback reads t, it first scans the coefficients along it, at five states, for
    the cost of about 6,300 steps. It gives level 0 the steps that resolve any cycle, break or pulse
    down to 1/1,000 of the horizon. For anything narrower, or in a callback that draws noise of its
    own, put the ends in ``times``. Coefficients that vary in time are then read at the middle of
    each step.

    It also samples `Path.minimum` and `Path.maximum` between grid points, and for them adds
    Milstein's correction, from a secant, where each diffusion depends on its own component alone.

    If ``drift`` and ``diffusion`` are both ``numba.njit`` functions, hundreds of Euler steps are
    taken in one kernel, with the same bits. That pays on fine levels, which have few paths. It does
    not apply with jumps, ``motions`` or extremes between grid points.

    Parameters
    ----------
    drift, diffusion : callable
        Each takes the time and the state, and returns the state's shape or what broadcasts to it.
        The state is ``(n,)`` for a scalar ``initial``, and otherwise ``(n, d)``.
    initial : float or array_like, shape (d,)
        The state at time 0. The labels of a pandas Series order a labelled ``correlation``, and
        name the holdings of a portfolio of the terminal state.
    horizon : float
        The time at which the path ends.
    outcome : callable, optional
        ``outcome(path)`` maps a `Path` to ``(n, ...)``. The default is ``path.terminal``.
    scheme : {"auto", "euler", "milstein", "platen", "exponential"}, optional
        ``"auto"`` is Euler's scheme, but `AdaptiveSAA` tries ``"exponential"`` on a few paths, and
        takes that if its levels agree far better for their cost. It also calls the coefficients at
        made-up states. If the drift is affine and the noise constant, one level may then be exact.
        No bias is then estimated. For a coefficient that differs only in a band narrower than about
        1/200 of the states' range, pass ``"euler"`` and enough ``steps`` for paths to land in it.

        Milstein's correction is applied to each component on its own. It has strong order 1 if
        each diffusion depends on its own component alone. For other systems, antithetic coupling
        adds the cross terms. It is refused with ``motions`` or jumps, where it has no such order.

        ``"platen"`` has weak order 2, and needs no derivatives. It takes one motion, or a diffusion
        that does not depend on the state, or diffusions that each depend on their own component
        alone. It is refused with other noise, and with jumps.

        ``"exponential"`` is that scheme made stable on stiff and superlinear drifts. It solves the
        drift's linear part exactly, and damps the rest. If ``diffusion`` returns the number 0 and
        no callback reads t, it steps from jump to jump. With other jumps or other noise, its weak
        order is 1. Both of these schemes read the coefficients at the middle of each step.
    diffusion_derivative : callable, optional
        The derivative of each diffusion by its own component, for ``"milstein"``.
    correlation : array_like, shape (d, d) or (m, m), optional
        The correlation of the Brownian motions. By default they are independent. A matrix that is
        invalid only by its rounding is repaired, with a warning if an entry moves by over 1e-4.
    steps : int, optional
        The number of time steps at level 0. With ``times`` there may be more, but none is longer
        than ``horizon / steps``.
    refinement : int, optional
        The factor by which the number of steps grows from each level to the next.
    times : array_like, shape (k,), optional
        Up to 100,000 increasing dates in [0, horizon], which every level's grid contains.
        `Path.observed` is the state at them.
    motions : int, optional
        The number m of Brownian motions, up to 2,000, if there is not one for each component.
        ``diffusion`` then returns the loadings on them: ``(n, d, m)``, or ``(n, m)`` for a scalar
        state, or what broadcasts to that.
    jump_rate : float, optional
        The constant rate of Poisson jumps, up to 20,000 over the horizon. The drift is not
        compensated for them.
    jump : callable, optional
        ``jump(t, s, z)`` gets the states that jump and standard normals of the same shape, and
        returns the change of state. A jump is made at the end of the step in which it falls, and
        ``t`` is the time that the drift got for that step. If ``outcome`` reads an extreme,
        `AdaptiveSAA` makes each jump at its own time, so that the extreme sees both its sides.

    Raises
    ------
    TypeError, ValueError
        If a callback is not a function, ``correlation`` is not a correlation matrix, ``times`` are
        out of order or of range, or an option is unknown or does not fit the model. Later, when
        sampling: if a callback returns a wrong shape, changes its argument or mixes the paths of a
        batch, or a state or an outcome is not finite.

    Examples
    --------
    >>> import mlsaa
    >>> stock = mlsaa.SDE(lambda t, s: 0.05 * s, lambda t, s: 0.2 * s, initial=100, horizon=1)
    >>> round(mlsaa.solve(mlsaa.Mean(), stock, rmse=0.005, rng=0).value, 1)
    105.1
    """

    def __init__(
        self,
        drift: Coefficient,
        diffusion: Coefficient,
        *,
        initial: ArrayLike,
        horizon: float,
        outcome: Callable[[Path], ArrayLike] | None = None,
        scheme: str = "auto",
        diffusion_derivative: Coefficient | None = None,
        correlation: ArrayLike | None = None,
        steps: int = 1,
        refinement: int = 4,
        times: ArrayLike | None = None,
        motions: int | None = None,
        jump_rate: float | None = None,
        jump: Jump | None = None,
    ) -> None:
        self._outcome = _terminal if outcome is None else outcome
        _checks.functions(drift=drift, diffusion=diffusion, outcome=self._outcome)
        self._name = _checks.option("scheme", scheme, _SCHEMES)
        start = _checks.finite("initial", initial).copy()
        if start.ndim > 1 or not start.size:
            raise ValueError(f"initial must be a number or a vector, not {start.shape}.")
        horizon = _checks.positive("horizon", horizon)
        self._steps = _checks.count("steps", steps)
        self._refinement = _checks.count("refinement", refinement, 2)
        grid = make_grid(horizon, self._steps, check_dates(times, horizon))
        motions = None if motions is None else _checks.count("motions", motions)
        if motions is not None and motions > _MOST_MOTIONS:
            raise ValueError(
                f"motions is {motions:,}, and the limit is {_MOST_MOTIONS:,}. Keep the leading "
                "factors, or leave motions out for one motion to each component."
            )
        jumps = check_jumps(jump_rate, jump, horizon)
        if scheme == "milstein":
            check_milstein(diffusion_derivative, motions is not None, jumps is not None)
        m = motions or start.size
        matrix = factor = None
        names = _labels.named(_labels.read(initial))
        if correlation is not None:
            wanted = None if motions else names
            correlation = _labels.square("correlation", correlation, "initial", wanted)
            counted = f"motions is {m}" if motions else f"initial has {m} components"
            matrix = check_correlation(correlation, m, counted)
            factor = cholesky(matrix)
        model = Coefficients(drift, diffusion, start.ndim == 0, matrix, motions)
        self._stepper = Stepper(
            start,
            grid,
            self._refinement,
            Noise(start.size, m, factor, jumps),
            Milstein(model, diffusion_derivative) if scheme == "milstein" else Euler(model),
        )
        self._tracked = _probes.statistics_read(self._outcome, start, len(grid.dates))
        if scheme == "platen":
            self._stepper = with_platen(self._stepper)
        elif scheme == "exponential":
            extremes = bool(_probes.read_by(self._outcome, start, len(grid.dates)).extremes)
            self._stepper = with_exponential(self._stepper, structure_of(self._stepper), extremes)
        columns = names if outcome is None else None
        self.traits = self._traits_of(self._stepper, columns)

    def _traits_of(self, stepper: Stepper, columns: tuple[Any, ...] | None) -> SamplerTraits:
        noise, on_grid = stepper.noise, not (stepper.gliding or self._tracked.isdisjoint(EXTREMES))
        first_order = not isinstance(stepper.scheme, Platen)  # The antithetic scheme is one too.
        return SamplerTraits(
            drivers=noise.drivers,
            refinement=self._refinement,
            levels=1 if stepper.exact else None,
            weak_order=Euler.traits.weak_order if on_grid else stepper.weak_order,
            regular=True,
            antithetic=noise.motions > 1 and noise.jumps is None and first_order,
            columns=columns,
            advice=_ADVICE,
        )

    def __repr__(self) -> str:
        return f"SDE(scheme={self._name!r}, steps={self._steps}, refinement={self._refinement})"

    def draw_level(self, spec: Spec, normals: Normals) -> Copies:
        stepper, start = self._stepper, normals.stream.mark
        stepper.check_shape(normals.n)
        check_constant(stepper)
        fine, coarse = stepper.run(spec, normals, self._tracked)
        for walk in fine + coarse:
            _checks.finite("The simulated state", walk.state, _ADVICE)
        try:
            return [self._finish(walk) for walk in fine], [self._finish(walk) for walk in coarse]
        except NotTrackedError as missing:
            if stepper.exact and missing.args[0] not in stepper.exact_statistics:
                raise ValueError(
                    f"outcome reads path.{missing.args[0]} only for some batches, so the steps "
                    'were chosen without it. Read it in every call, or pass scheme="euler".'
                ) from None
            self._tracked |= set(missing.args)
            normals.stream.rewind(start)
            return self.draw_level(spec, normals)

    def _finish(self, walk: Walk) -> Array:
        # They are copied, in case the outcome writes into the same array for the next walk.
        outcomes = _checks.call("outcome", self._outcome, Path(walk.read)).copy(order="K")
        return _checks.batch("outcome", outcomes, walk.state.shape[1])

    def draw_cost(self, spec: Spec) -> float:
        return self._stepper.draw_cost(spec)

    def step_size(self, level: int) -> float:
        return 0.0 if self._stepper.exact else self._stepper.grid.longest(self._refinement**level)

    def draw_layout(self, spec: Spec) -> Layout:
        noise, model = self._stepper.noise, self._stepper.scheme.coefficients
        leading = noise.leading(self._stepper.steps(spec.level))
        held = noise.components * (len(self._stepper.grid.dates) + 4 * (model.motions or 0))
        if noise.jumps is not None:
            held += int(noise.jumps.expected * (_JUMP_FLOATS + 3 * noise.components))
        held += _LEAD_COPIES * leading * spec.quasi
        width, held = max(noise.components, noise.motions), max(held, 1)
        fitting = max(_USUALLY_HELD // held, min(_MOST_HELD // held, _SMALL_STATE // width), 1)
        return Layout(leading, min(block_of(2 * width), 1 << (fitting.bit_length() - 1)))

    def at_step(self, h: float) -> tuple["SDE", int]:
        grid = self._stepper.grid
        grid = make_grid(grid.horizon, grid.horizon / h, grid.dates)
        return altered(self, _stepper=replace(self._stepper, grid=grid), _steps=grid.steps), 0

    def list_settings(self) -> dict[str, Any]:
        stepper = self._stepper
        scheme = "euler" if self._name == "auto" else self._name  # Any other is a preparation.
        own = {"scheme": scheme, "steps": self._steps, "horizon": stepper.grid.horizon}
        return super().list_settings() | own | {"initial": stepper.initial}

    def check_callbacks(self, seed: Seed) -> float:
        for name, callback in self._stepper.callbacks().items():
            _probes.warn_of_order(name, callback)
        try:
            width = self.draw_layout(checked_spec(self)).leading
            return check_batches(self, seed, width, self._stages)
        except Exception:
            for name, callback in self._stepper.callbacks().items():
                if name != "jump":
                    _probes.refuse_if_swapped(name, callback, self._stepper.initial)
            raise

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        everything = self._tracked | {"average", "observed", *EXTREMES}
        (walk, *_), _ = self._stepper.run(spec, normals, everything)
        names = "drift, diffusion or jump" if self._stepper.noise.jumps else "drift or diffusion"
        return {names: walk.read("terminal"), "outcome": self._finish(walk)}

    def resolve_state(self, seed: Seed, allowance: float) -> Resolution:
        stepper = self._stepper
        stepper.check_shape(PATHS)
        return resolve_state(stepper, seed, allowance)

    def prepare_levels(self, request: Request) -> Prepared:
        stepper = self._stepper
        # The antithetic coupling has a scheme of its own.
        wanted = request.antithetic and self.traits.antithetic and request.earlier is None
        auto = self._name == "auto" and not wanted
        # Antithetic coupling pays where Milstein's scheme cannot reach its order alone.
        pays = self._name == "milstein" and self.traits.antithetic
        model, horizon = stepper.scheme.coefficients, stepper.grid.horizon
        pays = pays and model.is_entangled(horizon, stepper.at_start(1))
        stepper, cost, made = prepare(stepper, self._outcome, request, auto)
        traits = self._traits_of(stepper, self.traits.columns)
        return Prepared(altered(self, _stepper=stepper, traits=traits), pays, cost, made)


def _terminal(path: Path) -> Array:
    return path.terminal
