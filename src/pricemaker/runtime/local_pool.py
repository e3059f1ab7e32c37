"""A pool of single-threaded processes on this machine."""

import gc
import os
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from importlib import import_module
from typing import Any, TypeVar

import loky

from pricemaker.runtime.errors import PricemakerError
from pricemaker.runtime.limits import ONE_THREAD
from pricemaker.runtime.pool import CRASHED, InlinePool, Pool, Probe, gpu_fault, in_order

T = TypeVar("T")
_PROBE_SECONDS = 300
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
    return SingleWorkerPool() if workers == 1 else ProcessPool(workers)


class _LocalPool(Pool):
    """Each GPU task has a process beside the workers, however few those are."""

    def __init__(self) -> None:
        self._gpu_workers = defaultdict[int, ProcessPool](lambda: ProcessPool(1))

    def _map_on_gpus(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterator[T]:
        """The n-th task of every call goes to one process, which so needs one CUDA context."""
        futures = [self._gpu_workers[n].submit(function, *task) for n, task in enumerate(tasks)]
        for future in futures:
            yield future.result()

    def gpu_faults(self, probe: Probe) -> list[str]:
        """A probe has a process of its own, since a bad card can crash, hang or spoil it."""
        with ExitStack() as stack:
            pools = [stack.enter_context(closing(ProcessPool(1))) for _ in range(self.gpus())]
            probes = [pool.submit(probe, index) for index, pool in enumerate(pools)]
            wait(probes, _PROBE_SECONDS)
            return [gpu_fault(f"GPU {i}", _verdict(future)) for i, future in enumerate(probes)]

    def close(self) -> None:
        for pool in self._gpu_workers.values():
            pool.close()


class SingleWorkerPool(_LocalPool, InlinePool):
    """Runs all but GPU tasks in the calling process."""

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        if gpus:
            return _reporting_deaths(self._map_on_gpus(function, tasks))
        return super().map(function, tasks)

    def turns(self, tasks: int, *, gpus: int = 0) -> int:
        return 1 if gpus else tasks


class ProcessPool(_LocalPool):
    def __init__(self, workers: int) -> None:
        super().__init__()
        self.size, self._unfinished = workers, set[Future[Any]]()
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
        if gpus:
            return _reporting_deaths(self._map_on_gpus(function, tasks))
        submitted = (self.submit(function, *task) for task in tasks)
        return _reporting_deaths(in_order(submitted, Future.result, self.size))

    def preload(self, modules: Sequence[str], workers: int) -> None:
        """A failed import is left for the task that needs the module to report."""
        for _ in range(min(workers, self.size)):
            self.submit(_import_for_good, modules)

    def close(self) -> None:
        super().close()
        self._executor.shutdown(kill_workers=bool(self._unfinished))


def _import_for_good(modules: Sequence[str]) -> None:
    """Torch makes a million lasting objects, which the collector would walk again and again."""
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _verdict(probe: Future[str]) -> str:
    if not probe.done():
        return f"it gave no answer in {_PROBE_SECONDS} seconds"
    crashed = isinstance(probe.exception(), loky.BrokenProcessPool)
    return CRASHED if crashed else probe.result()


def _reporting_deaths(results: Iterable[T]) -> Iterator[T]:
    try:
        yield from results
    except loky.BrokenProcessPool as error:
        raise PricemakerError(
            "A worker process died, most often for lack of memory. Lower parallel.workers "
            "and continue with resume=DIR."
        ) from error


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
