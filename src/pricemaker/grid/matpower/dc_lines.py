"""DC lines from the ``dcline`` and ``dclinecost`` tables."""

from collections.abc import Sequence

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.matpower.case import Table, table_of
from pricemaker.grid.matpower.costs import read_costs
from pricemaker.grid.matpower.equipment import in_service
from pricemaker.grid.matpower.values import Value
from pricemaker.grid.network import Cost, DcLine

_LIMITS = ("DC_PMIN", "DC_PMAX", "QMINF", "QMAXF", "QMINT", "QMAXT")


def read_dc_lines(
    fields: dict[str, Value], source: str, bus: Table, notes: list[str]
) -> list[DcLine]:
    """The lines in service. Where their losses need a word of warning, it joins the ``notes``."""
    if "dcline" not in fields:
        return []
    whole = table_of(fields, source, "dcline", 17)
    active = in_service(whole, "DC_STATUS", ("F_BUS", "T_BUS"), bus)
    table = whole.select(active)
    table.require_finite("LOSS0", "LOSS1")
    table.refuse(np.abs(table["LOSS1"]) >= 1, "has LOSS1 = {}; give a share below 1", "LOSS1")
    for low, high in zip(_LIMITS[::2], _LIMITS[1::2], strict=True):
        table.require_range(low, high)
    if ((table["LOSS1"] > 0) & (table["DC_PMIN"] < 0)).any():
        notes.append(
            "A DC line loses LOSS1 of its flow in either direction, where MATPOWER would let a "
            "backward flow gain. At a negative price, a line that can flow both ways may lose more."
        )
    if ((table["LOSS1"] < 0) & (table["DC_PMAX"] > 0)).any():
        notes.append("A DC line has a negative LOSS1, so a forward flow on it makes energy.")
    costs: Sequence[Cost | None] = [None] * len(table)
    if "dclinecost" in fields and len(rows := table_of(fields, source, "dclinecost", 4)):
        if len(rows) != len(whole):
            raise InputError(
                f"{source}: dclinecost and dcline differ in length; give a cost a line"
            )
        costs = read_costs(rows.select(active))
    records = table.records("F_BUS", "T_BUS", "LOSS0", "LOSS1", *_LIMITS)
    return [
        DcLine(int(fr), int(to), low, high, loss0, loss1, (q[0], q[1]), (q[2], q[3]), cost)
        for (fr, to, loss0, loss1, low, high, *q), cost in zip(records, costs, strict=True)
    ]
