import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pricemaker.bidding.commitment_guide import follow_commitments
from pricemaker.market.commitment.market import CommitmentMarket
from pricemaker.market.commitment.model import CommitmentRules
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.balance import PriceLimits
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.ramping import RampingMarket
from pricemaker.scheme.guides.continuation import follow_smoothed
from pricemaker.scheme.oracle import clear_start
from pricemaker.storage.battery import Battery
from pricemaker.study.sensitivity import profit_by_solver_seed
from tests.support import IPOPT, ROOT, case_of, problem_of, run_here, two_buses, unit

RAMPING = (
    "case.network=5_pjm",
    "case.storage_bus=2",
    "case.load_profile=[0.6,0.7,0.8,0.75]",
    "market=dc_ramping",
    "market.ramp_fraction=0.12",
    "scheme=smoke",
    "logger=none",
    "parallel.workers=1",
)


def guided(problem, guide, budget=300):
    oracle = problem.oracle()
    clear_start(oracle, None)
    guide(oracle, lambda: budget - oracle.clearings)
    problem.fleet.check_schedule(oracle.best.decision)
    return oracle


def test_smoothing_finds_the_profitable_side_of_a_price_step():
    """Selling 15 MW at −30 $/MWh holds the cheap unit back, so that 45 MW then sell at 50."""
    network = two_buses(unit(ramp_mw_per_hour=10), unit(pmax=1000, cost=(0, 50)))
    market = RampingMarket(case_of(network, 2, [0.6, 1.0]), DcFlow(), IPOPT, None)
    oracle = guided(problem_of(market, Battery(initial_soe=1, power_mw=45)), follow_smoothed)
    assert oracle.best.profit == pytest.approx(1800, rel=2e-3)
    assert oracle.best.decision[0] == pytest.approx([-15, -45], abs=0.1)


def test_commitments_lead_to_a_day_without_the_peaking_unit():
    market = CommitmentMarket(
        case_of("4_commitment", 4), AcFlow(), IPOPT, CommitmentRules(3, 2, 0.03)
    )
    problem = problem_of(market, Battery())
    oracle = guided(problem, follow_commitments)
    assert oracle.best.profit > 2396
    assert oracle.clearings < 40
    assert not market.commit(oracle.best.decision).on[:, 2].any()
    assert profit_by_solver_seed(problem, oracle.best, 2) == pytest.approx([oracle.best.profit] * 2)


def test_under_a_price_cap_it_leaves_the_market_just_short():
    """Shedding 0.05 MW at the cap is cheaper than running the second unit."""
    network = two_buses(unit(pmax=100), unit(pmin=10, pmax=50, cost=(200, 50)))
    case = replace(case_of(network, 2, [0.8, 1.2]), price_limits=PriceLimits(cap=1000))
    market = CommitmentMarket(case, DcFlow(), IPOPT, CommitmentRules())
    best = guided(problem_of(market), follow_commitments).best
    assert (best.decision[0, 1], best.outcome[0, 1]) == pytest.approx((-19.95, 1000))


def test_commitments_guide_a_fleet_within_its_budget():
    case = case_of("4_commitment", [3, 4], [0.6, 0.65, 0.9, 1.0])
    market = CommitmentMarket(case, DcFlow(), IPOPT, CommitmentRules(1, 1, 0.03))
    small = Battery(energy_mwh=20, power_mw=10)
    oracle = guided(problem_of(market, small, small), follow_commitments, budget=6)
    assert oracle.clearings <= 6
    assert oracle.best.profit > 700


def test_another_seed_reaches_the_solver_and_shares_no_stored_answer(monkeypatch):
    from pricemaker.market.commitment import market as commitment

    case, seeds, solve = case_of("4_commitment", 4, [0.6, 0.9]), [], commitment.solve_milp
    monkeypatch.setattr(
        commitment, "solve_milp", lambda *a, **k: seeds.append(k["seed"]) or solve(*a, **k)
    )
    market = CommitmentMarket(case, DcFlow(), IPOPT, CommitmentRules())
    twins = market.reseeded(1), market.reseeded(2), market
    for twin in twins:
        twin.respond(np.ones((1, 2)))
    assert seeds == [1, 2, 0]
    assert len({twin.fingerprint for twin in twins}) == 3


def test_a_guided_run_resumes_without_a_smoothed_solve(tmp_path, monkeypatch):
    first = run_here(tmp_path / "run", *RAMPING)
    assert first["guided"]["profit"] <= first["profit"] <= first["upper_bound"]
    assert (tmp_path / "run" / "figures" / "clearings.png").exists()
    (tmp_path / "run" / "result.json").unlink()
    monkeypatch.setattr(RampingMarket, "respond_smoothly", lambda *_: pytest.fail("Solved again."))
    again = run_here(tmp_path / "new", f"resume={tmp_path / 'run'}")
    assert (again["trace"], again["clearings"]) == (first["trace"], first["clearings"])


def test_a_coupled_run_of_the_first_release_goes_on_unguided(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "unfinished_commitment_1", tmp_path / "run")
    first = folder / "journal/iteration-1/ensemble.npz"
    weights = first.read_bytes()
    result = run_here(tmp_path / "new", f"resume={folder}")
    assert "guided" not in result
    assert (result["iterations"], first.read_bytes()) == (2, weights)


@pytest.mark.parametrize(("budget", "networks_first"), [(60, False), (140, True)])
def test_the_networks_come_before_the_guide_if_the_budget_has_room_for_both(
    tmp_path, budget, networks_first
):
    sizes = "scheme.members=2", "scheme.epochs=4", "scheme.max_iterations=2", "scheme.samples=32"
    overrides = *RAMPING, "scheme=fast", *sizes, f"scheme.max_clearings={budget}", "baselines=[]"
    result = run_here(tmp_path, *(one for one in overrides if one != "scheme=smoke"))
    first = pd.read_csv(tmp_path / "iterations.csv")["clearings"][0]
    assert (first < result["guided"]["clearings"]) == networks_first
    assert result["profit"] >= result["guided"]["profit"] > 0
