"""Reads the generating units and their costs from ``gen.csv``."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from math import inf
from pathlib import Path

from pricemaker.grid.model import Cost, Generator, PiecewiseCost, PolynomialCost
from pricemaker.io.rts.equipment import BusNumbers, bus_of
from pricemaker.io.rts.sheet import Entry, key_of, read_sheet
from pricemaker.runtime.errors import listed

_LEFT_OUT = {"STORAGE", "CSP"}
_WEATHER = {"WIND", "PV", "RTPV", "HYDRO", "ROR"}
_START_HEAT = tuple(f"Start Heat {kind} MBTU" for kind in ("Cold", "Warm", "Hot"))
_START = "Non Fuel Start Cost $", "Non Fuel Start Cost"
_STOP = "Non Fuel Shutdown Cost $", "Non Fuel Shutdown Cost"
_VOM = "VOM", "VOM $/MWh"
_LARGEST_SHARE = 1.5  # output points past this are in percent


def read_units(
    folder: Path, buses: BusNumbers, with_series: Container[str]
) -> tuple[list[Generator], list[str], list[str]]:
    """Return the units, the names of those that are left out as they store energy, and notes.

    ``with_series`` names the units that have a 'PMax MW' series, which wind, solar and hydro units
    need. The notes name each cost that a unit has no figure for.
    """
    units, left_out, names = [], [], set()
    remarks: dict[str, list[str]] = defaultdict(list)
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
            reader = _UnitRow(row)
            units.append(reader.unit(bus_of(row, "Bus ID", buses), kind in _WEATHER))
            for remark in reader.remarks:
                remarks[remark].append(name)
    notes = [f"gen.csv {remark}: {listed(own, 6)}." for remark, own in remarks.items()]
    return units, left_out, notes


class _UnitRow:
    """Converts a row of ``gen.csv`` to a generator, and collects ``remarks`` on assumptions."""

    def __init__(self, row: Entry) -> None:
        self._row, self.remarks = row, list[str]()

    def unit(self, bus: int, follows_weather: bool) -> Generator:
        row = self._row
        pmin, qmin = row.number("PMin MW", least=0), row.number("QMin MVAR", 0.0)
        pmax = row.number("PMax MW", least=pmin)
        thermal = pmax > 0 and not follows_weather
        fuel_price = row.number("Fuel Price $/MMBTU") if thermal else 0.0
        vom = self._cost(_VOM, pmax > 0)
        return Generator(
            bus,
            pmin,
            pmax,
            qmin,
            row.number("QMax MVAR", 0.0, least=qmin),
            cost=self._heat_cost(pmax, fuel_price, vom) if thermal else PolynomialCost((0.0, vom)),
            startup_cost=self._start_heat(thermal) * fuel_price + self._cost(_START, thermal),
            shutdown_cost=self._cost(_STOP, thermal),
            ramp_mw_per_hour=(60 * row.number("Ramp Rate MW/Min", 0.0, least=0) * thermal) or inf,
            vm_set_point=row.number("V Setpoint p.u.", 0.0) or None,
            min_up_hours=row.number("Min Up Time Hr", 0.0, least=0),
            min_down_hours=row.number("Min Down Time Hr", 0.0, least=0),
            names=(row.text("GEN UID"),),
            fuel=row.text("Fuel") if row.has("Fuel") else "",
        )

    def _cost(self, titles: tuple[str, ...], matters: bool) -> float:
        """Return the value under the first of the titles that has one.

        If none has, the result is 0, with a remark if the cost ``matters`` for this unit.
        """
        if title := next(filter(self._row.has, titles), None):
            return self._row.number(title)
        self.remarks += [f"has no '{titles[0]}' for these units, so it counts as 0"] * matters
        return 0.0

    def _start_heat(self, matters: bool) -> float:
        """Return the fuel for a start in MMBTU: for a cold one, or else a warm or a hot one."""
        title = next(filter(self._row.has, _START_HEAT), _START_HEAT[0])
        if matters and title != _START_HEAT[0]:
            self.remarks.append(f"has no cold start for these units, so they take '{title}'")
        return self._cost(_START_HEAT, matters)

    def _heat_cost(self, pmax: float, fuel_price: float, vom: float) -> Cost:
        """Build the cost in $/h from heat rates, ``fuel_price`` in $/MMBTU and ``vom`` in $/MWh.

        Heat rates are in BTU/kWh: an average up to the first output point, and then an incremental
        rate for each segment.
        """
        row, shares = self._row, self._output_points()

        def per_mwh(column: str) -> float:
            return row.number(column, least=0) * fuel_price / 1000 + vom

        mw = shares[0] * pmax
        dollars, slopes, intercepts = per_mwh("HR_avg_0") * mw, list[float](), list[float]()
        for k, share in enumerate(shares[1:], 1):
            end, slope = share * pmax, per_mwh(f"HR_incr_{k}")
            if end < mw:
                raise row.error(f"Output_pct_{k}", "give the output points in rising order")
            if slopes and slope < slopes[-1]:
                raise row.error(
                    f"HR_incr_{k}", "a rate below the one before it gives no clear price"
                )
            if slope not in slopes:
                slopes.append(slope)
                intercepts.append(dollars - slope * mw)
            mw, dollars = end, dollars + slope * (end - mw)
        if slopes:
            return PiecewiseCost(tuple(slopes), tuple(intercepts))
        if shares[0] < 1:
            self.remarks.append(
                "has no 'HR_incr_1' for these units, so 'HR_avg_0' holds throughout"
            )
        return PolynomialCost((0.0, per_mwh("HR_avg_0")))

    def _output_points(self) -> list[float]:
        """Return the heat rate curve's points as shares of Pmax, from shares or percentages."""
        row = self._row
        used = [
            k
            for k in range(len(row.cells))
            if row.has(f"Output_pct_{k}") or row.has(f"HR_incr_{k}")
        ]
        titles = [f"Output_pct_{k}" for k in range(max(used, default=0) + 1)]
        bare = {key_of(title): row.text(title).removesuffix("%").strip() for title in titles}
        points = [replace(row, cells=bare).number(title, least=0) for title in titles]
        if max(points) <= _LARGEST_SHARE and not row.text(titles[-1]).endswith("%"):
            return points
        if not 10 <= max(points) <= 100 * _LARGEST_SHARE:
            raise row.error(titles[-1], "give the points as shares of 'PMax MW', or in percent")
        self.remarks.append("has output points that are read as percent for these units")
        return [point / 100 for point in points]
