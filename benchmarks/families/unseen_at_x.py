"""Errors that f does not show at the sample's minimiser.

They lie in a constraint with no multiplier, or in what x has switched off.
"""

import itertools

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import mlsaa
from benchmarks.families import Case, log_uniform


def normals(rng: Generator, size: int, shift: float) -> mlsaa.Exact | mlsaa.Simulator:
    """Return standard normals: exact, from a black box, or from one with a bias of order 1."""
    kind = rng.integers(3)
    if kind == 0:
        return mlsaa.Exact(lambda z: z.reshape(-1, size), shape=size)

    def simulate(level: int, n: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        z, bias = rng.standard_normal((n, size)), shift * (kind == 2) / 2**level
        return z + bias, z + 2 * bias

    return mlsaa.Simulator(simulate, cost=lambda level: 2**level, levels=1 if kind == 1 else None)


def overbooking(rng: Generator) -> Case:
    """Sell the most tickets at which more guests than seats come with a chance under the limit."""
    seats, comes = int(rng.integers(30, 200)), rng.uniform(0.8, 0.93)
    sold = np.arange(seats, 2 * seats)

    def guests(sold: np.ndarray, z: np.ndarray) -> np.ndarray:
        return comes * sold + np.sqrt(comes * (1 - comes) * sold) * z

    chances = special.ndtr((comes * sold - seats) / np.sqrt(comes * (1 - comes) * sold))
    last = max(int(np.searchsorted(chances, rng.uniform(0.03, 0.15))) - 1, 0)
    limit = chances[last] + rng.uniform(0.05, 0.95) * (chances[last + 1] - chances[last])
    objective = mlsaa.Objective(
        lambda x, z: 100 * x[0] + 20 * z[:, 0],
        bounds=[(seats, 2 * seats - 1)],
        constraints=mlsaa.Constraint(lambda x, z: guests(x[0], z[:, 0]) > seats, limit),
        integrality=1,
        maximize=True,
    )
    draws = normals(rng, 1, rng.uniform(-0.3, 0.3))
    return Case(objective, draws, 100.0 * sold[last], log_uniform(rng, 3, 20))


def whole_staff(rng: Generator) -> Case:
    """Hire the cheapest teams that keep the mean of the work left undone under a limit."""
    teams = int(rng.integers(1, 4))
    mean, spread = rng.uniform(5, 10, teams), rng.uniform(1.5, 3, teams)
    wages = rng.integers(8, 15, teams)
    plans = np.array(list(itertools.product(range(21), repeat=teams)), float)
    z = (plans - mean) / spread
    undone = (spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))).sum(axis=1)
    costs, near = plans @ wages, teams * rng.uniform(0.2, 0.8)
    truth = costs[undone <= near].min()
    low, high = undone[costs <= truth].min(), undone[costs < truth].min()
    limit = low + rng.uniform(0.15, 0.85) * (high - low)
    objective = mlsaa.Objective(
        lambda x, z: wages @ x + z[:, 0],
        bounds=[(0, 20)] * teams,
        constraints=mlsaa.Constraint(
            lambda x, z: np.maximum(mean + spread * z - x, 0).sum(axis=1), limit
        ),
        integrality=1,
        convex=True,
    )
    draws = normals(rng, teams, rng.uniform(-0.3, 0.3))
    return Case(objective, draws, truth, log_uniform(rng, 0.2, 0.8))


def slack_until_a_rare_loss(rng: Generator) -> Case:
    """Exposure pays, and its mean loss is limited. A small sample meets no loss at all."""
    chance, share = log_uniform(rng, 3e-5, 1e-3), rng.uniform(0.2, 0.8)
    edge = stats.norm.isf(chance)
    objective = mlsaa.Objective(
        lambda x, z: x[0] * (10 + z[:, 0]),
        bounds=[(0, 1)],
        constraints=mlsaa.Constraint(lambda x, z: x[0] * (z[:, 1] > edge) / chance, share),
        maximize=True,
    )
    return Case(objective, mlsaa.Exact(lambda z: z, shape=2), 10 * share, rng.uniform(0.1, 0.3))


def shut_until_finer(rng: Generator) -> Case:
    """A plant loses money on the coarse levels, and makes it on the fine ones."""
    gain, bias = rng.uniform(0.5, 2), log_uniform(rng, 5, 40)
    objective = mlsaa.Objective(
        lambda x, z: x[0] * z[:, 0] + z[:, 1],
        bounds=[(0, 1)],
        integrality=int(rng.integers(2)),
        maximize=True,
    )
    profits = mlsaa.Approximate(
        lambda z, level: z + np.array([gain * (1 - bias / 2**level), 0]),
        cost=lambda level: 2**level,
        shape=2,
    )
    return Case(objective, profits, gain, gain * rng.uniform(0.02, 0.08))


FAMILIES = {
    "overbooking": overbooking,
    "whole staff": whole_staff,
    "slack until a rare loss": slack_until_a_rare_loss,
    "shut until finer": shut_until_finer,
}
