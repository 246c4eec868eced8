"""Pickle things for workers. Those on this machine share one copy of a large array."""

import io
import mmap
import os
import pickle
import shutil
import tempfile
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from joblib._memmapping_reducer import has_shareable_memory, reduce_array_memmap_backward
from joblib.externals.loky.backend import resource_tracker


class Parcel(NamedTuple):
    data: bytes
    files: tuple[str, ...] = ()  # Those of its large arrays.

    def open(self) -> Any:
        return pickle.loads(self.data, buffers=map(_mapped, self.files))


class Packer:
    """Makes parcels for any machine."""

    def pack(self, thing: object) -> Parcel:
        _Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(thing)
        return Parcel(file.getvalue())

    def clear(self) -> None:
        """Forget the parcels so far, which have been opened or never will be."""


class SharingPacker(Packer):
    """Puts arrays of over ``most`` bytes in files, in a folder under ``root``."""

    def __init__(self, most: float, root: str | None) -> None:
        self._most, self._root = most, root
        self._folders: list[str] = []

    def pack(self, thing: object) -> Parcel:
        files: list[str] = []

        def stays(buffer: pickle.PickleBuffer) -> bool:
            if (raw := buffer.raw()).nbytes > self._most:
                with suppress(OSError):  # With no room for a file, it goes in the parcel.
                    files.append(self._write(raw))
                    return False
            return True

        _LocalPickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL, stays).dump(thing)
        return Parcel(file.getvalue(), tuple(files))

    def _write(self, raw: memoryview) -> str:
        if not self._folders:
            if self._root is not None:
                os.makedirs(self._root, exist_ok=True)
            self._folders.append(tempfile.mkdtemp(prefix="mlsaa-", dir=self._root))
            resource_tracker.register(self._folders[-1], "folder")  # In case we are killed.
        with tempfile.NamedTemporaryFile(dir=self._folders[-1], delete=False) as file:
            file.write(raw)
        return file.name

    def clear(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)
        # Windows deletes no file that a worker has mapped. That waits for a later call.
        for folder in [folder for folder in self._folders if not os.path.exists(folder)]:
            self._folders.remove(folder)
            resource_tracker.unregister(folder, "folder")


def _mapped(path: str) -> mmap.mmap:
    """The pages are shared until a callback writes to them."""
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the order of an array's axes in memory, on which the rounding of a sum depends."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is np.ndarray and not thing.flags.forc:
            order = np.argsort(-np.abs(thing.strides), kind="stable")
            return np.transpose, (thing.transpose(order).copy(), np.argsort(order).tolist())
        return super().reducer_override(thing)


class _LocalPickler(_Pickler):
    """Sends an array that the user has mapped from a file as the file's name."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) in (np.ndarray, np.memmap) and has_shareable_memory(thing):
            base = thing
            while isinstance(base.base, np.ndarray):
                base = base.base
            # The file lacks what was written to a private map, and joblib misreads a reversed view.
            shared = getattr(base, "mode", "c") != "c" and base.filename
            if shared and thing.flags.c_contiguous and base.flags.c_contiguous:
                return reduce_array_memmap_backward(thing)
        return super().reducer_override(thing)


class Rehearsal(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles to nowhere, without copying arrays. Dask would wait for ever on such an error."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())

    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            return int, ()
        return super().reducer_override(thing)
