"""Find callbacks whose result for one draw depends on the rest of its batch.

Such a slip, as ``s[1]`` for ``s[:, 1]`` or ``z.mean()`` for ``z.mean(axis=1)``, often returns the
right shape. It shows when the same draws are made once together and once in parts.
"""

from collections.abc import Callable

import numpy as np

from mlsaa._seeds import Seed, child
from mlsaa._types import Array
from mlsaa.interfaces._sampler import Sampler, Spec
from mlsaa.normals._stream import Stream
from mlsaa.normals._supply import Normals
from mlsaa.samplers._blocks import paths_that_fit

# Maps normals (n, ...) to each callback's result (n, ...), by name, in the order of the calls.
Stages = Callable[[Array], dict[str, Array]]

_CHECKED_STEPS = 4  # The least work of a checked draw, if the levels count time steps.
DRAWS = 16  # In the batch that is checked.
COSTLY_DRAWS = 4  # The least that makes two parts of two. A lone draw trips up np.squeeze.
_CUTS = {DRAWS: [3, 8]}  # The mean of one part may match the whole's by chance, but hardly three.

# A difference counts if it is above the sum of these three.
_OF_SPREAD = 1e-2  # Of a column's deviation. A solver may stop when its whole batch has converged.
_OF_SIZE = 1e-5  # Of a column's size. Single precision rounds differently in another batch.
_OF_LARGEST = 1e-6  # Of any column's size, for a column that is all cancellation.

_NUDGE = 1e-6  # Moves a result very little, unless the callback is chaotic or seeds noise from it.
_MARGIN = 10  # A slip must be this much larger than what a nudge or a second call changes.
_REPEATS = 8  # Of each kind, in random order. Noise passes for a slip in under 1 check in 12,870.


class ConstantStream(Stream):
    """A stream of medians, with which a draw depends on its leading normals alone."""

    def uniform(self, *shape: int) -> Array:
        return np.full(shape, 0.5)

    def generator(self) -> np.random.Generator:
        """Return a generator that differs each time, and so counts as a callback's own noise."""
        return np.random.default_rng(super().uniform(4).view(np.uint64))


def checked_spec(sampler: Sampler) -> Spec:
    """Return the level to check. All paths start alike, so a slip shows only after a few steps."""
    level = 0
    if sampler.traits.biased and not sampler.traits.user_cost:
        while sampler.draw_cost(Spec(level, coupled=False)) < _CHECKED_STEPS:
            level += 1
    return Spec(level, coupled=False)


def check_batches(
    sampler: Sampler, seed: Seed, width: int, stages: Callable[[Spec, Normals], dict[str, Array]]
) -> float:
    """Check the callbacks that ``stages`` runs on ``width`` leading normals. Return the work."""
    spec, stream = checked_spec(sampler), ConstantStream(seed, 0)
    if not width:
        return 0.0

    def on_normals(z: Array) -> dict[str, Array]:
        return stages(spec, Normals(np.array(z.T, order="C"), stream, None))

    costly = sampler.traits.user_cost or paths_that_fit(width) < DRAWS
    z = Stream(seed, 1).normal(COSTLY_DRAWS if costly else DRAWS, width)
    return check_batch_independence(on_normals, z, child(seed, 2)) * sampler.draw_cost(spec)


def check_batch_independence(stages: Stages, z: Array, seed: Seed) -> int:
    """Raise if a stage's results for the draws ``z`` depend on how they are batched.

    Return the number of draws made.
    """
    with np.errstate(all="ignore"):
        together, apart = _together(stages, z), _apart(stages, z)
        for name, parts in apart.items():
            if any(part.shape[1:] != together[name].shape[1:] for part in parts):
                if name == list(apart)[-1]:
                    raise _slip(name, "the shape of its result for one draw")
                continue  # Scenarios may be padded to the longest in their batch.
            first, second = together[name], np.concatenate(parts)
            unit = _tolerance(first, second)
            if (size := np.max(np.abs(second - first) / unit, initial=0)) > 1:
                repeats = _rule_out_noise(stages, name, z, first, unit * size / _MARGIN, seed)
                return (2 + repeats) * len(z)
    return 2 * len(z)


def _rule_out_noise(
    stages: Stages, name: str, z: Array, first: Array, allowed: Array, seed: Seed
) -> int:
    """Raise if the results differ whenever the batch is split, and never when it is whole.

    A callback with noise or a memory of its own differs either way. Return the batches it took
    to see that.
    """
    rng = np.random.default_rng(seed)
    splits = [False, *rng.permutation([False, True] * _REPEATS)]
    for repeats, split in enumerate(splits, start=1):
        nudged = z + _NUDGE * rng.standard_normal(z.shape)
        parts = _apart(stages, nudged)[name] if split else [_together(stages, nudged)[name]]
        if any(part.shape[1:] != first.shape[1:] for part in parts):
            return repeats
        if np.any(np.abs(np.concatenate(parts) - first) > allowed) != split:
            return repeats
    raise _slip(name, "its result for one draw")


def _together(stages: Stages, z: Array) -> dict[str, Array]:
    """Return copies, since a callback may reuse its array. The run itself will report a NaN."""
    return {name: np.where(np.isfinite(a), a, 0.0) for name, a in stages(z).items()}


def _apart(stages: Stages, z: Array) -> dict[str, list[Array]]:
    try:
        parts = [_together(stages, part) for part in np.split(z, _CUTS.get(len(z), [len(z) // 2]))]
    except (IndexError, ValueError) as error:
        error.add_note(
            f"This worked on a batch of {len(z)} draws, and failed on a part of it. Axis 0 holds "
            "the draws, and a batch can have any size: write a[:, 2], not a[2]."
        )
        raise
    return {name: [part[name] for part in parts] for name in parts[0]}


def _tolerance(first: Array, second: Array) -> Array:
    sizes = np.maximum(np.abs(first), np.abs(second)).max(axis=0)
    floor = _OF_LARGEST * np.max(sizes, initial=0) + np.finfo(float).tiny
    return np.asarray(_OF_SPREAD * first.std(axis=0) + _OF_SIZE * sizes + floor)


def _slip(name: str, what: str) -> ValueError:
    return ValueError(
        f"{name} mixes the draws of a batch: {what} depends on the others, or on their number. "
        "Axis 0 holds the draws, so write a[:, 1] for a[1], a.mean(axis=1) for a.mean(), and "
        "a.shape[1] for len(a). A generator that is seeded afresh in each call has this effect too."
    )
