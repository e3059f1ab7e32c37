"""A pool of single-threaded processes on this machine."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

import loky

from pricemaker.errors import PricemakerError
from pricemaker.parallel.pool import InlinePool, Pool

T = TypeVar("T")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED_PER_WORKER = 8


def available_cores() -> int:
    """Cores this process may use, after affinity masks and container quotas."""
    return int(loky.cpu_count(only_physical_cores=True))


def local_pool(workers: int | None = None) -> Pool:
    workers = workers or available_cores()
    return InlinePool() if workers == 1 else ProcessPool(workers)


class ProcessPool(Pool):
    def __init__(self, workers: int) -> None:
        self.size = workers
        self._executor = loky.ProcessPoolExecutor(
            workers, initializer=_follow_parent, initargs=(os.getpid(),), env=ONE_THREAD
        )

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        pending: deque[Future[T]] = deque()
        try:
            for task in tasks:
                pending.append(self._executor.submit(function, *task))
                if len(pending) >= _QUEUED_PER_WORKER * self.size:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except loky.BrokenProcessPool as error:
            raise PricemakerError(
                "A worker process died, most often for lack of memory. Lower parallel.workers "
                "and continue with resume=DIR."
            ) from error

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
