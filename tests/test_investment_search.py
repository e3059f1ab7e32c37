"""The search for size and bus, and the finance, on values that are known in closed form."""

from itertools import product
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker.study.investment.finance import appraisal
from pricemaker.study.investment.search import Candidate, SizeSearch, Worth
from pricemaker.study.investment.settings import InvestSettings

LIMITS = 1.0, 500_000.0


def searched(earn, cost, hours=(2,), buses=(None,), start=60.0, limits=LIMITS):
    asked = []

    def value(candidates):
        asked.extend(candidates)
        return [Worth(earn(one) - cost(one), cost(one)) for one in candidates]

    search = SizeSearch(value, hours, buses, limits)
    best = search.run(start)
    assert len(asked) == len(set(asked))
    assert all(limits[0] <= one.power_mw <= limits[1] for one in asked)
    return best, search.found


def by_power(one):
    return one.power_mw


@given(st.floats(0.5, 4.5), st.floats(0, 4))
def test_it_finds_a_smooth_top_at_any_scale(log_top, log_start):
    top = 10**log_top
    best, found = searched(
        lambda one: one.power_mw * (3 - one.power_mw / top), by_power, start=10**log_start
    )
    assert best.power_mw == pytest.approx(top, rel=2e-3)
    assert len(found) <= 20


@given(st.floats(0.5, 4.5), st.floats(1.2, 10))
def test_it_finds_the_edge_of_a_price_step(log_edge, margin):
    edge = 10**log_edge
    best, found = searched(lambda one: margin * min(one.power_mw, edge), by_power)
    assert found[best].npv >= 0.99 * (margin - 1) * edge
    assert len(found) <= 20


@given(st.integers(0, 10**6))
def test_it_nears_a_lattice_with_a_quarter_of_the_values(seed):
    """Each bus has a spread and a depth of its own, and each further hour is worth less."""
    rng, hours = np.random.default_rng(seed), (1, 2, 4, 8)
    spreads, depths, per_hour = rng.uniform(3, 9, 5), rng.uniform(150, 400, 5), rng.uniform(0.1, 1)

    def earn(one):
        return (
            spreads[one.bus]
            * one.hours**0.6
            * -np.expm1(-one.power_mw / depths[one.bus])
            * depths[one.bus]
        )

    def cost(one):
        return one.power_mw * (1 + per_hour * one.hours)

    lattice = [Candidate(*x) for x in product(np.geomspace(10, 1280, 15), hours, range(5))]
    best, found = searched(earn, cost, hours, range(5))
    assert found[best].npv >= 0.99 * max(earn(one) - cost(one) for one in lattice)
    assert len(found) <= len(lattice) / 4


def test_ten_times_the_buses_take_fewer_than_ten_times_the_values():
    def earn(one):
        return (2 + np.sin(one.bus)) * one.power_mw * (2 - one.power_mw / 300)

    few, many = (len(searched(earn, by_power, buses=range(n))[1]) for n in (5, 50))
    assert few < many < 10 * few


def test_a_deep_market_beats_a_bus_that_leads_at_the_first_size():
    def earn(one):
        return (6 * min(one.power_mw, 60), 3 * min(one.power_mw, 1000))[one.bus]

    best, _ = searched(earn, by_power, buses=(0, 1))
    assert (best.bus, best.power_mw) == (1, pytest.approx(1000, rel=0.01))


def test_it_stays_below_the_sizes_that_have_no_value():
    best, _ = searched(lambda one: 3 * one.power_mw if one.power_mw < 40 else -inf, by_power)
    assert 39 < best.power_mw < 40


@pytest.mark.parametrize(("limits", "power_mw"), [((1.0, 70.0), 70), ((130.0, 900.0), 130)])
def test_it_stops_at_a_limit(limits, power_mw):
    best, _ = searched(lambda x: x.power_mw * (3 - x.power_mw / 100), by_power, limits=limits)
    assert best.power_mw == power_mw


def test_if_nothing_pays_the_nearest_to_paying_leads():
    def earn(one):
        return {1: 0.3, 4: 0.8}[one.hours] * one.hours * one.power_mw / (1 + one.power_mw / 50)

    best, _ = searched(earn, lambda one: one.power_mw * one.hours, hours=(1, 4))
    assert best == Candidate(1, 4, None)


@given(st.integers(1, 40), st.floats(0, 0.3), st.floats(30, 3000))
def test_the_figures_agree_with_the_cash_flows(years, rate, a_day):
    terms = {"cost_per_kw": 100, "cost_per_kwh": 50, "fixed_cost_per_kw_year": 4, "years": years}
    daily, weights = a_day * np.array([0.5, 2.5]), np.array([0.75, 0.25])
    own = appraisal(InvestSettings(**terms, discount_rate=rate), Candidate(2, 3, 1), daily, weights)
    net, capital = 365 * a_day - 8000, 500_000

    def present(rate):
        return sum(net / (1 + rate) ** year for year in range(1, years + 1))

    assert own["npv"] == pytest.approx(present(rate) - capital, abs=1e-3)
    assert own["payback_years"] == pytest.approx(capital / net)
    assert own["break_even_cost_per_kwh"] * 6000 == pytest.approx(present(rate))
    assert own["npv_error"] / own["yearly_earnings_error"] == pytest.approx(present(rate) / net)
    if own["irr"] is None:
        assert present(-0.99) < capital
    else:
        assert present(own["irr"]) == pytest.approx(capital)
