"""Time limits, interruption, progress, and the one seam through which work goes to other processes."""

from __future__ import annotations

import collections
import copy
import functools
import math
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads are limited)
import threadpoolctl

from .arguments import finite
from .errors import InvalidValueError, ModelWarning
from .workers import is_lost_worker, start_pool

DEFAULT_TIME_LIMIT = 600.0
_SERIAL_SECONDS = 1.0
"""Workers take a while to start, so work that is over by then never starts them."""
_POLL_SECONDS = 0.2
"""On Windows, Ctrl-C does not break a wait, so no wait is longer than this."""
_GRACE_SECONDS = 5.0
"""How long after the time limit a cluster may still hand in its tasks. One that has lost its workers never will."""
_LARGE_BLOCK = 30 * 2**20
"""In bytes: just below the 32 MiB up to which glibc adapts."""
_MOST_RESTARTS = 1
"""A worker that dies again probably lacks memory, and running its task here could lose all results."""

Progress = Callable[[str, float | None], None]
"""Receives the name of the present stage, and the share of it that is done, if that is known."""

Workers = int | Executor
"""A number of local processes, or an executor such as that of a Dask client."""

Task = TypeVar("Task")
Result = TypeVar("Result")


class OutOfTime(Exception):
    """Unwinds a computation to the nearest `Budget.spending`."""


class Announcement(str):
    """A stage that is news, such as a verdict. A display keeps it, where other stages replace each other."""


class OpenRegion(NamedTuple):
    """Where a proof was last left open: a `band` in rad/s, and the `parameters` that stood most in its way."""

    band: tuple[float, float]
    parameters: tuple[str, ...] = ()


def check_time(deadline: float) -> None:
    if time.time() >= deadline:
        raise OutOfTime


@functools.cache
def _threads() -> Any:
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise it hands the arrays of each
    # step of a large LMI back to the system, and a tenth of the time goes into getting them again.
    np.empty(_LARGE_BLOCK, np.uint8)
    return threadpoolctl.ThreadpoolController()


def one_thread() -> Any:
    """Return a context in which BLAS uses one thread, which is quickest for small matrices and keeps results alike."""
    return _threads().limit(limits=1)


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with one_thread(), np.errstate(all="ignore"):
        return function(task)


@dataclass(eq=False)
class _Shared:
    """What a budget has in common with its portions. `spending` counts the bodies that Ctrl-C may break off."""

    started: float
    pool: Any = None
    interrupted: bool = False
    lost_workers: bool = False
    restarts: int = 0
    spending: int = 0
    work: float = 0.0
    open_region: OpenRegion | None = None


_OPEN: list[_Shared] = []
"""The budgets in use, outermost first."""


