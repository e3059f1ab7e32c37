"""Operating reserve: its products, and what a grid requires of them."""

from typing import NamedTuple


class Product(NamedTuple):
    """A kind of reserve, which is sold in MW and priced for each MW and hour.

    If it ``is_up``, its seller stands ready to raise its output, and otherwise to lower it.
    """

    name: str
    is_up: bool
