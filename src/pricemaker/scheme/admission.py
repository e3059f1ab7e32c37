"""Refuse a search that is too large to fit in memory, or whose budget allows no iteration."""

from math import ceil

from pricemaker.errors import InputError
from pricemaker.limits import MAX_ACTIVATIONS, MAX_DATASET_VALUES, MAX_WEIGHTS
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.surrogate.architecture import Shape

_VALIDATION_BATCH = 256


class BudgetTooSmall(InputError):
    """The user's limits leave no room for a first iteration."""


def check_sizes(method: Method, shape: Shape, samples: int, key: str) -> None:
    """``samples`` are drawn in an iteration, and ``key`` is the setting that says so."""
    scheme, entries = method.scheme, shape.channels * shape.steps
    if samples * entries > MAX_DATASET_VALUES:
        raise InputError(
            f"{key}={samples} with {entries} numbers a sample passes the limit of "
            f"{MAX_DATASET_VALUES:,} numbers. Lower it to {MAX_DATASET_VALUES // entries} or less."
        )
    architecture = method.surrogate.architecture(shape)
    if (weights := sum(architecture.sizes) * scheme.members) > MAX_WEIGHTS:
        raise InputError(
            f"The ensemble would have {weights:,} weights, and the limit is {MAX_WEIGHTS:,}. "
            "Lower surrogate.channels or scheme.members."
        )
    width = sum(
        layer.length_out * (layer.fan_in + layer.channels_out) for layer in architecture.layers
    )
    batch = min(max(scheme.batch_size, _VALIDATION_BATCH), samples)
    if (activations := width * batch * scheme.members) > MAX_ACTIVATIONS:
        raise InputError(
            f"A batch would hold {activations:,} activations, and the limit is "
            f"{MAX_ACTIVATIONS:,}. Lower scheme.batch_size, surrogate.channels or scheme.members."
        )


def check_budget(scheme: Scheme, clearings: int, share: float) -> None:
    """A first iteration takes ``clearings``, and iterations may use ``share`` of the budget."""
    if scheme.max_clearings is not None and scheme.max_clearings * share < clearings:
        raise BudgetTooSmall(
            f"scheme.max_clearings={scheme.max_clearings} allows no iteration with "
            f"scheme.members={scheme.members}. Raise it to at least {ceil(clearings / share)}, "
            "or lower scheme.members."
        )
