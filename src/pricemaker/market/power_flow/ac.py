"""The exact AC power flow of the paper's appendix, in rectangular coordinates."""

import cmath
from dataclasses import dataclass
from math import isfinite, pi, tan
from typing import Any, ClassVar

import pyomo.environ as pyo

from pricemaker.grid.model import Grid
from pricemaker.grid.topology import no_load_angles
from pricemaker.market.power_flow.balance import Nodes, add_balance, generation_by_bus
from pricemaker.market.power_flow.generators import add_reactive_output, cost_of


@dataclass(frozen=True)
class AcFlow:
    """The ``Formulation`` with exact AC flows in rectangular voltages ``vr``, ``vi`` (A.2–A.13)."""

    has_reactive_power: ClassVar[bool] = True

    def add_flows(self, block: Any, grid: Grid, nodes: Nodes, on: Any) -> Any:
        add_reactive_output(block, grid, on)
        _add_voltages(block, grid)
        _add_branch_flows(block, grid)
        _add_thermal_limits(block, grid)
        _add_angle_limits(block, grid)
        _add_balances(block, grid, nodes)
        block.reactive_cost = pyo.Block()
        costs = [generator.reactive_cost for generator in grid.generators]
        return cost_of(block.reactive_cost, costs, block.qg, grid.base_mva, on)


def _add_voltages(block: Any, grid: Grid) -> None:
    """Add the voltages, their magnitude limits (A.11) and the reference buses (A.12, A.13)."""
    buses = grid.buses
    index = range(len(buses))
    angles = no_load_angles(grid)
    start = [cmath.rect(min(max(1.0, b.vm_min), b.vm_max), angles[b.number]) for b in buses]
    block.vr = pyo.Var(index, initialize=lambda _, i: start[i].real)
    block.vi = pyo.Var(index, initialize=lambda _, i: start[i].imag)
    block.vm_squared = pyo.Expression(index, rule=lambda b, i: b.vr[i] ** 2 + b.vi[i] ** 2)
    block.voltage_limit = pyo.Constraint(
        index, rule=lambda b, i: (buses[i].vm_min ** 2, b.vm_squared[i], buses[i].vm_max ** 2)
    )
    for i, bus in enumerate(buses):
        if bus.is_reference:
            block.vr[i].setlb(0.0)
            block.vi[i].fix(0.0)


def _add_branch_flows(block: Any, grid: Grid) -> None:
    """Add the per-unit flows at both ends of each branch (A.4–A.7).

    They follow from the π model: S_fr = conj(Y_ff)·|V_fr|² + conj(Y_ft)·V_fr·conj(V_to). ``wr`` and
    ``wi`` are the real and imaginary parts of V_fr·conj(V_to).

    The paper's A.7 repeats A.6 by mistake; the to side here mirrors the from side.
    """
    index = range(len(grid.branches))
    for name in ("wr", "wi", "p_fr", "q_fr", "p_to", "q_to"):
        block.add_component(name, pyo.Expression(index))
    vr, vi = block.vr, block.vi
    for e, branch in enumerate(grid.branches):
        i, j = grid.position[branch.bus_fr], grid.position[branch.bus_to]
        series, tap = 1 / complex(branch.r, branch.x), cmath.rect(branch.tap, branch.shift_rad)
        y_tt = series + 0.5j * branch.b
        y_ff, y_ft, y_tf = y_tt / branch.tap**2, -series / tap.conjugate(), -series / tap
        block.wr[e] = vr[i] * vr[j] + vi[i] * vi[j]
        block.wi[e] = vi[i] * vr[j] - vr[i] * vi[j]
        wr, wi, w_fr, w_to = block.wr[e], block.wi[e], block.vm_squared[i], block.vm_squared[j]
        block.p_fr[e] = y_ff.real * w_fr + y_ft.real * wr + y_ft.imag * wi
        block.q_fr[e] = -y_ff.imag * w_fr - y_ft.imag * wr + y_ft.real * wi
        block.p_to[e] = y_tt.real * w_to + y_tf.real * wr - y_tf.imag * wi
        block.q_to[e] = -y_tt.imag * w_to - y_tf.imag * wr - y_tf.real * wi


def _add_thermal_limits(block: Any, grid: Grid) -> None:
    """Limit the apparent power at both ends of each rated branch (A.10)."""
    block.thermal_limit = pyo.Constraint(pyo.Any)
    for e, branch in enumerate(grid.branches):
        if isfinite(branch.rating_mva):
            rating = branch.rating_mva / grid.base_mva
            block.thermal_limit[e, "fr"] = block.p_fr[e] ** 2 + block.q_fr[e] ** 2 <= rating**2
            block.thermal_limit[e, "to"] = block.p_to[e] ** 2 + block.q_to[e] ** 2 <= rating**2


def _add_angle_limits(block: Any, grid: Grid) -> None:
    """Limit each branch's angle difference through its tangent, wi / wr.

    Limits of 90° or more cannot be stated in that form, and are left out.
    """
    block.angle_limit = pyo.Constraint(pyo.Any)
    for e, branch in enumerate(grid.branches):
        wr, wi = block.wr[e], block.wi[e]
        if abs(branch.va_diff_max_rad) < pi / 2:
            block.angle_limit[e, "max"] = wi - tan(branch.va_diff_max_rad) * wr <= 0
        if abs(branch.va_diff_min_rad) < pi / 2:
            block.angle_limit[e, "min"] = wi - tan(branch.va_diff_min_rad) * wr >= 0


def _add_balances(block: Any, grid: Grid, nodes: Nodes) -> None:
    """Add the balance of active (A.2) and reactive (A.3) power at each bus."""
    p = nodes.p_in
    q = [
        own + other
        for own, other in zip(generation_by_bus(grid, block.qg), nodes.q_in, strict=True)
    ]
    for i, bus in enumerate(grid.buses):
        if bus.gs_mw:
            p[i].append(-bus.gs_mw / grid.base_mva * block.vm_squared[i])
        if bus.bs_mvar:
            q[i].append(bus.bs_mvar / grid.base_mva * block.vm_squared[i])
    for e, branch in enumerate(grid.branches):
        i, j = grid.position[branch.bus_fr], grid.position[branch.bus_to]
        p[i].append(-block.p_fr[e])
        q[i].append(-block.q_fr[e])
        p[j].append(-block.p_to[e])
        q[j].append(-block.q_to[e])
    add_balance(block, "p_balance", p, nodes.p_demand)
    add_balance(block, "q_balance", q, nodes.q_demand)
