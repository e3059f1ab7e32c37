"""A pool on a Ray cluster. Ray runs a task again if its worker or node dies."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, TypeVar

from pricemaker.runtime.errors import InputError, PricemakerError
from pricemaker.runtime.local_pool import WORKER_ENVIRONMENT
from pricemaker.runtime.pool import CRASHED, Pool, Probe, Send, gpu_fault, in_order, polling

T = TypeVar("T")
_RETRIES = 5
_MAILBOX_SECONDS = 10
_NODE_LABEL = "ray.io/node-id"


class RayPool(Pool):
    """A pool of the workers of a running Ray cluster.

    It joins the cluster at ``address``, or with "auto" the one on this machine.
    """

    def __init__(self, address: str, workers: int | None = None) -> None:
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        try:
            import ray
        except ImportError as error:
            raise InputError("parallel=ray needs Ray. Install the extra: .[ray]") from error
        self._ray = ray
        try:
            ray.init(
                address,
                logging_level=logging.ERROR,
                log_to_driver=False,
                runtime_env={"env_vars": WORKER_ENVIRONMENT},
            )
        except ConnectionError as error:
            raise InputError(
                f"No Ray cluster answers at '{address}'. Start one with `ray start --head`, "
                "or correct parallel.address and, if it needs a token, RAY_AUTH_MODE."
            ) from error
        self.size = workers or max(1, int(ray.cluster_resources().get("CPU", 1)))
        self._call = ray.remote(_call)
        # A process stays on the first card it used, so it must end with its task. Ray takes
        # max_calls only here. Asking for no CPU lets all of a node's GPUs work at once.
        self._call_on_gpu = ray.remote(max_calls=1, num_cpus=0)(_call_on_gpu)
        self._faulty_nodes: list[str] = []

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        options: dict[str, Any] = {"num_gpus": gpus, "max_retries": _RETRIES}
        if gpus and self._faulty_nodes:
            options["label_selector"] = {_NODE_LABEL: f"!in({','.join(self._faulty_nodes)})"}
        call = (self._call_on_gpu if gpus else self._call).options(**options)
        submitted = (call.remote(function, task) for task in tasks)
        with self._reporting_failures():
            yield from in_order(list(submitted) if gpus else submitted, self._ray.get, self.size)

    @contextmanager
    def messages(self, receive: Send, *, gpus: int = 0) -> Iterator[Send]:
        def fetch() -> list[Any]:
            with suppress(self._ray.exceptions.RayError):
                return self._ray.get(self._mailbox.take.remote(), timeout=_MAILBOX_SECONDS)
            return []

        with polling(fetch, receive):
            yield partial(_post, self._mailbox)

    @cached_property
    def _mailbox(self) -> Any:
        return self._ray.remote(num_cpus=0, max_restarts=-1)(_Mailbox).remote()

    def gpus(self) -> int:
        return int(self._ray.cluster_resources().get("GPU", 0))

    def gpu_faults(self, probe: Probe) -> list[str]:
        """Probe every GPU, and keep GPU tasks off the nodes where a probe fails.

        Ray chooses a task's card within a node, so one bad card rules out all of its node's GPUs.
        """
        nodes = [node for node in self._ray.nodes() if node["Alive"]]
        probes = [self._start_probes(probe, node) for node in nodes]
        faults, self._faulty_nodes = [], []
        for node, handles in zip(nodes, probes, strict=True):
            with self._reporting_failures():
                cause = max(map(self._verdict, handles), default="")
            if cause:
                self._faulty_nodes.append(node["NodeID"])
            name = f"The GPUs of the node at {node['NodeManagerAddress']}"
            faults += [gpu_fault(name, cause)] * len(handles)
        return faults

    def close(self) -> None:
        self._ray.shutdown()

    def _start_probes(self, probe: Probe, node: dict[str, Any]) -> list[Any]:
        """Start a probe on every card of a node at once. Each sees its card as number 0."""
        here = self._ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(
            node["NodeID"], soft=False
        )
        call = self._call_on_gpu.options(num_gpus=1, max_retries=0, scheduling_strategy=here)
        return [call.remote(probe, (0,)) for _ in range(int(node["Resources"].get("GPU", 0)))]

    def _verdict(self, handle: Any) -> str:
        try:
            return self._ray.get(handle)
        except self._ray.exceptions.WorkerCrashedError:
            return CRASHED

    @contextmanager
    def _reporting_failures(self) -> Iterator[None]:
        """Raise a task's own exception again, and a cluster's failure as ``PricemakerError``."""
        try:
            yield
        except self._ray.exceptions.RayTaskError as error:
            raise error.cause from error
        except self._ray.exceptions.RayError as error:
            raise PricemakerError(
                f"The Ray cluster failed ({type(error).__name__}). Restart it and use resume=DIR."
            ) from error


class _Mailbox:
    """The actor that holds the messages of running tasks until the driver takes them."""

    def __init__(self) -> None:
        self._messages: list[Any] = []

    def put(self, message: Any) -> None:
        self._messages.append(message)

    def take(self) -> list[Any]:
        taken, self._messages = self._messages, []
        return taken


def _post(mailbox: Any, message: Any) -> None:
    mailbox.put.remote(message)


def _call(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    return function(*task)


def _call_on_gpu(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    """Run a task as ``_call`` does. Ray keeps one ``max_calls`` for each function, hence two."""
    return function(*task)
