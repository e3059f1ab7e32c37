"""Pools of single-threaded worker processes on this machine, and a call with a time limit."""

import os
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from typing import Any, TypeVar

import loky

from pricemaker.runtime.errors import PricemakerError
from pricemaker.runtime.imports import import_lasting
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
    """Count the physical cores that this process may use, after affinity masks and quotas."""
    return int(loky.cpu_count(only_physical_cores=True))


def local_pool(workers: int | None = None) -> Pool:
    """Make a pool of ``workers``, by default one for each core. A single one runs in process."""
    workers = workers or available_cores()
    return SingleWorkerPool() if workers == 1 else ProcessPool(workers)


class _LocalPool(Pool):
    """The base of the local pools, which runs and probes GPUs in separate processes.

    Each GPU task gets a process in addition to the CPU workers, however few those are.
    """

    def __init__(self) -> None:
        self._gpu_workers = defaultdict[int, ProcessPool](lambda: ProcessPool(1))

    def _map_on_gpus(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]
    ) -> Iterator[T]:
        """Run the tasks at once, each in its own process.

        The n-th task of every call goes to the same process, which thus needs one CUDA context.
        """
        futures = [self._gpu_workers[n].submit(function, *task) for n, task in enumerate(tasks)]
        for future in futures:
            yield future.result()

    def gpu_faults(self, probe: Probe) -> list[str]:
        """Probe each GPU in a throwaway process, which a bad card may crash, hang or corrupt."""
        with ExitStack() as stack:
            pools = [stack.enter_context(closing(ProcessPool(1))) for _ in range(self.gpus())]
            probes = [pool.submit(probe, index) for index, pool in enumerate(pools)]
            wait(probes, _PROBE_SECONDS)
            return [gpu_fault(f"GPU {i}", _verdict(future)) for i, future in enumerate(probes)]

    def close(self) -> None:
        for pool in self._gpu_workers.values():
            pool.close()


class SingleWorkerPool(_LocalPool, InlinePool):
    """A pool that runs all tasks but GPU tasks in the calling process."""

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        if gpus:
            return _reporting_deaths(self._map_on_gpus(function, tasks))
        return super().map(function, tasks)


class ProcessPool(_LocalPool):
    """A pool of ``workers`` single-threaded processes, managed by loky."""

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
        """Start importing ``modules`` in up to ``workers`` processes.

        A failed import is left for the task that needs the module to report.
        """
        for _ in range(min(workers, self.size)):
            self.submit(import_lasting, modules)

    def close(self) -> None:
        super().close()
        self._executor.shutdown(kill_workers=bool(self._unfinished))


def _verdict(probe: Future[str]) -> str:
    """Return why a GPU's probe failed, or "" if it passed."""
    if not probe.done():
        return f"it gave no answer in {_PROBE_SECONDS} seconds"
    crashed = isinstance(probe.exception(), loky.BrokenProcessPool)
    return CRASHED if crashed else probe.result()


def _reporting_deaths(results: Iterable[T]) -> Iterator[T]:
    """Yield the results, and turn the death of a worker into a ``PricemakerError``."""
    try:
        yield from results
    except loky.BrokenProcessPool as error:
        raise PricemakerError(
            "A worker process died, most often for lack of memory. Lower parallel.workers "
            "and continue with resume=DIR."
        ) from error


def _follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and exit if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def call_within(seconds: float, function: Callable[..., T], *arguments: Any) -> T:
    """Call ``function`` in a new process. After ``seconds``, kill it and raise ``TimeoutError``."""
    pool = ProcessPool(1)
    try:
        return pool.submit(function, *arguments).result(seconds)
    finally:
        pool.close()
