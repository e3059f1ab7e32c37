import re
from dataclasses import replace

import numpy as np
import pytest

from pricemaker.grid.model import Branch, Bus, Grid
from pricemaker.io.matpower.library import load_grid
from pricemaker.market.case import storage_buses_of
from pricemaker.market.commitment.market import CommitmentMarket
from pricemaker.market.commitment.model import CommitmentRules
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.ramping import RampingMarket
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import InlinePool
from tests.support import IPOPT, case_of, hourly, two_buses, unit


def feeder(r, x, qd_mvar, *units, b=0.0):
    buses = Bus(1, is_reference=True), Bus(2, pd_mw=100, qd_mvar=qd_mvar)
    return Grid("feeder", 100, buses, (Branch(1, 2, r, x, b),), units or (unit(vm_set_point=1.0),))


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (two_buses(unit(pmax=90)), r"Step 2 .*too little capacity, 90 MW for a load of 100 MW"),
        (two_buses(unit(pmin=70)), r"Step 1 .*minimum output, 70 MW, is above the load of 50 MW"),
        (
            two_buses(unit(pmax=101), rating_mva=80),
            r"Step 2 .*rating .* from bus 1 to bus 2 .*100 against 80 MVA.*factor of 1.26",
        ),
        (two_buses(unit(), va_diff_max_rad=0.01), r"Step 2 .*angle limit of the branch .*ANGMAX"),
        (
            feeder(0.1, 0.2, 60),
            r"Step 2 .*lower voltage limit at bus 2 .*0.8175 against 0.9 .*0.618",
        ),
        (
            feeder(0.05, 0.1, 0, unit(pmax=102)),
            r"Step 2 .*capacity of the unit at bus 1 .*104.\d against 102 MW",
        ),
        (
            feeder(0, 0.01, 60, replace(unit(), qmax_mvar=40)),
            r"Step 2 .*reactive power limit .*61.\d+ against 40 MVAr",
        ),
        (feeder(0, 0.3, 0, b=1.5), r"Step 1 .*voltage limit at bus"),
    ],
)
def test_a_step_that_cannot_clear_is_named_with_its_cause(network, message):
    with pytest.raises(InputError, match=message) as error:
        hourly(network, 2, [0.5, 1.0]).prepare(InlinePool())
    assert ("line_rating_scale" in str(error.value)) == ("rating" in message)


def test_the_advised_rating_clears():
    network = load_grid("5_pjm").with_ratings_scaled(0.2)
    with pytest.raises(InputError, match="factor of") as error:
        hourly(network, 2, [0.7]).prepare(InlinePool())
    factor = float(re.search(r"factor of ([0-9.]+)", str(error.value))[1])
    assert hourly(network.with_ratings_scaled(factor), 2, [0.7]).respond(np.zeros((1, 1))).size


def test_ramps_that_are_too_tight_are_named():
    market = RampingMarket(case_of(two_buses(unit()), 2, [0.5, 0.5, 1.0]), AcFlow(), IPOPT, 0.1)
    with pytest.raises(InputError, match=r"Step 3 .*50 against 20 MW.*ramp_fraction"):
        market.prepare(InlinePool())


@pytest.mark.parametrize(
    ("rules", "advice"),
    [
        (CommitmentRules(2, 1), "Lower market.min_up_hours and"),
        (CommitmentRules(1, 1, 0.9), r"Lower market.reserve_fraction\."),
    ],
)
def test_the_commitment_rule_that_cannot_be_met_is_named(rules, advice):
    case = case_of(two_buses(unit(pmax=50), unit(pmin=60)), 2, [0.3, 1.0, 0.3])
    with pytest.raises(InputError, match=advice):
        CommitmentMarket(case, AcFlow(), IPOPT, rules).prepare(InlinePool())


def test_an_unknown_bus_gets_suggestions():
    with pytest.raises(InputError, match=r"no bus 9 .*such as 1, 2"):
        storage_buses_of(two_buses(unit()), [9])


def test_too_large_a_coupled_market_is_refused():
    case = case_of("500_goc", 1, step_minutes=15, days=7)
    with pytest.raises(InputError, match="500 buses × 672 steps"):
        RampingMarket(case, AcFlow(), IPOPT, 0.2)
