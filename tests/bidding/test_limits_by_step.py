"""Limits that differ between steps hold in every form of the battery's constraints."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import Battery, Box, InputError
from pricemaker.bidding.dynamic_programming import best_schedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.curves.price_curves import Curve
from pricemaker.optim.formulations.decision import nearest_feasible
from pricemaker.scenarios.risk import Risk
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.plant import Channel, Plant
from pricemaker.storage.ticks import on_ticks


class Held(Fleet):
    """It sells at most 20 MW in the third step, and keeps 30 MWh after the last."""

    @cached_property
    def plants(self):
        own = Plant.of(self.batteries[0], 4, 1.0)
        limits = {"discharge_mw": [60, 60, 20, 60], "lowest_mwh": [0, 0, 0, 30]}
        return [replace(own, **{key: np.array(mw, float) for key, mw in limits.items()})]


FLEET = Held([Battery(charge_efficiency=1, discharge_efficiency=1, initial_soe=0)], 4)


@given(st.integers(0, 99))
def test_the_repair_and_the_pyomo_model_keep_to_them(seed):
    wanted = np.random.default_rng(seed).uniform(-60, 60, (1, 1, 4))
    for ((power,),) in (
        FLEET.repair(wanted),
        nearest_feasible(FLEET.constrain, FLEET.bounds, wanted),
    ):
        assert power[2] >= -20 - 1e-5 and power.sum() >= 30 - 1e-4


def test_the_optimum_and_its_ticks_keep_to_them():
    curves = [Curve(np.array([-60.0, 60]), np.full(2, price)) for price in (10.0, 20, 90, 50)]
    decision, value = best_schedule(FLEET, ScenarioCurves([curves], np.ones(1)), Risk())
    assert value == pytest.approx(-600 - 800 + 1800 + 2500, rel=1e-5)
    assert on_ticks(FLEET.plants[0], decision[0], curves).tolist() == [60, 40, -20, -50]


def test_awards_and_messages_name_the_steps_own_limit():
    full = np.array([[60.0, 40, 0, 0]])
    assert [FLEET.room_mw(full, step, Box(0 * full, 0 * full))[0, 0] for step in (2, 3)] == [
        -20,
        -60,
    ]
    with pytest.raises(InputError, match="Step 3 discharges at more than 20 MW"):
        FLEET.check_schedule(np.array([[60.0, 40, -21, 0]]))
    assert FLEET.channels == [Channel(0, product=None)]
