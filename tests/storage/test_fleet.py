from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from pricemaker import Box
from pricemaker.optim.formulations.decision import nearest_feasible
from pricemaker.runtime.errors import InputError
from pricemaker.storage.battery import Battery, days_of
from pricemaker.storage.fleet import Fleet

batteries = st.builds(
    Battery,
    energy_mwh=st.floats(0.5, 500),
    charge_mw=st.floats(1, 100),
    discharge_mw=st.floats(1, 100),
    charge_efficiency=st.floats(0.6, 1),
    discharge_efficiency=st.floats(0.6, 1),
    initial_soe=st.floats(0.2, 1),
    min_soe=st.floats(0, 0.2),
    final_soe=st.none() | st.floats(0.2, 1),
    self_discharge_per_hour=st.floats(0, 0.02),
    max_cycles_per_day=st.none() | st.floats(0.3, 2),
)


@given(batteries, st.sampled_from([0.25, 1.0]), st.integers(0, 99))
def test_repair_gives_what_the_pyomo_constraints_allow(battery, hours, seed):
    fleet = Fleet([battery], 8, hours)
    try:
        fleet.check_reachable()
    except InputError:
        assume(False)
    repaired = fleet.repair(np.random.default_rng(seed).uniform(-120, 120, (2, 1, 8)))
    assert fleet.is_feasible(repaired).all()
    assert (repaired == repaired.round(6)).all()
    assert fleet.repair(repaired) == pytest.approx(repaired, abs=5e-4)
    assert nearest_feasible(fleet.constrain, fleet.bounds, repaired) == pytest.approx(
        repaired, abs=1e-4
    )


def test_the_mean_of_feasible_schedules_can_overfill_until_it_is_repaired():
    fleet = Fleet([Battery(initial_soe=1.0)], 3)
    schedules = np.array([[[-40.5, 50, 0]], [[0, -40.5, 50]]])
    mean = schedules.mean(axis=0)
    assert fleet.is_feasible(schedules).all()
    assert not fleet.is_feasible(mean)
    assert fleet.is_feasible(fleet.repair(mean))


@pytest.mark.parametrize(
    ("settings", "power", "message"),
    [
        ({}, [0, 61, 0], "Step 2 charges at more than 60 MW"),
        ({"discharge_mw": 10}, [0, 0, -11], "Step 3 discharges at more than 10 MW"),
        ({}, [30, 30, 0], "Step 2 fills the battery beyond 100 MWh"),
        ({"min_soe": 0.4}, [-10, 0, 0], "Step 1 drains the battery below 40 MWh"),
        ({"final_soe": 0.5, "self_discharge_per_hour": 0.01}, [0, 0, 0], "Step 3 misses the final"),
        ({"max_cycles_per_day": 0.3}, [-20, 20, -20], "Step 3 passes the limit of 0.3 cycles"),
    ],
)
def test_a_broken_limit_is_named(settings, power, message):
    with pytest.raises(InputError, match=message):
        Fleet([Battery(**settings)], 3).check_schedule(np.array([power], dtype=float))


def test_energy_revenue_and_wear_count_the_step_length():
    fleet = Fleet([Battery(charge_efficiency=0.8, wear_cost_per_mwh=3)], 2, 0.5)
    power = np.array([[20.0, -18.0]])
    assert fleet.soe_mwh(power)[0] == pytest.approx([58, 48])
    assert fleet.revenue(power, np.array([[10, 30]])) == pytest.approx(-100 + 270)
    assert fleet.cost(power) == pytest.approx(27)


def test_an_unreachable_final_state_is_approached_and_one_beyond_what_clears_is_refused():
    fleet = Fleet([Battery(charge_mw=1, final_soe=1.0)], 4)
    assert fleet.repair(np.zeros((1, 1, 4))).tolist() == [[[1, 1, 1, 1]]]
    with pytest.raises(InputError, match=r"storage\.final_soe"):
        replace(fleet, clearing=Box(*np.zeros((2, 1, 4)))).check_reachable()


@pytest.mark.parametrize(("steps", "lengths"), [(23, [23]), (25, [25]), (50, [24, 24, 2])])
def test_days(steps, lengths):
    assert [len(day) for day in days_of(steps, 1.0)] == lengths
