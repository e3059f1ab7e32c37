import pytest

from pricemaker.errors import InputError
from pricemaker.market.ac import AcFlow
from pricemaker.market.commitment import CommitmentMarket
from pricemaker.market.commitment_model import CommitmentRules
from pricemaker.market.diagnosis import check_storage_buses
from pricemaker.market.ramping import RampingMarket
from pricemaker.parallel.pool import InlinePool
from tests.support import IPOPT, case_of, hourly, two_buses, unit


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (two_buses(unit(pmax=90)), r"Step 2 .*too little capacity, 90 MW for a load of 100 MW"),
        (two_buses(unit(pmin=70)), r"Step 1 .*minimum output, 70 MW, is above the load of 50 MW"),
        (two_buses(unit(), rating_mva=80), r"Step 2 .*line, voltage or reactive limits"),
    ],
)
def test_a_step_that_cannot_clear_is_named_with_its_cause(network, message):
    with pytest.raises(InputError, match=message):
        hourly(network, 2, [0.5, 1.0]).prepare(InlinePool())


def test_ramps_that_are_too_tight_are_named():
    market = RampingMarket(case_of(two_buses(unit()), 2, [0.5, 0.5, 1.0]), AcFlow(), IPOPT, 0.1)
    with pytest.raises(InputError, match=r"Step 3 .*50 MW.*ramp_fraction"):
        market.prepare(InlinePool())


def test_minimum_times_that_cannot_be_met_are_named():
    case = case_of(two_buses(unit(pmax=50), unit(pmin=60)), 2, [0.3, 1.0, 0.3])
    with pytest.raises(InputError, match="min_up_hours"):
        CommitmentMarket(case, AcFlow(), IPOPT, CommitmentRules(2, 1)).prepare(InlinePool())


def test_an_unknown_bus_gets_suggestions():
    with pytest.raises(InputError, match=r"no bus 9 .*such as 1, 2"):
        check_storage_buses(case_of(two_buses(unit()), 9))


def test_too_large_a_coupled_market_is_refused():
    case = case_of("500_goc", 1, step_minutes=15, days=7)
    with pytest.raises(InputError, match="500 buses × 672 steps"):
        RampingMarket(case, AcFlow(), IPOPT, 0.2)
