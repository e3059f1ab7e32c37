"""The ordinary way to do each stage, for the benchmark and the tests to compare with."""

import re
from typing import Any

import numpy as np
from pypower.api import ppoption, runopf

from pricemaker.io.matpower.library import pglib_path


def pypower_case(name: str, rating_scale: float = 1.0) -> dict[str, Any]:
    """A PGLib case, read without pricemaker's own reader."""
    text = re.sub(r"%.*", "", pglib_path(name).read_text())
    case: dict[str, Any] = {
        "version": "2",
        "baseMVA": float(re.findall(r"baseMVA = (.*);", text)[0]),
    }
    for field, rows in re.findall(r"mpc\.(bus|gen|branch|gencost) = \[(.*?)\];", text, re.DOTALL):
        case[field] = np.loadtxt(rows.replace(";", "").splitlines(), ndmin=2)
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    case["branch"][:, 5] *= rating_scale
    return case


def pypower_prices(case: dict[str, Any], factor: float, bus: int, power_mw: float) -> Any:
    """The price at every bus, or None if ``runopf`` fails."""
    buses = case["bus"].copy()
    buses[:, 2:4] *= factor
    buses[buses[:, 0] == bus, 2] += power_mw
    result = runopf(case | {"bus": buses}, ppoption(VERBOSE=0, OUT_ALL=0))
    return result["bus"][:, 13] if result["success"] else None
