"""What the numbers in the tables mean."""

import re
from math import inf, radians

import pytest

from pricemaker.grid.model import Branch, Bus, Generator, PiecewiseCost, PolynomialCost
from pricemaker.grid.topology import island_of
from pricemaker.runtime.errors import InputError

GEN_1_EXTRAS = "80 5 0 0 0 0 0 0 0 0 0"
CUT_OFF_BUS_2 = [("0 1 -30 30", "0 0 -30 30"), ("0 1 -360", "0 0 -360")]
GEN_2_OFF = ("50 1 40", "50 0 40")


def test_every_field(triangle):
    network = triangle.read()
    assert (network.name, network.base_mva, network.notes) == ("triangle", 50, ())
    assert network.buses == (
        Bus(7, True, 0, 0, 0, 0, 0.95, 1.05, 1),
        Bus(2, False, 10, 4, 0, 0, 0.94, 1.06, 1),
        Bus(40, False, 60, -12, 1, 3, 0.93, 1.07, 2),
    )
    assert network.branches == (
        Branch(7, 2, 0.01, 0.1, 0.02, 70, 1, 0, radians(-30), radians(30)),
        Branch(2, 40, 0.02, 0.2, 0.04),
        Branch(40, 7, 0.03, 0.3, 0.06, 45, 0.98),
    )
    assert network.generators == (
        Generator(7, 5, 80, -20, 30, PolynomialCost((7, 11, 0.05)), None, 100, 20),
        Generator(2, 0, 40, -15, 25, PiecewiseCost((15, 25), (0, -200))),
    )


def test_version_1_result_columns_are_not_limits(triangle):
    network = triangle.parse(
        """function [baseMVA, bus, gen, branch, areas, gencost] = solved
        baseMVA = 10;
        bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9 20 0 0 0; 2 1 5 1 0 0 1 1 0 0 1 1.1 0.9 21 0 0 0];
        gen = [1 5 1 9 -9 1 10 1 9 0 3 4 0 0];
        branch = [1 2 0 0.1 0 0 0 0 0 0 1 5 1 -5 -1];
        areas = [1 1];
        gencost = [2 0 0 2 20 0];"""
    )
    assert network.branches == (Branch(1, 2, 0, 0.1),)
    assert network.generators == (Generator(1, 0, 9, -9, 9, PolynomialCost((0, 20))),)


def test_parallel_reversed_and_shifting_branches(triangle):
    network = triangle.read(("2 40 0.02 0.2 0.04 0 0 0 0 0", "2 7 -0.02 -0.2 0 0 0 0 0 6"))
    assert len(network.branches) == 3
    assert network.branches[1] == Branch(2, 7, -0.02, -0.2, shift_rad=radians(6))


@pytest.mark.parametrize(
    ("limits", "low", "high", "notes"),
    [
        ("0 20", 0, 20, 0),
        ("-360 0", -inf, 0, 0),
        ("-Inf Inf", -inf, inf, 0),
        ("-90 10", -inf, 10, 1),
    ],
)
def test_angle_limits(triangle, limits, low, high, notes):
    network = triangle.read(("-30 30", limits))
    line = network.branches[0]
    assert (line.va_diff_min_rad, line.va_diff_max_rad) == (radians(low), radians(high))
    assert len(network.notes) == notes


def test_an_isolated_bus_takes_its_equipment_with_it(triangle):
    network = triangle.read(("2 2 10", "2 4 10"))
    assert [bus.number for bus in network.buses] == [7, 40]
    assert (len(network.branches), len(network.generators)) == (1, 1)


def test_a_unit_that_is_off_takes_both_its_costs_with_it(triangle):
    reactive = "800;\n2 0 0 1 3 0 0 0 0 0;\n2 0 0 4 1 2 3 4 99 99;"
    (unit,) = triangle.read(
        ("50 1 80", "50 -1 80"), ("2 100", "9 100"), ("800;", reactive)
    ).generators
    assert unit.cost == PiecewiseCost((15, 25), (0, -200))
    assert unit.reactive_cost == PolynomialCost((4, 3, 2, 1))


def test_infinite_generator_limits(triangle):
    unit = triangle.read(("30 -20 1 50 1 80", "Inf -Inf 1 50 1 Inf")).generators[0]
    assert (unit.qmin_mvar, unit.qmax_mvar, unit.pmax_mw) == (-inf, inf, inf)


def test_a_cost_that_is_not_convex_by_rounding_is_kept(triangle):
    cost = triangle.read(("40 800", "40 599.99")).generators[1].cost
    assert cost.slopes == pytest.approx((15, 14.9995))


@pytest.mark.parametrize(
    ("q_limits", "ratio", "notes"),
    [("0 -10", 0.25, 0), ("10 0", -0.25, 0), ("0 0", None, 0), ("5 -10", None, 1)],
)
def test_dispatchable_loads(triangle, q_limits, ratio, notes):
    network = triangle.read(("25 -15 1 50 1 40 0", f"{q_limits} 1 50 1 0 -40"))
    assert (network.generators[1].q_per_p, len(network.notes)) == (ratio, notes)


