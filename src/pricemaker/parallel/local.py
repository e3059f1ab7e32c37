"""A pool of single-threaded processes on this machine."""

import os
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from itertools import count
from typing import Any, TypeVar

import loky

from pricemaker.errors import PricemakerError
from pricemaker.parallel.pool import InlinePool, Pool, in_order

T = TypeVar("T")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
WORKER_ENVIRONMENT = ONE_THREAD | {
    # glibc would hand every large activation back to the kernel and fault it in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # importing torch looks like a leak to loky
}


def available_cores() -> int:
    """Cores this process may use, after affinity masks and container quotas."""
    return int(loky.cpu_count(only_physical_cores=True))


def local_pool(workers: int | None = None) -> Pool:
    workers = workers or available_cores()
    return InlinePool() if workers == 1 else ProcessPool(workers)


class ProcessPool(Pool):
    def __init__(self, workers: int) -> None:
        self.size, self._unfinished = workers, set[Future[Any]]()
        self._gpu_workers = defaultdict[int, ProcessPool](lambda: ProcessPool(1))
        self._executor = loky.ProcessPoolExecutor(
            workers, initializer=_follow_parent, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
        )

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = self._executor.submit(function, *arguments)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        """The n-th GPU task of every call goes to one process, which so needs one CUDA context."""
        pools = (self._gpu_workers[n] if gpus else self for n in count())
        submitted = (pool.submit(function, *task) for task, pool in zip(tasks, pools, strict=False))
        try:
            yield from in_order(submitted, Future.result, self.size)
        except loky.BrokenProcessPool as error:
            raise PricemakerError(
                "A worker process died, most often for lack of memory. Lower parallel.workers "
                "and continue with resume=DIR."
            ) from error

    def close(self) -> None:
        for pool in self._gpu_workers.values():
            pool.close()
        self._executor.shutdown(kill_workers=bool(self._unfinished))


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def call_within(seconds: float, function: Callable[..., T], *arguments: Any) -> T:
    """Call in a process of its own, which is killed with a ``TimeoutError`` if it is too slow."""
    pool = ProcessPool(1)
    try:
        return pool.submit(function, *arguments).result(seconds)
    finally:
        pool.close()
