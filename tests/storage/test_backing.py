"""The one rule on what backs reserve, against a plain statement of it."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pricemaker import Battery, InputError
from pricemaker.grid.reserves import Product
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.solvers.milp import solve_milp
from pricemaker.problem import profit
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.plant import Channel
from pricemaker.storage.profile import Profile
from pricemaker.storage.reserve import ReserveAward

UP, FAST, DOWN = Product("up", True), Product("fast", True), Product("down", False)
STEPS = 6


def fleet_of(battery, products=(UP, DOWN), steps=STEPS, **more):
    return Fleet([battery], steps, reserves=[Channel(0, one) for one in products], **more)


def random_fleet(rng):
    battery = Battery(
        energy_mwh=rng.uniform(30, 200),
        charge_mw=rng.uniform(10, 60),
        discharge_mw=rng.uniform(10, 60),
        charge_efficiency=rng.uniform(0.8, 1),
        discharge_efficiency=rng.uniform(0.8, 1),
        initial_soe=rng.uniform(0.2, 0.8),
        min_soe=0.1,
        max_soe=0.9,
        final_soe=rng.choice(["free", "cyclic"]).item(),
    )
    profile = Profile.unlimited(STEPS)
    profile.discharge_mw[rng.integers(STEPS)] = rng.uniform(0, 20)
    profile.export_mw[:] = rng.uniform(20, 80)
    hours = rng.choice([0, 0.25, 1, 2]).item()
    return fleet_of(battery, (UP, DOWN, FAST), profiles=[profile], backing_hours=hours)


def worst_breach(fleet, decision):
    (battery,), (profile,), hours = fleet.batteries, fleet.profiles, fleet.backing_hours
    net, up, down = decision[0], -decision[1] - decision[3], -decision[2]
    out = np.minimum.reduce([profile.discharge_mw, profile.export_mw]).clip(0, battery.discharge_mw)
    soe = np.r_[battery.start_mwh, battery.soe_mwh(net, 1.0)]
    breaches = [up - out, up - net - out, down - battery.charge_mw, down + net - battery.charge_mw]
    for state in (soe[:-1], soe[1:]):
        breaches.append(
            0.1 * battery.energy_mwh + up * hours / battery.discharge_efficiency - state
        )
        breaches.append(state + down * hours * battery.charge_efficiency - 0.9 * battery.energy_mwh)
    return np.max(breaches)


def best_at(fleet, prices):
    upper = decision_model(fleet.constrain, fleet.bounds)
    earned = fleet.revenue(upper.decision, prices) - upper.cost
    upper.model.profit = pyo.Objective(expr=earned, sense=pyo.maximize)
    return solve_milp(upper.model).objective, upper.values()


@pytest.mark.parametrize("seed", range(12))
def test_repaired_and_optimal_decisions_are_backed_and_no_more_would_be(seed):
    rng = np.random.default_rng(seed)
    fleet = random_fleet(rng)
    wanted = rng.uniform(-70, 70, (20, 4, STEPS))
    repaired = fleet.repair(wanted)
    assert max(worst_breach(fleet, one) for one in repaired) < 1e-4
    assert fleet.is_feasible(repaired).all()

    prices = rng.uniform(1, 50, (4, STEPS))
    earned, best = best_at(fleet, prices)
    assert worst_breach(fleet, best) < 1e-4
    assert profit(fleet, fleet.repair(best[None])[0], prices) == pytest.approx(earned, abs=0.01)
    assert profit(fleet, repaired, prices).max() <= earned + 0.01
    for row, step in np.ndindex(3, STEPS):
        more = best.copy()
        more[row + 1, step] -= 0.1
        assert worst_breach(fleet, more) > 1e-3
        assert not fleet.is_feasible(more)


@pytest.mark.parametrize("seed", range(8))
def test_an_award_leaves_the_energy_that_the_joint_optimum_has(seed):
    rng = np.random.default_rng(seed)
    fleet, prices = random_fleet(rng), rng.uniform(1, 50, (4, STEPS))
    earned, best = best_at(fleet, prices)
    award = ReserveAward((UP, DOWN, FAST), (-best[1:] - 1e-7).clip(0), prices[1:])
    held = Fleet(
        fleet.batteries,
        STEPS,
        profiles=fleet.profiles,
        backing_hours=fleet.backing_hours,
        award=award,
    )
    again, energy = best_at(held, prices[:1])
    assert again == pytest.approx(earned, abs=0.01)
    assert sum(held.accounts(energy, prices[:1], 0.0).values()) == pytest.approx(earned, abs=0.01)
    for net in held.repair(rng.uniform(-70, 70, (10, 1, STEPS))):
        assert worst_breach(fleet, np.vstack([net, -award.mw])) < 1e-3


def test_half_full_backs_up_reserve_after_losses_and_down_up_to_the_rating():
    fleet = fleet_of(Battery(energy_mwh=200, power_mw=100), steps=2)
    wanted = np.array([[[0.0, 0], [-500, -500], [-500, -500]]])
    assert fleet.repair(wanted)[0].tolist() == [[0, 0], [-90, -90], [-100, -100]]
    with pytest.raises(InputError, match="Step 2 sells more up reserve than it can back"):
        fleet.check_schedule(np.array([[0.0, -1], [-90, -90], [0, 0]]))
    with pytest.raises(InputError, match="Step 1 buys reserve"):
        fleet.check_schedule(np.array([[0.0, 0], [5, 0], [0, 0]]))


def test_each_battery_of_a_fleet_backs_its_own_reserve():
    batteries = [Battery(energy_mwh=20), Battery(energy_mwh=100)]
    fleet = Fleet(batteries, 1, reserves=[Channel(0, UP), Channel(1, UP)])
    assert fleet.repair(np.array([[[0.0], [0], [-60], [-60]]])).ravel().tolist() == [0, 0, -9, -45]