def test_capability_edges_pass_through_their_points(triangle):
    unit = triangle.read((GEN_1_EXTRAS, "80 5 10 80 -20 30 -5 12 0 0 0")).generators[0]
    corners = ([(10, 30), (80, 12)], [(10, -20), (80, -5)])
    for edge, points in zip(unit.capability, corners, strict=True):
        assert [edge.p_weight * p + edge.q_weight * q for p, q in points] == pytest.approx(
            [edge.limit] * 2
        )
        assert edge.p_weight * 40 < edge.limit


def test_capability_edges_outside_the_box_are_dropped(triangle):
    unit = triangle.read((GEN_1_EXTRAS, "80 5 0 80 -90 90 -50 50 0 0 0")).generators[0]
    assert unit.capability == ()


@pytest.mark.parametrize(
    ("ramps", "rate", "notes"),
    [("1 8 20", 40, 0), ("1 8 0", 48, 0), ("1 0 0", 60, 0), ("2 2 2", 120, 1)],
)
def test_ramp_rates(triangle, ramps, rate, notes):
    network = triangle.read((GEN_1_EXTRAS, f"80 5 0 0 0 0 0 0 {ramps}"))
    assert (network.generators[0].ramp_mw_per_hour, len(network.notes)) == (rate, notes)


@pytest.mark.parametrize(
    ("edits", "references"),
    [([("7 3 0", "7 2 0")], [7]), ([("2 2 10", "2 3 10")], [7]), (CUT_OFF_BUS_2, [7, 2])],
)
def test_one_reference_an_island(triangle, edits, references):
    network = triangle.read(*edits)
    assert [bus.number for bus in network.buses if bus.is_reference] == references
    assert "reference" in network.notes[0]


def test_island_of(triangle):
    network = triangle.read(*CUT_OFF_BUS_2)
    assert (island_of(network, 40), island_of(network, 2)) == ({7, 40}, {2})
    with pytest.raises(InputError, match="no bus 3"):
        island_of(network, 3)


def test_an_island_without_generation(triangle):
    assert "load at bus 2" in triangle.error(*CUT_OFF_BUS_2, GEN_2_OFF)
    network = triangle.read(*CUT_OFF_BUS_2, GEN_2_OFF, ("10 4", "0 0"))
    assert list(network.position) == [7, 40]
    assert "left out: bus 2" in network.notes[0]


@pytest.mark.parametrize(
    ("tail", "word"),
    [
        ("mpc.dcline = [7 2 1]; mpc.dclinecost = [2 0 0 1 0];", "DC lines"),
        ("mpc.A = sparse(1, 1, 1); mpc.l = 1; mpc.u = 2;", "constraints"),
        ("mpc.N = speye(3);", "costs"),
        ("mpc.storage = [7 0 0];", "storage"),
        ("mpc.switch = [7 2 0];", "Switches"),
        ("mpc.reserves.req = 5; mpc.reserves.zones = [1 1];", "Reserve"),
        ("mpc.if.lims = [1 -5 5];", "Interface"),
        ("mpc.ne_branch = [7 2];", "ne_branch"),
    ],
)
def test_what_is_left_out_is_noted(triangle, tail, word):
    (note,) = triangle.read(tail=tail).notes
    assert word in note


def test_labels_and_empty_fields_need_no_note(triangle):
    assert triangle.read(tail="mpc.dcline = []; mpc.genfuel = {'coal'; 'wind'};").notes == ()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("2 2 10", "7 2 10"), "line 6: bus row 2 repeats bus number 7"),
        (("2 2 10", "2.5 2 10"), "line 6: .* whole number"),
        (("2 2 10", "2 5 10"), "line 6: .* type 5"),
        (("10 4", "NaN 4"), "line 6: .* PD = nan"),
        (("1.06 0.94", "0.94 1.06"), "line 6: .* VMIN = 1.06"),
        (("2 0 0 25", "3 0 0 25"), "line 11: gen row 2 names bus 3"),
        (("80 5", "80 81"), "line 10: .* PMIN = 81"),
        ((" 50 1 ", " 50 0 "), "no generator in service"),
        (("2 40 0.02", "2 41 0.02"), "line 15: .* names bus 41"),
        (("2 40 0.02", "2 2 0.02"), "line 15: .* itself"),
        (("0.02 0.2", "0 0"), "line 15: .* no impedance"),
        (("0.06 45", "0.06 -45"), "line 16: .* RATE_A"),
        (("-30 30", "30 -30"), "line 14: .* ANGMIN"),
        (("-30 30", "100 120"), "line 14: .* inside ±90°"),
        (("800;\n];", "800;\n];\nmpc.branch = mpc.branch(:, 1:12);"), "without ANGMAX"),
        (("  2 100 20 3 0.05 11 7 0 0 0;\n", ""), "gencost has 1 rows and gen has 2"),
        (("2 100 20 3", "3 100 20 3"), "line 19: .* model 3"),
        (("2 100 20 3", "2 100 20 7"), "line 19: .* only 6 values"),
        (("40 800", "40 400"), "line 20: .* not convex"),
        (("40 800", "10 800"), "line 20: .* rising order"),
    ],
)
def test_impossible_data_is_refused(triangle, edit, message):
    assert re.search(message, triangle.error(edit))
