"""Operating reserve: its products, what a grid requires of them, and what its units offer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pricemaker.runtime.arrays import Array


class Product(NamedTuple):
    """A kind of reserve, which is sold in MW and priced for each MW and hour.

    If it ``is_up``, its seller stands ready to raise its output, and otherwise to lower it.
    """

    name: str
    is_up: bool


class ReserveOffer(NamedTuple):
    """What the ``unit`` at this index of ``Grid.generators`` asks for a product.

    ``cost`` is in $ for each MW and hour, and ``most_mw`` may be infinite.
    """

    unit: int
    product: Product
    cost: float
    most_mw: float


@dataclass(frozen=True, eq=False)
class Requirement:
    """The ``mw`` of a product, of shape (steps,), that one zone must hold.

    The reserve of the ``units`` at these indices counts towards it, and so does that of a battery
    at one of the ``buses`` with these numbers.
    """

    name: str
    product: Product
    units: tuple[int, ...]
    buses: tuple[int, ...]
    mw: Array = field(repr=False)  # a market hashes it among its case's conditions


@dataclass(frozen=True)
class Reserves:
    """A grid's reserve requirements and its units' offers. By default there are none.

    A MW counts in every requirement for its product that its seller belongs to. Each MW that a
    requirement lacks costs the ``shortfall_price`` in $ an hour.
    """

    requirements: tuple[Requirement, ...] = ()
    offers: tuple[ReserveOffer, ...] = ()
    shortfall_price: float = 1000.0

    @property
    def products(self) -> list[Product]:
        return list(dict.fromkeys(need.product for need in self.requirements))

    def served_from(self, bus: int, product: Product | None) -> list[Requirement]:
        """Return the requirements that a battery at this bus lowers by selling the product."""
        return [n for n in self.requirements if n.product == product and bus in n.buses]

    def over(self, steps: Sequence[int] | Array) -> "Reserves":
        """Return the reserves at these step indices, in the order given."""
        needs = (replace(need, mw=need.mw[steps]) for need in self.requirements)
        return replace(self, requirements=tuple(needs))

    def followed_by(self, later: "Reserves") -> "Reserves":
        """Return the reserves with the steps of ``later``, those of a later day, added."""
        pairs = zip(self.requirements, later.requirements, strict=True)
        needs = (replace(need, mw=np.r_[need.mw, after.mw]) for need, after in pairs)
        return replace(self, requirements=tuple(needs))