class Budget:
    """What a computation may use. As a context manager, it stops its workers on leaving.

    Beside the time, it counts the `work` of proofs. That is reckoned from the sizes of their matrices, in units of
    about a second on one core, so a limit on it gives the same result on any machine.
    """

    def __init__(self, time_limit: float | None = None, workers: Workers = 1, progress: Progress | None = None) -> None:
        if time_limit is not None and time_limit != math.inf and finite(time_limit, "the time limit") < 0:
            raise InvalidValueError(f"the time limit must be a number of seconds, not {time_limit!r}")
        if not isinstance(workers, Executor) and (not isinstance(workers, int) or workers < 1):
            raise InvalidValueError(f"the number of workers must be a whole number from 1 up, not {workers!r}")
        self._shared = _Shared(time.time())
        self.deadline = time.time() + (DEFAULT_TIME_LIMIT if time_limit is None else time_limit)
        self._workers = workers
        self._progress = progress
        self._label, self._most_work = "", math.inf

    def __enter__(self) -> Budget:
        _OPEN.append(self._shared)
        return self

    def __exit__(self, *failure: object) -> None:
        _OPEN.remove(self._shared)
        self._stop_pool()

    def _stop_pool(self) -> None:
        pool, self._shared.pool = self._shared.pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)

    @property
    def interrupted(self) -> bool:
        return self._shared.interrupted

    @property
    def lost_workers(self) -> bool:
        return self._shared.lost_workers

    @property
    def expired(self) -> bool:
        return self.interrupted or self.lost_workers or time.time() >= self.deadline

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

    @property
    def work(self) -> float:
        return self._shared.work

    @property
    def is_spent(self) -> bool:
        return self.work >= self._most_work

    def with_effort(self, work: float) -> Budget:
        """Return a budget in which proofs end after so much more work. Searches go on."""
        part = copy.copy(self)
        part._most_work = min(self._most_work, self.work + work)
        return part

    def spend(self, work: float) -> None:
        self._shared.work += work

    def check_effort(self) -> None:
        if self.is_spent or self.expired:
            raise OutOfTime

    def map_proofs(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Yield what `map` does, until the caller has spent the work that is allowed."""
        self.check_effort()
        for index, result in enumerate(self.map(function, tasks), 1):
            yield result
            if self.is_spent and index < len(tasks):
                raise OutOfTime

    def leave_open(self, region: OpenRegion | None) -> OpenRegion | None:
        """Record where a proof is left open, and return what was recorded before."""
        before, self._shared.open_region = self._shared.open_region, region
        return before

    def report(self, stage: str, done: float | None = None) -> None:
        if self._progress:
            self._progress(self._label + stage, done)

    def announce(self, news: str, done: float) -> None:
        if self._progress:
            self._progress(Announcement(news), done)

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Run the body on one BLAS thread, and leave it quietly at the time limit or at Ctrl-C."""
        try:
            self._shared.spending += 1
            with one_thread():
                yield
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            self._shared.interrupted = True
        finally:
            self._shared.spending -= 1

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Yield the results in order. They do not depend on the workers. The caller may add tasks as results come."""
        done = 0
        while done < len(tasks):
            self.check()
            executor = self._executor(len(tasks) - done)
            if executor is None:
                yield function(tasks[done])
                done += 1
                continue
            futures = collections.deque[Future[Result]]()
            try:
                while done < len(tasks):
                    waiting = tasks[done + len(futures) :]
                    futures += (executor.submit(_on_one_thread, function, task) for task in waiting)
                    result = self._result(futures[0])
                    futures.popleft()
                    yield result
                    done += 1
            except Exception as error:
                if not is_lost_worker(error):
                    raise
                self._recover()
            finally:
                # Our own processes are stopped at the end, and cancelling would race with that.
                for future in futures if executor is self._workers else ():
                    future.cancel()

    def _result(self, future: Future[Result]) -> Result:
        while True:
            try:
                return future.result(_POLL_SECONDS)
            except TimeoutError:
                if future.done():
                    return future.result()
            if self._shared.pool is None and time.time() > self.deadline + _GRACE_SECONDS:
                raise OutOfTime

    def _recover(self) -> None:
        """After a worker has died, start new ones, or else end the computation with what it has."""
        if self._shared.pool is not None and self._shared.restarts < _MOST_RESTARTS:
            self._shared.restarts += 1
            self._stop_pool()
            return
        self._shared.lost_workers = True
        cause = "the workers died, perhaps for lack of memory. These are the results so far; try fewer workers."
        warnings.warn(ModelWarning(cause), stacklevel=2)

    def _executor(self, tasks: int) -> Executor | None:
        if isinstance(self._workers, Executor):
            return self._workers
        if self._workers == 1 or tasks == 1 or time.time() < self._shared.started + _SERIAL_SECONDS:
            return None
        if self._shared.pool is None:
            self._shared.pool = start_pool(self._workers)
        pool: Executor = self._shared.pool
        return pool


@contextmanager
def stopping_gently() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM end the body's study as its time limit would, so that the results so far are kept.

    Only searches and proofs are broken off. Checking and saving what they found goes on, unless another signal comes.
    """
    signalled = False

    def stop(number: int, frame: object) -> None:
        nonlocal signalled
        is_repeated, signalled = signalled, True
        if _OPEN:
            _OPEN[0].interrupted = True
        if is_repeated or (_OPEN and _OPEN[0].spending):
            raise KeyboardInterrupt

    with handling_signals(stop):
        yield


@contextmanager
def handling_signals(handler: Any) -> Iterator[None]:
    """Handle Ctrl-C and SIGTERM in this way, unless they are ignored, as in a background job."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n for n in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(n) not in (signal.SIG_IGN, None)
    ]
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
