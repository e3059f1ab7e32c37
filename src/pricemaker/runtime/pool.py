"""The interface of worker pools, an in-process pool, and objects that each worker builds once."""

import uuid
from abc import abstractmethod
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from math import ceil
from typing import Any, Generic, Protocol, TypeVar

import cloudpickle

T = TypeVar("T")
Probe = Callable[[int], str]  # why the GPU of that number cannot be used, or ""
CRASHED = "it crashed the process that tried it"
_KEPT = 8
_QUEUED_PER_WORKER = 8
_built: OrderedDict[str, Any] = OrderedDict()


class Pool(Protocol):
    """The interface of a set of ``size`` workers that run tasks in parallel.

    Tasks are pure functions, so a result does not depend on the worker or on a retry.
    """

    size: int

    @abstractmethod
    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        """Yield ``function(*task)`` for each task, in order. Each task gets ``gpus`` GPUs."""

    def preload(self, modules: Sequence[str], workers: int) -> None:
        """Hint that ``workers`` workers will need ``modules``, without waiting for the imports."""
        return

    def turns(self, tasks: int, *, gpus: int = 0) -> int:
        """Return how many rounds ``tasks`` equal tasks take. GPU tasks all run in one round."""
        return 1 if gpus else ceil(tasks / self.size)

    def gpus(self) -> int:
        """Count the GPUs that the workers see, whether they work or not."""
        return next(self.map(_count_gpus, [()]))

    def gpu_faults(self, probe: Probe) -> list[str]:
        """Return for each GPU a sentence on why it cannot be used, or "" if it can."""
        return [gpu_fault(f"GPU {index}", probe(index)) for index in range(self.gpus())]

    def close(self) -> None:
        """Stop the workers, if there are any."""
        return


def gpu_fault(name: str, cause: str) -> str:
    return cause and f"{name} cannot be used: {cause}"


def _count_gpus() -> int:
    import torch

    return torch.cuda.device_count()


def in_order(submitted: Iterable[Any], wait: Callable[[Any], T], workers: int) -> Iterator[T]:
    """Yield the results of lazily submitted tasks in order, with few in flight for each worker.

    ``submitted`` yields handles such as futures, and ``wait`` turns a handle into its result.
    """
    pending: deque[Any] = deque()
    for handle in submitted:
        pending.append(handle)
        if len(pending) >= _QUEUED_PER_WORKER * workers:
            yield wait(pending.popleft())
    while pending:
        yield wait(pending.popleft())


class InlinePool(Pool):
    """A pool that runs every task in the calling process."""

    size = 1

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        return (function(*task) for task in tasks)

    def turns(self, tasks: int, *, gpus: int = 0) -> int:
        return tasks


class PerProcess(Generic[T]):
    """A picklable handle on a value that is too costly to send, such as a compiled solver.

    Each process builds the value at its first ``get``. A process keeps the ``_KEPT`` values that it
    used last, and builds an older one again.
    """

    def __init__(self, build: Callable[[], T]) -> None:
        self._build, self._key = build, uuid.uuid4().hex

    def get(self) -> T:
        if self._key not in _built:
            _built[self._key] = self._build()
        _built.move_to_end(self._key)
        while len(_built) > _KEPT:
            _built.popitem(last=False)
        return _built[self._key]


def share(value: T, pool: Pool) -> PerProcess[T]:
    """Return a handle on ``value``, which each worker unpickles once and keeps with its state."""
    if isinstance(pool, InlinePool):
        return PerProcess(lambda: value)
    return PerProcess(partial(cloudpickle.loads, cloudpickle.dumps(value)))
