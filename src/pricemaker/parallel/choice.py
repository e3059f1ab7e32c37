"""The pool that a run's settings ask for."""

from pricemaker.parallel.cluster import RayPool
from pricemaker.parallel.local import local_pool
from pricemaker.parallel.pool import Pool


def open_pool(backend: str, workers: int | None, address: str, cores: int | None = None) -> Pool:
    """``cores`` is the run's share of this machine, by default all of it."""
    return RayPool(address, workers) if backend == "ray" else local_pool(workers or cores)
