"""Nested models: tails and chances of a conditional mean, rare defaults and rare inner losses."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import integrate
from scipy.special import ndtr, ndtri

import mlsaa
from benchmarks.families import Case, log_uniform
from benchmarks.families._exact import density, normal_cvar


def normal_loss(rng: Generator) -> mlsaa.Nested:
    """Return a standard normal, seen through inner noise that is a product of two normals."""
    noise, k = log_uniform(rng, 0.5, 6), rng.integers(1, 4)
    return mlsaa.Nested(
        lambda z: z.sum(axis=1) / math.sqrt(k),
        lambda y, z: y[:, None] + noise * z[..., 0] * z[..., 1],
        outer_shape=k,
        inner_shape=2,
        inner_samples=rng.choice([2, 8, 32]),
        refinement=rng.choice([2, 4]),
    )


def default_rate(rng: Generator, least: float) -> tuple[mlsaa.Nested, Callable[[float], float]]:
    """Return a mean of rare indicators, and its exact value for each outer normal."""
    edge, load = ndtri(log_uniform(rng, least, 0.05)), rng.uniform(0.3, 0.7)
    rest = math.sqrt(1 - load**2)
    sampler = mlsaa.Nested(lambda z: z, lambda y, z: rest * z < edge + load * y[:, None])
    return sampler, lambda y: ndtr((edge + load * y) / rest)


def nested_tails(rng: Generator) -> Case:
    confidence, rmse = rng.uniform(0.8, 0.995), log_uniform(rng, 0.01, 0.06)
    return Case(mlsaa.CVaR(confidence), normal_loss(rng), normal_cvar(confidence), rmse)


def nested_chances(rng: Generator) -> Case:
    noise, chance = log_uniform(rng, 0.5, 5), log_uniform(rng, 0.002, 0.3)
    edge = -ndtri(chance)
    sampler = mlsaa.Nested(
        lambda z: z,
        lambda y, z: y[:, None] + noise * z[..., 0] * z[..., 1],
        outcome=lambda y, mean: mean > edge,
        inner_shape=2,
    )
    return Case(mlsaa.Mean(), sampler, chance, chance * log_uniform(rng, 0.02, 0.15))


def default_rates(rng: Generator) -> Case:
    """The CVaR of a mean of rare indicators, whose coarse levels lie on a lattice."""
    (sampler, rate), confidence = default_rate(rng, least=5e-4), rng.uniform(0.9, 0.995)
    tail = integrate.quad(lambda y: density(y) * rate(y), ndtri(confidence), 9)
    truth = tail[0] / (1 - confidence)
    return Case(mlsaa.CVaR(confidence), sampler, truth, truth * log_uniform(rng, 0.01, 0.05))


def rare_inner_losses(rng: Generator) -> Case:
    """A large loss among the inner draws: in one normal, beyond a plane, or in each of them."""
    width, chance = int(rng.choice([1, 3, 12, 40])), log_uniform(rng, 1e-5, 5e-4)
    loads = [np.eye(width)[:, -1:], rng.normal(size=(width, 1)), -np.eye(width)][rng.integers(3)]
    loads = loads / np.linalg.norm(loads, axis=0)
    mean, noise, edge = log_uniform(rng, 0.03, 0.5), log_uniform(rng, 0.3, 2), -ndtri(chance)

    def inner(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        losses = mean / chance * (z @ loads > edge).mean(axis=2)
        return y[:, None] + noise * z.sum(axis=2) / math.sqrt(width) + losses

    questions = [
        (mlsaa.Mean(), 0),
        (mlsaa.VaR(0.9), ndtri(0.9)),
        (mlsaa.CVaR(0.9), normal_cvar(0.9)),
    ]
    objective, plain = questions[rng.integers(3)]
    sampler = mlsaa.Nested(lambda z: z, inner, inner_shape=width)
    return Case(objective, sampler, plain + mean, mean * log_uniform(rng, 0.04, 0.15))


FAMILIES = {
    "nested tails": nested_tails,
    "nested chances": nested_chances,
    "default rates": default_rates,
    "rare inner losses": rare_inner_losses,
}
