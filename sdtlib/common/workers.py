"""Local worker processes, and the connection to a Dask cluster."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from .errors import InvalidValueError

_CONNECTION_SECONDS = 5
_WATCH_SECONDS = 0.5


def start_pool(count: int) -> Any:
    import loky

    return loky.ProcessPoolExecutor(count, initializer=_prepare_worker, initargs=(os.getpid(),))


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when the parent has, however it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # On Windows, the parent's number stays as it was.
        threading.Thread(target=watch, daemon=True).start()


def is_lost_worker(error: BaseException) -> bool:
    """Whether a task failed because its process or its cluster has gone. Dask's errors are known by name."""
    lost = ("KilledWorker", "CommClosedError", "FutureCancelledError", "ClosedClientError")
    return isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in lost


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
