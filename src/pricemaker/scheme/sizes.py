"""Checks that a surrogate, its training and its data can run, made before any solve."""

from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Leader
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_ACTIVATIONS, MAX_DATASET_VALUES, MAX_WEIGHTS
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.surrogate.architecture import Architecture, Shape

_VALIDATION_BATCH = 256


def checked_architecture(method: Method, shape: Shape, solver: Solver | None) -> Architecture:
    """Return the surrogate's architecture, after trying any code of the user's that trains it."""
    architecture = method.surrogate.architecture(shape)
    if solver is not None and not architecture.has_expressions:
        raise InputError(
            "Only the built-in CNNs and the MLP can be written as Pyomo expressions. "
            "Set solver.meta_models=false."
        )
    if method.trainer.accelerator == "gpu" and (obstacle := architecture.gpu_obstacle()):
        raise InputError(f"{obstacle} Or else set trainer=cpu.")
    if method.callbacks or method.optimizer.algorithm or method.optimizer.scheduler:
        from pricemaker.surrogate.fit import check_training

        check_training(architecture, method.optimizer, list(method.callbacks.values()))
    return architecture


def check_dataset_size(leader: Leader, samples: int, key: str) -> None:
    """Raise ``InputError`` if the ``samples`` that the setting ``key`` asks for are too many."""
    entries = leader.bounds.lower.size
    if samples * entries > MAX_DATASET_VALUES:
        raise InputError(
            f"{key}={samples} with {entries} numbers a sample passes the limit of "
            f"{MAX_DATASET_VALUES:,} numbers. Lower it to {MAX_DATASET_VALUES // entries} or less."
        )


def check_ensemble_size(scheme: Scheme, architecture: Architecture, samples: int) -> None:
    """Raise ``InputError`` if the ensemble, or a batch out of so many ``samples``, is too large."""
    if (weights := architecture.size * scheme.members) > MAX_WEIGHTS:
        raise InputError(
            f"The ensemble would have {weights:,} weights, and the limit is {MAX_WEIGHTS:,}. "
            "Lower surrogate.channels or scheme.members."
        )
    batch = min(max(scheme.batch_size, _VALIDATION_BATCH), samples)
    if (activations := architecture.activations * batch * scheme.members) > MAX_ACTIVATIONS:
        raise InputError(
            f"A batch would hold {activations:,} activations, and the limit is "
            f"{MAX_ACTIVATIONS:,}. Lower scheme.batch_size, surrogate.channels or scheme.members."
        )
