import numpy as np
import pytest

from pricemaker.baselines.base import TIME_RAN_OUT
from pricemaker.baselines.compare import BASELINES, compare
from pricemaker.baselines.dc_bilevel import model as dc_model
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.optim.solvers.milp import OutOfTime, solve_milp
from pricemaker.storage.battery import Battery
from tests.support import SHORT_LOAD, hourly, problem_of, two_buses, unit

SETTINGS = BaselineSettings(clearings=400)


def test_all_baselines_honour_a_demanding_battery_and_none_beats_exact():
    battery = Battery(
        energy_mwh=40,
        charge_mw=25,
        discharge_mw=15,
        charge_efficiency=0.95,
        discharge_efficiency=0.85,
        min_soe=0.1,
        final_soe=0.4,
        self_discharge_per_hour=0.01,
        wear_cost_per_mwh=1.0,
        max_cycles_per_day=0.5,
    )
    problem = problem_of(hourly("3_lmbd", 3, SHORT_LOAD), battery)
    found = compare(problem, list(BASELINES), SETTINGS)
    best = found["exact"].verified.profit
    for name in ("gradient", "ignoring_rivals", "best_responses"):
        assert found.pop(name).status == "not applicable"
    for comparison in found.values():
        problem.fleet.check_schedule(comparison.verified.decision)
        assert comparison.verified.profit <= best + 0.01 <= found["exact"].details["upper_bound"]
    assert found["single_level_ac"].verified.profit == pytest.approx(best, rel=1e-4)
    assert found["direct_search"].verified.profit == pytest.approx(best, rel=0.02)
    assert found["direct_search"].details["clearings"] <= 400
    assert found["price_taker"].expected_profit > best > found["price_taker"].verified.profit


@pytest.mark.parametrize(("network", "bus"), [("3_lmbd", 3), ("5_pjm", 2), ("24_ieee_rts", 6)])
def test_dc_bilevel_expects_what_exact_earns_on_the_dc_market(network, bus):
    problem = problem_of(hourly(network, bus, SHORT_LOAD, DcFlow()))
    found = compare(problem, ["exact", "dc_bilevel"], SETTINGS)
    assert found["dc_bilevel"].expected_profit == pytest.approx(
        found["exact"].verified.profit, rel=2e-4
    )


@pytest.mark.parametrize(
    ("rule", "power"),
    [("even", [-15, -15, -15]), ("early", [-30, -15, 0]), ("late", [0, -15, -30])],
)
def test_the_tie_rule_picks_among_equal_optima(rule, power):
    problem = problem_of(hourly(two_buses(unit()), 2, [1.0, 1.0, 1.0]))
    found = compare(problem, ["dc_bilevel"], BaselineSettings(tie_rule=rule))["dc_bilevel"]
    assert found.verified.decision[0] == pytest.approx(power, abs=0.3)


def test_the_tie_rules_share_the_time_that_is_left(monkeypatch):
    allowed = []

    def solve(model, **settings):
        if model.component("tie") is not None:
            allowed.append(settings["seconds"])
        return solve_milp(model, **settings)

    monkeypatch.setattr(dc_model, "solve_milp", solve)
    problem = problem_of(hourly(two_buses(unit()), 2, [1.0, 1.0, 1.0]))
    compare(problem, ["dc_bilevel"], BaselineSettings(max_minutes=1000))
    assert allowed == pytest.approx([20_000, 30_000, 60_000], rel=0.01)


def test_dc_bilevel_keeps_its_schedule_when_time_runs_out_after_the_first_solve(monkeypatch):
    problem = problem_of(hourly("3_lmbd", 3, SHORT_LOAD, DcFlow()))
    solves = []

    def solve(model, **settings):
        solves.append(settings)
        if len(solves) > 1:
            raise OutOfTime("No time is left.")
        return solve_milp(model, **settings)

    monkeypatch.setattr(dc_model, "solve_milp", solve)
    cut, exact = compare(problem, ["dc_bilevel", "exact"], SETTINGS).values()
    assert len(solves) == 5  # the first, one more round of tangents and three tie rules
    assert (cut.status, cut.reason, cut.details["tie_rule"]) == ("verified", TIME_RAN_OUT, None)
    assert cut.expected_profit == pytest.approx(exact.verified.profit, rel=0.01)


def test_a_time_limit_gives_no_solution():
    problem = problem_of(hourly("3_lmbd", 3, SHORT_LOAD))
    found = compare(problem, ["single_level_ac"], BaselineSettings(max_minutes=1e-4))
    assert (found["single_level_ac"].status, found["single_level_ac"].verified) == (
        "no solution",
        None,
    )


def test_a_baseline_that_cannot_take_a_fleet_says_so():
    small = Battery(energy_mwh=20, power_mw=10)
    problem = problem_of(hourly("3_lmbd", [2, 3], SHORT_LOAD), small, small)
    assert {c.status for c in compare(problem, ["exact", "dc_bilevel"], SETTINGS).values()} == {
        "not applicable"
    }
    assert np.shape(compare(problem, None, SETTINGS)["uncoupled"].verified.decision) == (2, 4)
