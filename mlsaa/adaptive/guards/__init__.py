"""Guards. Each suspects one way in which the error estimate could be too small.

A guard's docstring says what it suspects, what it measures and what it asks for. They are heard in
the order of their `rank`, and the first objection replaces the step that the allocation planned. To
add one, subclass `Guard` in a file of its own here, and give the study a family that fails without
it. Read `_base.py` first. Guards may import the rest of `adaptive`, except its loop.
"""

import importlib
import inspect
import pkgutil

from mlsaa.adaptive.guards._base import Guard


def _find() -> tuple[type[Guard], ...]:
    """Return the guards that this package's files define, in the order in which they are heard."""
    found: list[type[Guard]] = []
    for file in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{file.name}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if kind.__module__ == module.__name__ and issubclass(kind, Guard) and kind is not Guard:
                found.append(kind)
    if not found:  # A run without them would report errors that are too small.
        raise ImportError(f"The files of {__name__} cannot be listed. Reinstall mlsaa with pip.")
    for field in ("name", "rank"):
        if len({getattr(guard, field) for guard in found}) < len(found):
            raise TypeError(f"Two guards share a {field}. Give each its own.")
    return tuple(sorted(found, key=lambda guard: guard.rank))


GUARDS = _find()
