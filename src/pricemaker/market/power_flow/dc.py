"""The lossless DC approximation of the power flow."""

from dataclasses import dataclass
from math import isfinite
from typing import Any, ClassVar

import pyomo.environ as pyo

from pricemaker.grid.model import Branch, Grid
from pricemaker.market.power_flow.balance import Nodes, add_balance


@dataclass(frozen=True)
class DcFlow:
    """The ``Formulation`` with lossless DC flows, in the voltage angles ``va``.

    ``susceptance`` chooses a branch's flow: x / (r² + x²) · Δθ for "pglib", (Δθ − shift) / (x ·
    tap) for "matpower", and Δθ / x for "reactance".
    """

    has_reactive_power: ClassVar[bool] = False
    susceptance: str = "pglib"

    def add_flows(self, block: Any, grid: Grid, nodes: Nodes, on: Any) -> Any:
        base = grid.base_mva
        block.va = pyo.Var(range(len(grid.buses)), initialize=0.0)
        block.thermal_limit = pyo.Constraint(pyo.Any)
        block.angle_limit = pyo.Constraint(pyo.Any)
        p = nodes.p_in
        for i, bus in enumerate(grid.buses):
            p[i].append(-bus.gs_mw / base)
            if bus.is_reference:
                block.va[i].fix(0.0)
        for e, branch in enumerate(grid.branches):
            i, j = grid.position[branch.bus_fr], grid.position[branch.bus_to]
            difference = block.va[i] - block.va[j]
            flow = self._flow(branch, difference)
            p[i].append(-flow)
            p[j].append(flow)
            if isfinite(branch.rating_mva) and branch.x:
                block.thermal_limit[e] = -branch.rating_mva / base, flow, branch.rating_mva / base
            if isfinite(branch.va_diff_min_rad) or isfinite(branch.va_diff_max_rad):
                block.angle_limit[e] = branch.va_diff_min_rad, difference, branch.va_diff_max_rad
        add_balance(block, "p_balance", p, nodes.p_demand)
        return 0.0

    def _flow(self, branch: Branch, difference: Any) -> Any:
        if self.susceptance == "matpower" and branch.x:
            return 1 / (branch.x * branch.tap) * (difference - branch.shift_rad)
        if self.susceptance == "reactance" and branch.x:
            return difference / branch.x
        return branch.x / (branch.r**2 + branch.x**2) * difference
