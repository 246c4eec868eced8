"""Whether a worker's result is the one that this process gets.

A worker imports the user's modules for itself. So it misses a global that was set after the import,
or an edit that was reloaded, and would run another model with no sign of it.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_ROUNDING = 1e-5  # Of the largest number. Another CPU, or a GPU's single precision, rounds so much.


def agree(ours: Any, theirs: Any) -> bool:
    """Compare the numbers in two results, however they are nested."""
    if isinstance(ours, np.ndarray | float):
        if np.shape(ours) != np.shape(theirs):
            return False
        size = np.max(np.abs(ours), where=np.isfinite(ours), initial=0)
        return bool(np.allclose(ours, theirs, rtol=0, atol=_ROUNDING * size, equal_nan=True))
    if isinstance(ours, tuple | list):
        return len(ours) == len(theirs) and all(map(agree, ours, theirs))
    if is_dataclass(ours):
        return all(agree(getattr(ours, f.name), getattr(theirs, f.name)) for f in fields(ours))
    return True
