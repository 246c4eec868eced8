"""Outcomes that can be drawn without bias."""

import math
from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike

from mlsaa import _checks
from mlsaa._types import Array
from mlsaa.normals._supply import Normals
from mlsaa.samplers._base import BaseSampler, Copies, Spec


class Exact(BaseSampler):
    """An outcome that is a function of standard normals: no bias, and one level.

    A draw costs 1.

    Parameters
    ----------
    transform : callable
        ``transform(z)`` maps normals ``(n, *shape)`` to outcomes ``(n, ...)``. Put the most
        influential normals first.
    shape : tuple of int, optional
        The shape of the normals behind one draw. The default is a single normal.

    Raises
    ------
    TypeError, ValueError
        If ``transform`` is not a function, or ``shape`` is not a shape. Later, when sampling: if
        ``transform`` changes its argument, mixes the draws of a batch, or returns a wrong shape or
        a value that is not finite.

    Examples
    --------
    >>> import mlsaa
    >>> loss = mlsaa.Exact(lambda z: z[:, 0] ** 2 + z[:, 1], shape=(2,))
    >>> round(mlsaa.solve(mlsaa.Mean(), loss, rmse=0.001, rng=0).value, 2)
    1.0
    """

    _biased = False

    def __init__(
        self, transform: Callable[[Array], ArrayLike], *, shape: int | Sequence[int] = ()
    ) -> None:
        _checks.functions(transform=transform)
        self._transform, self._shape = transform, _checks.shape("shape", shape)
        self._drivers = math.prod(self._shape)

    def __repr__(self) -> str:
        return f"Exact(shape={self._shape})"

    def _draw(self, spec: Spec, normals: Normals) -> Copies:
        z = _checks.frozen(normals.array(self._shape))
        outcomes = _checks.call("transform", self._transform, z)
        return [_checks.batch("transform", outcomes, normals.n)], []

    def _stages(self, spec: Spec, normals: Normals) -> dict[str, Array]:
        return {"transform": self._draw(spec, normals)[0][0]}

    def _cost(self, spec: Spec) -> float:
        return 1.0

    def _step(self, level: int) -> float:
        return 0.0
