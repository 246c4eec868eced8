"""Workers on this machine: loky's processes, each at the end of a pipe of its own.

They outlive a run, so that the next need not start them. One ends when it has long been idle, and
when this process does, however that comes about.
"""

import math
import os
import pickle
import signal
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import connection, util
from typing import Any, NamedTuple

import joblib
from joblib.disk import memstr_to_bytes
from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.utils import kill_process_tree

from mlsaa.workers._crew import Crew, Worker
from mlsaa.workers._parcels import SharingPacker
from mlsaa.workers._shelf import Request, Shelf

_IDLE = 300  # The seconds after which an idle process ends, as joblib's do.
_GRACE = 2.0  # The seconds that one gets to end by itself.
_LOCK = threading.RLock()  # For the list of processes, and for the pipe of one that is free.


class _Settings(NamedTuple):
    """What `joblib.parallel_config` asks of a process."""

    environment: dict[str, str]
    nesting: int
    idle: float | None
    initializer: Any
    initargs: tuple[Any, ...]


class _Process:
    def __init__(self, settings: _Settings) -> None:
        self.settings, self.engaged, self.busy = settings, False, False
        self.closed: list[bytes] = []  # Runs that have ended, whose shelves it may still have.
        self.pipe: Any = None
        self._child: Any = None
        self._lifeline: Any = None  # A pipe on which nothing is sent.

    def start(self) -> None:
        """Make sure that it runs."""
        if self._child is not None and self._child.is_alive():
            return
        self.stop()
        context = get_context("loky")  # It does not import the main module again.
        self.pipe, theirs = context.Pipe()
        watched, self._lifeline = context.Pipe(duplex=False)
        with theirs, watched:
            arguments = theirs, watched, self.settings
            child = context.Process(target=_serve, args=arguments, env=self.settings.environment)
            child.start()
            self._child = child

    def tell(self, message: object) -> None:
        if self.pipe is not None:
            with suppress(OSError):  # It has died, which the next read shows.
                self.pipe.send_bytes(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def tidy(self) -> None:
        while self.closed:
            self.tell((self.closed.pop(), None))

    def hang_up(self) -> None:
        if self.pipe is not None:
            self.pipe.close()
        self.pipe = None

    def stop(self) -> None:
        self.hang_up()
        if (child := self._child) is not None:
            child.join(0 if self.busy else _GRACE)
            if child.is_alive():
                kill_process_tree(child)
        self.forget()

    def forget(self) -> None:
        self.hang_up()
        if self._lifeline is not None:
            self._lifeline.close()
        self._child, self._lifeline, self.busy = None, None, False


_processes: list[_Process] = []
_finalizer: util.Finalize | None = None


def stop_all() -> None:
    with _LOCK:
        for process in _processes:
            process.hang_up()
        while _processes:
            _processes.pop().stop()


def _disown() -> None:
    """After a fork, the processes are still the parent's."""
    global _LOCK, _finalizer
    for process in _processes:
        process.forget()
    _processes.clear()
    _LOCK, _finalizer = threading.RLock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


class _LocalWorker(Worker):
    def __init__(self, process: _Process, run: bytes) -> None:
        super().__init__()
        self.process, self._run = process, run

    def send(self, request: Request) -> None:
        if self.process.pipe is None:
            self.process.start()
        self.process.busy = True
        self.process.tell((self._run, request))

    def receive(self) -> bytes | None:
        try:
            answer: bytes = self.process.pipe.recv_bytes()
        except (EOFError, OSError):
            self.process.stop()
            return None
        self.process.busy = False
        return answer


class LocalCrew(Crew):
    least, most = 0.003, 0.05  # A trip takes about 0.2 ms.

    def __init__(self, backend: Any, count: int) -> None:
        self._count, self._run = count, os.urandom(12)
        self._settings, self.packer = _configured(backend, count)
        self._workers: dict[_Process, _LocalWorker] = {}
        self._engaged: list[Any] = []

    def engage(self) -> list[Worker]:
        global _finalizer
        with _LOCK:
            if any(process.engaged for process in _processes):
                return []  # Another thread has the cores.
            if _processes and _processes[0].settings != self._settings:
                stop_all()
            # This runs at exit, before multiprocessing would wait for its children.
            _finalizer = _finalizer or util.Finalize(None, stop_all, exitpriority=20)
            _processes.extend(
                _Process(self._settings) for _ in range(self._count - len(_processes))
            )
            self._engaged = []
            for process in _processes[: self._count]:
                process.start()
            for process in _processes[: self._count]:
                worker = self._workers.setdefault(process, _LocalWorker(process, self._run))
                self._engaged.append(worker)
                process.engaged = True
            return self._engaged

    def wait(self, busy: Sequence[_LocalWorker]) -> Worker:
        pipes = {worker.process.pipe: worker for worker in busy}
        ready = connection.wait(list(pipes))
        return next(worker for pipe, worker in pipes.items() if pipe in ready)

    def release(self, workers: list[_LocalWorker]) -> None:
        with _LOCK:
            if not workers:
                return
            for process in [worker.process for worker in workers]:
                if process.busy:
                    process.stop()
                process.tidy()
                process.engaged = False
            workers.clear()
            self.packer.clear()

    def close(self) -> None:
        with _LOCK:
            self.release(self._engaged)
            for process in self._workers:
                process.closed.append(self._run)
                if not process.engaged:
                    process.tidy()
            self._workers.clear()
            self.packer.clear()


def _configured(backend: Any, count: int) -> tuple[_Settings, SharingPacker]:
    """Read joblib's configuration, which it has no public way to give."""
    options = getattr(backend, "backend_kwargs", {})
    settings = _Settings(
        backend._prepare_worker_env(count),  # noqa: SLF001
        (backend.nesting_level or 0) + 1,
        options.get("idle_worker_timeout", _IDLE),
        options.get("initializer"),
        tuple(options.get("initargs", ())),
    )
    config = getattr(joblib.parallel._backend, "config", joblib.parallel.default_parallel_config)  # noqa: SLF001
    most, root = (
        getattr(config[name], "default_value", config[name])
        for name in ("max_nbytes", "temp_folder")
    )
    most = math.inf if most is None else memstr_to_bytes(most) if isinstance(most, str) else most
    return settings, SharingPacker(most, root or os.environ.get("JOBLIB_TEMP_FOLDER"))


def _serve(pipe: Any, lifeline: Any, settings: _Settings) -> None:
    """A worker's whole life. A message is a run and its request, or None when that run ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to act on.
    threading.Thread(target=_watch, args=(lifeline,), daemon=True).start()
    if settings.initializer is not None:
        settings.initializer(*settings.initargs)
    shelves: dict[bytes, Shelf] = {}
    nested = joblib.parallel.ThreadingBackend(nesting_level=settings.nesting)
    with joblib.parallel_config(nested), suppress(EOFError, OSError):
        while pipe.poll(settings.idle):
            run, request = pickle.loads(pipe.recv_bytes())
            if request is None:
                shelves.pop(run, None)
            else:
                pipe.send_bytes(shelves.setdefault(run, Shelf()).answer(request))
            del request


def _watch(lifeline: Any) -> None:
    """End this process if the caller is killed, even in the middle of a task."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
