"""The lossless DC approximation of the power flow."""

from dataclasses import dataclass
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from pricemaker.grid.network import Branch, Network
from pricemaker.market.formulation import Demand, add_balance, generation_by_bus


@dataclass(frozen=True)
class DcFlow:
    """``susceptance`` is "pglib" for x / (r² + x²), or "matpower" for 1 / (x · tap)."""

    susceptance: str = "pglib"

    def add_network(self, block: Any, network: Network, demand: Demand, on: Any) -> Any:
        base = network.base_mva
        block.va = pyo.Var(range(len(network.buses)), initialize=0.0)
        block.thermal_limit = pyo.ConstraintList()
        block.angle_limit = pyo.ConstraintList()
        p = generation_by_bus(network, block.pg)
        for i, bus in enumerate(network.buses):
            p[i].append(-bus.gs_mw / base)
            if bus.is_reference:
                block.va[i].fix(0.0)
        for branch in network.branches:
            i, j = network.position[branch.bus_fr], network.position[branch.bus_to]
            difference = block.va[i] - block.va[j]
            flow = self._susceptance(branch) * (difference - branch.shift_rad)
            p[i].append(-flow)
            p[j].append(flow)
            if isfinite(branch.rating_mva) and branch.x:
                block.thermal_limit.add((-branch.rating_mva / base, flow, branch.rating_mva / base))
            if isfinite(branch.va_diff_min_rad) or isfinite(branch.va_diff_max_rad):
                block.angle_limit.add((branch.va_diff_min_rad, difference, branch.va_diff_max_rad))
        add_balance(block, "p_balance", p, demand.p)
        return 0.0

    def _susceptance(self, branch: Branch) -> float:
        if self.susceptance == "matpower" and branch.x:
            return 1 / (branch.x * branch.tap)
        return branch.x / (branch.r**2 + branch.x**2)
