"""One time step of an SDE. States have shape ``(d, n)``, and Brownian increments ``(m, n)``."""

import math
from dataclasses import dataclass

import numpy as np

from mlsaa import _checks
from mlsaa._jit import each, elementwise, kernel
from mlsaa._types import Array
from mlsaa.interfaces._scheme import Scheme, SchemeTraits, Step
from mlsaa.samplers._coefficients import Coefficient, Coefficients, evaluate

# A secant's step, as a share of one time step's noise. It stays bounded where b is not smooth.
_SECANT = 0.25


@elementwise
def euler_step(
    out: Array, state: Array, drift: Array, diffusion: Array, noise: Array, h: float
) -> None:
    for i in range(state.shape[0]):
        for k in each(state.shape[1]):
            out[i, k] = state[i, k] + drift[i, k] * h + diffusion[i, k] * noise[i, k]


@elementwise
def _add_milstein(out: Array, diffusion: Array, derivative: Array, noise: Array, h: float) -> None:
    for i in range(out.shape[0]):
        for k in each(out.shape[1]):
            out[i, k] += 0.5 * diffusion[i, k] * derivative[i, k] * (noise[i, k] ** 2 - h)


@kernel
def _secant(diffusion: Array, moved: Array, bump: float) -> Array:
    """Return ∂b/∂s from b at s and at s + bump × b, or zero where that is not finite."""
    out = np.empty(diffusion.shape)
    for i in range(diffusion.shape[0]):
        for k in range(diffusion.shape[1]):
            slope = (moved[i, k] - diffusion[i, k]) / (bump * diffusion[i, k])
            out[i, k] = slope if abs(slope) < math.inf else 0.0
    return out


@dataclass(frozen=True, eq=False)
class Euler(Scheme):
    """S + a h + b ΔW. The other schemes add terms to its step."""

    traits = SchemeTraits(weak_order=1.0, strong_order=0.5)
    coefficients: Coefficients

    def take_step(self, t: float, h: float, state: Array, increments: Array) -> Step:
        model, seen = self.coefficients, self.coefficients.as_seen(state)
        drift = evaluate("drift", model.drift, t, seen)
        if model.motions is None:
            diffusion = evaluate("diffusion", model.diffusion, t, seen)
            end = np.empty(increments.shape)  # Numba takes longer to hand back an array of its own.
            euler_step(end, state, drift, diffusion, increments, h)
        else:
            diffusion = model.diffusion_at(t, seen)
            end = state + h * drift + model.shock(diffusion, increments)
        return Step(end, drift, diffusion)


@dataclass(frozen=True, eq=False)
class Milstein(Euler):
    """Adds b b′ (ΔW² − h) / 2, where each diffusion depends on its own component alone.

    Without a ``derivative``, b′ comes from a secant.
    """

    traits = SchemeTraits(weak_order=1.0, strong_order=1.0)
    derivative: Coefficient | None = None

    def take_step(self, t: float, h: float, state: Array, increments: Array) -> Step:
        model = self.coefficients
        end, drift, diffusion, _ = super().take_step(t, h, state, increments)
        if self.derivative is not None:
            derivative = evaluate("diffusion_derivative", self.derivative, t, model.as_seen(state))
        else:
            diffusion, bump = diffusion.copy(), _SECANT * math.sqrt(h)
            with np.errstate(all="ignore"):
                moved = model.diffusion_at(t, model.as_seen(state + bump * diffusion))
            derivative = _secant(diffusion, moved, bump)
        _add_milstein(end, diffusion, derivative, increments, h)
        return Step(end, drift, diffusion, derivative)


@dataclass(frozen=True, eq=False)
class GilesSzpruch(Euler):
    """Milstein's scheme for any system, with its cross terms but without Lévy areas.

    Their errors cancel between a path and its antithetic twin.
    """

    traits = SchemeTraits(weak_order=1.0, strong_order=0.5)

    def take_step(self, t: float, h: float, state: Array, increments: Array) -> Step:
        model, motions = self.coefficients, len(increments)
        end, drift, diffusion, _ = super().take_step(t, h, state, increments)
        diffusion = diffusion.copy()  # The callback may reuse its array when called again.
        for j in range(motions):
            products = increments * increments[j] - h * model.correlation_with(j, motions)[:, None]
            end += model.shock(0.5 * model.sensitivity(t, h, state, j, diffusion), products)
        return Step(end, drift, diffusion)


def check_milstein(derivative: Coefficient | None, motions: bool, jumps: bool) -> None:
    if motions:
        raise ValueError(
            'scheme="milstein" cannot reach strong order 1 with motions, since that needs the '
            "derivative of each loading by each component, and the motions' Lévy areas. Use "
            'scheme="euler". AdaptiveSAA(antithetic=True) then adds the cross terms, which make '
            "the corrections' variance fall as fast."
        )
    if jumps:
        raise ValueError(
            'scheme="milstein" cannot reach strong order 1 with jumps, since that needs a grid '
            'point at each jump. Use scheme="euler".'
        )
    if derivative is None:
        raise ValueError('scheme="milstein" needs diffusion_derivative(t, s). Pass it.')
    _checks.functions(diffusion_derivative=derivative)
