"""Choose a search's rules, and refuse it unless it fits in memory and in its budget."""

from math import ceil

from pricemaker.errors import InputError
from pricemaker.limits import MAX_ACTIVATIONS, MAX_DATASET_VALUES, MAX_WEIGHTS
from pricemaker.problem import Leader
from pricemaker.scheme.adaptive import adaptive_rules, guided_rules
from pricemaker.scheme.paper import paper_rules
from pricemaker.scheme.rules import Guide, Rules
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.scheme.start import BLENDS
from pricemaker.surrogate.architecture import Shape

_RULES = {"paper": paper_rules, "adaptive": adaptive_rules}
_VALIDATION_BATCH = 256


class BudgetTooSmall(InputError):
    """The user's limits leave no room for a first iteration."""


def admit(
    leader: Leader,
    method: Method,
    *,
    independent: bool,
    stand_in: bool = False,
    hint: bool = False,
    guide: Guide | None = None,
) -> Rules:
    """The rules for one search, which may have a ``stand_in`` for labels and a first ``hint``."""
    scheme, (channels, steps) = method.scheme, leader.bounds.lower.shape
    rules = guided_rules(scheme, guide) if guide else _RULES[scheme.rules](scheme, stand_in)
    key = "scheme.samples" if rules.sampler.size == scheme.samples else "scheme.market_samples"
    _check_sizes(method, Shape(channels, channels, steps, independent), rules.sampler.size, key)
    first = 1 + (1 if guide else BLENDS) * hint + rules.least_clearings(scheme.members)
    _check_budget(scheme, first, 1 - rules.local_search)
    return rules


def _check_sizes(method: Method, shape: Shape, samples: int, key: str) -> None:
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


def _check_budget(scheme: Scheme, clearings: int, share: float) -> None:
    """A first iteration takes ``clearings``, and iterations may use ``share`` of the budget."""
    if scheme.max_clearings is not None and scheme.max_clearings * share < clearings:
        raise BudgetTooSmall(
            f"scheme.max_clearings={scheme.max_clearings} allows no iteration with "
            f"scheme.members={scheme.members}. Raise it to at least {ceil(clearings / share)}, "
            "or lower scheme.members."
        )
