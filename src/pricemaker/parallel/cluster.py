"""A pool on a Ray cluster. Ray runs a task again if its worker or node dies."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from pricemaker.errors import InputError, PricemakerError
from pricemaker.parallel.local import WORKER_ENVIRONMENT
from pricemaker.parallel.pool import Pool, in_order

T = TypeVar("T")
_RETRIES = 5


class RayPool(Pool):
    """Joins a running cluster: the one at ``address``, or with "auto" the one on this machine."""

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

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], *, gpus: int = 0
    ) -> Iterator[T]:
        call = self._call.options(num_gpus=gpus, max_retries=_RETRIES)
        submitted = (call.remote(function, task) for task in tasks)
        try:
            yield from in_order(submitted, self._ray.get, self.size)
        except self._ray.exceptions.RayTaskError as error:
            raise error.cause from error
        except self._ray.exceptions.RayError as error:
            raise PricemakerError(
                f"The Ray cluster failed ({type(error).__name__}). Restart it and use resume=DIR."
            ) from error

    def gpus(self) -> int:
        return int(self._ray.cluster_resources().get("GPU", 0))

    def close(self) -> None:
        self._ray.shutdown()


def _call(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    return function(*task)
