"""The ``reserves`` group of settings: which reserve the battery sells beside energy, and where."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_serializer, field_validator

from pricemaker.runtime.settings import (
    FROM_PYTHON,
    Checked,
    Count,
    NonNegative,
    Positive,
    TableInput,
    is_pandas,
)


class _Reserves(Checked):
    """What both kinds have: the ``products`` to sell, or None for all, and their backing.

    The battery holds the energy, or the room, to deliver what it sells for ``backing_hours``.
    """

    section = "reserves"

    products: Annotated[list[str], Field(min_length=1)] | None = None
    backing_hours: NonNegative = 1.0

    @field_validator("products", "zones", mode="before", check_fields=False)
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int) else value


class CaseReserves(_Reserves):
    """``reserves=case``: the market clears reserve together with energy.

    On a grid, each MW that a requirement lacks costs the ``shortfall_price`` in $ an hour, and
    ``zones`` are the rows of MATPOWER's ``reserves.zones`` that the batteries serve, from 1.
    """

    name: Literal["case"] = "case"
    shortfall_price: Positive = 1000.0
    zones: Annotated[list[Count], Field(min_length=1)] | None = None


class AuctionReserves(_Reserves):
    """``reserves=auction``: reserve is sold in auctions that close before the exchange does.

    ``bids`` are the accepted bids of earlier auctions, and ``award`` is what the battery has won
    for the day. Offers are in multiples of ``tick_mw``.
    """

    name: Literal["auction"] = "auction"
    bids: Annotated[Literal["synthetic"] | TableInput, Field(union_mode="left_to_right")] = None
    pricing: Literal["pay_as_bid", "marginal"] = "pay_as_bid"
    tick_mw: Annotated[float, Field(ge=0.01)] = 1.0
    award: TableInput = None

    @field_serializer("bids", "award")
    def _without_pandas(self, value: Any) -> Any:
        return FROM_PYTHON if is_pandas(value) else value


Reserves = Annotated[CaseReserves | AuctionReserves, Field(discriminator="name")]
