"""An investment's result in words and tables, which the console and the report share."""

from dataclasses import dataclass
from typing import Any

from pricemaker.reporting.run_result import RunResult
from pricemaker.reporting.wording import spoken

Row = dict[str, Any]
Cells = list[list[str]]  # a table's header, and then its rows
_MOST_ROWS = 10


@dataclass(frozen=True)
class Valued:
    """The event that the candidate of this ``number`` has its ``row`` of candidates.csv."""

    number: int
    row: Row

    @property
    def text(self) -> str:
        row = self.row
        value = f"NPV {spoken(row['npv'])}" if "npv" in row else f"no value. {row['reason']}"
        return f"Candidate {self.number}, {size_of(row)}: {value}"


def size_of(row: Row) -> str:
    """Return a candidate's power, capacity and bus in words.

    >>> size_of({"power_mw": 100.0, "energy_mwh": 1200.0, "storage_bus": 3})
    '100 MW and 1,200 MWh at bus 3'
    """
    bus = "" if row["storage_bus"] is None else f" at bus {row['storage_bus']}"
    return f"{row['power_mw']:,.6g} MW and {row['energy_mwh']:,.6g} MWh{bus}"


def with_error(row: Row, key: str) -> str:
    """Return a sum of money, and its standard error if it has one."""
    error = row[f"{key}_error"]
    return spoken(row[key]) + ("" if error is None else f" ± {spoken(error)}")


def verdict(result: RunResult) -> str:
    """Return what to build and what it is worth, or that nothing pays."""
    own, money = result.summary["verified"], result.money
    if not result.summary["pays"]:
        return (
            f"No size pays at these costs. The nearest to breaking even has {size_of(own)}, and a "
            f"net present value of {with_error(own, 'npv')} {money}."
        )
    return (
        f"The best battery has {size_of(own)}. Its net present value is "
        f"{with_error(own, 'npv')} {money}."
    )


def break_even(result: RunResult) -> str:
    """Return the capital cost at which the verified battery breaks even."""
    own, costs, money = result.summary["verified"], result.summary["invest"], result.money
    if (share := own["break_even_share"]) <= 0:
        return "It earns no more than its fixed costs, so it breaks even at no capital cost."
    parts = (
        f"{spoken(share * costs[f'cost_per_{unit.lower()}'])} {money}/{unit}"
        for unit in ("kW", "kWh")
    )
    return (
        f"It breaks even at {share:.0%} of your capital costs, which is {' plus '.join(parts)}, or "
        f"{spoken(own['break_even_cost_per_kwh'])} {money}/kWh all in."
    )


def cautions(result: RunResult) -> list[str]:
    """Return what a reader must know before trusting the net present value."""
    own, found = result.summary["verified"], list[str]()
    if result.summary["foresight"]:
        found.append("The bids have perfect foresight, so a real bidder earns less.")
    if own["npv_error"] is None:
        found.append(
            "One day or horizon stands for the year, so there is no sampling error to give."
        )
    elif abs(own["npv"]) < 2 * own["npv_error"]:
        found.append("The value is within two standard errors of 0, so its sign may be chance.")
    return found


def key_figures(result: RunResult) -> dict[str, str]:
    """Return the verified battery's figures, by their titles."""
    own, money = result.summary["verified"], result.money
    years, rate = own["payback_years"], own["irr"]
    return {
        "Net present value": f"{with_error(own, 'npv')} {money}",
        "Capital cost": f"{spoken(own['capital_cost'])} {money}",
        "Earnings in a year": f"{with_error(own, 'yearly_earnings')} {money}",
        "Payback, undiscounted": "never" if years is None else f"{years:,.1f} years",
        "Internal rate of return": "none" if rate is None else f"{rate:z.1%}",
    }


def leaders(result: RunResult, key: str) -> Cells:
    """Return the best candidate for each value of ``key``, or nothing if there is only one value.

    If no size pays, the best is the one that is nearest to breaking even.
    """
    groups: dict[Any, list[Row]] = {}
    rank = "npv" if result.summary["pays"] else "break_even_share"
    rows = (row for row in result.rows("candidates") if row["npv"] is not None)
    for row in sorted(rows, key=lambda row: -row[rank]):
        groups.setdefault(row[key], []).append(row)
    best = [(own[0], len(own)) for own in groups.values()][:_MOST_ROWS]
    return _candidates(result, best) if len(groups) > 1 else []


def _candidates(result: RunResult, best: list[tuple[Row, int]]) -> Cells:
    header = ["Bus", "Hours", "MW", f"NPV, {result.money}", "IRR", "Break-even cost", "Sizes tried"]
    rows = [
        [
            str(row["storage_bus"]),
            f"{row['hours']:.3g}",
            f"{row['power_mw']:,.6g}",
            with_error(row, "npv"),
            "-" if row["irr"] is None else f"{row['irr']:z.1%}",
            f"{row['break_even_share']:z.0%}",
            str(count),
        ]
        for row, count in best
    ]
    has_no_bus = best[0][0]["storage_bus"] is None
    return [row[has_no_bus:] for row in (header, *rows)]


def against_rivals(result: RunResult) -> Cells:
    """Return the verified battery's earnings and value as competitive rivals build."""
    if not (rows := result.rows("rival_growth")):
        return []
    alone, money = rows[0]["yearly_earnings"], result.money
    cells = [["Rivals, MW", f"Earnings in a year, {money}", "Change", f"NPV, {money}"]]
    for row in rows:
        own, earned = ["-"] * 3, row["yearly_earnings"]
        if earned is not None:
            change = f"{earned / alone - 1:+z.0%}" if alone and row["rivals_mw"] else ""
            own = [with_error(row, "yearly_earnings"), change, with_error(row, "npv")]
        cells.append([f"{row['rivals_mw']:,.6g}", *own])
    return cells
