"""Generating units from ``gen.csv``."""

from collections.abc import Container
from itertools import count, takewhile
from math import inf
from pathlib import Path

from pricemaker.grid.network import Cost, Generator, PiecewiseCost, PolynomialCost
from pricemaker.grid.rts.equipment import bus_of
from pricemaker.grid.rts.sheet import Entry, read_sheet

_LEFT_OUT = {"STORAGE", "CSP"}
_WEATHER = {"WIND", "PV", "RTPV", "HYDRO", "ROR"}


def read_units(
    folder: Path, buses: Container[int], with_series: Container[str]
) -> tuple[list[Generator], list[str]]:
    """The units, and the names of those that store energy, which are left out."""
    units, left_out, names = [], [], set()
    for row in read_sheet(folder / "gen.csv"):
        name, kind = row.text("GEN UID"), row.text("Unit Type").upper()
        if name in names:
            raise row.error("GEN UID", "give each unit a name of its own")
        names.add(name)
        if kind in _LEFT_OUT:
            left_out.append(name)
        elif kind in _WEATHER and name not in with_series:
            raise row.error("GEN UID", "add its 'PMax MW' series to timeseries_pointers.csv")
        else:
            units.append(_unit(row, bus_of(row, "Bus ID", buses), kind in _WEATHER))
    return units, left_out


def _unit(row: Entry, bus: int, follows_weather: bool) -> Generator:
    pmin, qmin = row.number("PMin MW", least=0), row.number("QMin MVAR", 0.0)
    pmax = row.number("PMax MW", least=pmin)
    thermal = pmax > 0 and not follows_weather
    fuel_price = row.number("Fuel Price $/MMBTU") if thermal else 0.0
    return Generator(
        bus,
        pmin,
        pmax,
        qmin,
        row.number("QMax MVAR", 0.0, least=qmin),
        cost=_heat_cost(row, pmax, fuel_price)
        if thermal
        else PolynomialCost((0.0, row.number("VOM", 0.0))),
        startup_cost=row.number("Start Heat Cold MBTU", 0.0) * fuel_price
        + row.number("Non Fuel Start Cost $", 0.0),
        shutdown_cost=row.number("Non Fuel Shutdown Cost $", 0.0),
        ramp_mw_per_hour=(60 * row.number("Ramp Rate MW/Min", 0.0, least=0) * thermal) or inf,
        vm_set_point=row.number("V Setpoint p.u.", 0.0) or None,
        min_up_hours=row.number("Min Up Time Hr", 0.0, least=0),
        min_down_hours=row.number("Min Down Time Hr", 0.0, least=0),
        names=(row.text("GEN UID"),),
        fuel=row.text("Fuel") if row.has("Fuel") else "",
    )


def _heat_cost(row: Entry, pmax: float, fuel_price: float) -> Cost:
    """Heat rates are in BTU/kWh: an average up to the first point, then one for each segment."""

    def per_mwh(column: str) -> float:
        return row.number(column, least=0) * fuel_price / 1000 + row.number("VOM", 0.0)

    mw = row.number("Output_pct_0", least=0) * pmax
    dollars, slopes, intercepts = per_mwh("HR_avg_0") * mw, list[float](), list[float]()
    for k in takewhile(lambda k: row.has(f"Output_pct_{k}") or row.has(f"HR_incr_{k}"), count(1)):
        end, slope = row.number(f"Output_pct_{k}") * pmax, per_mwh(f"HR_incr_{k}")
        if end < mw:
            raise row.error(f"Output_pct_{k}", "give the output points in rising order")
        if slopes and slope < slopes[-1]:
            raise row.error(f"HR_incr_{k}", "a rate below the one before it gives no clear price")
        if slope not in slopes:
            slopes.append(slope)
            intercepts.append(dollars - slope * mw)
        mw, dollars = end, dollars + slope * (end - mw)
    if not slopes:
        return PolynomialCost((0.0, per_mwh("HR_avg_0")))
    return PiecewiseCost(tuple(slopes), tuple(intercepts))
