"""The interface of worker pools, an in-process pool, and objects that each worker builds once."""

import json
import threading
import uuid
from abc import abstractmethod
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Generic, Protocol, TypeVar

import cloudpickle

T = TypeVar("T")
Probe = Callable[[int], str]  # why the GPU of that number cannot be used, or ""
Send = Callable[[Any], None]  # takes a message, which is anything that JSON can hold
_POLL_SECONDS = 0.25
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

    def messages(self, receive: Send, *, gpus: int = 0) -> AbstractContextManager[Send]:
        """Yield a function by which running tasks can send messages of progress to ``receive``.

        ``receive`` may be called from another thread, until the block ends. A message may be lost.
        """
        return _messages_by_file(receive)

    def turns(self, tasks: int) -> int:
        """Return how many rounds ``tasks`` equal tasks take on the CPU workers."""
        return ceil(tasks / self.size)

    def gpus(self) -> int:
        """Count the GPUs that the workers see, whether they work or not."""
        return next(self.map(_count_gpus, [()]))

    def gpu_faults(self, probe: Probe) -> list[str]:
        """Return for each GPU a sentence on why it cannot be used, or "" if it can."""
        return [gpu_fault(f"GPU {index}", probe(index)) for index in range(self.gpus())]

    def close(self) -> None:
        """Stop the workers, if there are any."""
        return


@contextmanager
def polling(fetch: Callable[[], Iterable[Any]], receive: Send) -> Iterator[None]:
    """Hand what ``fetch`` returns to ``receive``, a few times a second and as the block ends."""
    ended = threading.Event()

    def forward() -> None:
        is_last = False
        while not is_last:
            is_last = ended.wait(_POLL_SECONDS)
            for message in fetch():
                receive(message)

    with ThreadPoolExecutor(1) as thread:
        forwarding = thread.submit(forward)
        try:
            yield
        finally:
            ended.set()
    forwarding.result()


@contextmanager
def _messages_by_file(receive: Send) -> Iterator[Send]:
    """Pass messages between the processes of one machine, as the lines of a temporary file."""
    with TemporaryDirectory() as folder, (path := Path(folder) / "messages").open("w+b") as file:

        def fetch() -> Iterator[Any]:
            *lines, unfinished = file.read().split(b"\n")
            file.seek(-len(unfinished), 1)
            for line in lines:
                with suppress(json.JSONDecodeError):  # a full disk has cut it short
                    yield json.loads(line)

        with polling(fetch, receive):
            yield partial(_append, path)


def _append(path: Path, message: Any) -> None:
    with suppress(OSError), path.open("ab", buffering=0) as file:
        file.write(json.dumps(message).encode() + b"\n")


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

    def messages(self, receive: Send, *, gpus: int = 0) -> AbstractContextManager[Send]:
        return _messages_by_file(receive) if gpus else nullcontext(receive)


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
