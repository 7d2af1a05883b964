"""Time limits, interruption, progress, and the one seam through which work goes to other processes."""

from __future__ import annotations

import copy
import functools
import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads are limited)
import threadpoolctl

from .arguments import finite
from .errors import InvalidValueError

DEFAULT_TIME_LIMIT = 600.0
_CONNECTION_SECONDS = 5
_SERIAL_SECONDS = 1.0
"""Workers take a while to start, so work that is over by then never starts them."""

Progress = Callable[[str, float | None], None]
"""Receives the name of the present stage, and the share of it that is done, if that is known."""

Workers = int | Executor
"""A number of local processes, or an executor such as that of a Dask client."""

Task = TypeVar("Task")
Result = TypeVar("Result")


class OutOfTime(Exception):
    """Unwinds a computation to the nearest `Budget.spending`."""


def check_time(deadline: float) -> None:
    if time.time() >= deadline:
        raise OutOfTime


@functools.cache
def _threads() -> Any:
    return threadpoolctl.ThreadpoolController()


def one_thread() -> Any:
    """Return a context in which BLAS uses one thread, which is quickest for small matrices and keeps results alike."""
    return _threads().limit(limits=1)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with one_thread():
        return function(task)


@dataclass
class _Shared:
    started: float
    pool: Any = None
    interrupted: bool = False


class Budget:
    """What a computation may use. As a context manager, it stops its workers on leaving."""

    def __init__(self, time_limit: float | None = None, workers: Workers = 1, progress: Progress | None = None) -> None:
        if time_limit is not None and time_limit != math.inf and finite(time_limit, "the time limit") < 0:
            raise InvalidValueError(f"the time limit must be a number of seconds, not {time_limit!r}")
        if not isinstance(workers, Executor) and (not isinstance(workers, int) or workers < 1):
            raise InvalidValueError(f"the number of workers must be a whole number from 1 up, not {workers!r}")
        self._shared = _Shared(time.time())
        self.deadline = time.time() + (DEFAULT_TIME_LIMIT if time_limit is None else time_limit)
        self._workers = workers
        self._progress = progress
        self._label = ""

    def __enter__(self) -> Budget:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._shared.pool is not None:
            self._shared.pool.shutdown(kill_workers=True)

    @property
    def interrupted(self) -> bool:
        return self._shared.interrupted

    @property
    def expired(self) -> bool:
        return self.interrupted or time.time() >= self.deadline

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def portion(self, share: float = 1.0, label: str | None = None) -> Budget:
        """Return a budget for `share` of the time left, whose progress reports start with `label`."""
        part = copy.copy(self)
        if math.isfinite(self.deadline):
            part.deadline -= (1 - share) * max(self.deadline - time.time(), 0)
        part._label = self._label if label is None else f"{label}: "
        return part

    def report(self, stage: str, done: float | None = None) -> None:
        if self._progress:
            self._progress(self._label + stage, done)

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Run the body on one BLAS thread, and leave it quietly at the time limit or at Ctrl-C."""
        try:
            with one_thread():
                yield
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            self._shared.interrupted = True

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Yield the results in order. They do not depend on the workers."""
        for index, task in enumerate(tasks):
            self.check()
            if executor := self._executor(len(tasks) - index):
                futures = [executor.submit(_on_one_thread, function, later) for later in tasks[index:]]
                try:
                    yield from (future.result() for future in futures)
                finally:
                    # Our own processes are stopped at the end, and cancelling would race with that.
                    for future in futures if executor is self._workers else ():
                        future.cancel()
                return
            yield function(task)

    def _executor(self, tasks: int) -> Executor | None:
        if isinstance(self._workers, Executor):
            return self._workers
        if self._workers == 1 or tasks == 1 or time.time() < self._shared.started + _SERIAL_SECONDS:
            return None
        if self._shared.pool is None:
            import loky

            self._shared.pool = loky.ProcessPoolExecutor(self._workers, initializer=_ignore_interrupts)
        pool: Executor = self._shared.pool
        return pool


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler, and give an executor that can be passed as `workers`."""
    try:
        import distributed
    except ImportError:
        raise InvalidValueError("a scheduler needs Dask. Install sdtlib with its extra [cluster].") from None
    try:
        client = distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InvalidValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            raise InvalidValueError(f"the Dask scheduler at {address} has no workers")
        yield client.get_executor(pure=False)
