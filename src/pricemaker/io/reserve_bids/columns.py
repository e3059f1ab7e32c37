"""What the columns of a table of reserve bids mean, and whether they have the right units."""

import re

from pricemaker.io.exchanges.collection import OtherTable
from pricemaker.io.tables.cells import Column, Table, words
from pricemaker.io.tables.numbers import stated_unit
from pricemaker.runtime.currency import currency_in, is_hundredth
from pricemaker.runtime.errors import listed, quoted

_ROLES = {  # a title has the first role for which it has a word
    "remark": "note comment remark payment id",
    "price": "price preis leistungspreis",
    "accepted": "allocated accepted awarded procured won",
    "offered": "offered",
    "quantity": "quantity qty volume capacity mw kw gw mwh kwh",
    "direction": "direction",
    "kind": "type",
    "product": "product produkt block service",
    "area": "country zone area region",
    "status": "status state rejected",
    "start": "start from begin von",
    "end": "end to until bis",
    "day": "day date datum",
}
_NO_HOURLY_MW = re.compile(
    r"[kmg]wh|[kg]?w|energy|block|product|period|day|d|week|month|year|yr|a|min|\d+"
)
_PRICE_UNIT = re.compile(r"[^\s\d,]+ ?(?:/| per ) ?[kmg]w[^\s,]*(?: (?:per|and) \w+)?", re.I)
_LAYOUTS = (
    "Bids need regelleistung.net's RESULT_LIST_ANONYM_CAPACITY_MARKET files, or a table with day, "
    "product (such as POS_00_04), price and quantity_mw."
)


def roles_of(head: Table) -> dict[str, Column]:
    """Return the column of each role that has one, or raise ``OtherTable`` if they are no bids.

    The ``quantity`` is that which was accepted, where the table also has that which was offered.
    """
    found: dict[str, list[Column]] = {}
    for column in head.columns:
        named = set(words(column.name))
        role = next((role for role, own in _ROLES.items() if named & {*own.split()}), "remark")
        if role == "accepted" and not named & {*_ROLES["quantity"].split()}:
            role = "status"
        found.setdefault(role, []).append(column)
    if "accepted" in found:
        found["quantity"] = found.pop("accepted")
    if len(found.get("price", ())) > 1:  # older lists also have the price of activated energy
        found["price"] = [c for c in found["price"] if "energy" not in words(c.name)]
    needed = ("price",), ("quantity",), ("product", "direction"), ("day", "start")
    if not all(any(map(found.get, roles)) for roles in needed):
        titles = listed(quoted(column.title) for column in head.columns)
        raise OtherTable.of(head.source.error(f"has the columns {titles}. {_LAYOUTS}"))
    found.pop("remark", None)
    for role, columns in found.items():
        if len(columns) > 1:
            both = " and ".join(quoted(column.title) for column in columns[:2])
            raise head.source.error(f"{both} both give the {role}; keep one.")
    return {role: columns[0] for role, columns in found.items()}


def checked_currency(head: Table, roles: dict[str, Column], is_hourly: bool) -> str | None:
    """Return the prices' currency if it is named, or raise unless they are for a MW and an hour.

    The quantities must be MW. If all blocks last an hour, a price for a MW is the same thing.
    """
    price, quantity = roles["price"], roles["quantity"]
    apart = [c.cells[0] for c in head.columns if words(c.name) in (["unit"], ["currency"])]
    units = _PRICE_UNIT.findall(", ".join([*apart, price.cells[0], *head.remarks])[:5000])
    for text in (price.name, *units):
        named = words(text)
        is_per_block = "mw" in named and not (is_hourly or {"h", "hr", "hour"} & {*named})
        if is_per_block or any(_NO_HOURLY_MW.fullmatch(w) or is_hundredth(w) for w in named):
            raise head.source.error(
                f"{quoted(text)} is in another unit than the price of holding a MW for an hour; "
                "convert the prices if need be, and call them price or price_eur_per_mw_h."
            )
    if (unit := stated_unit(head, quantity, range(len(quantity.cells)))) not in (None, "mw"):
        raise head.source.error(
            f"{quoted(quantity.title)} is in another unit ({unit}) than MW; convert it, and call "
            "it quantity_mw."
        )
    return currency_in(" ".join([price.name, *apart, price.cells[0], *units]))
