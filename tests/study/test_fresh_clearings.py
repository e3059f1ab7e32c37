"""A profit on a market that we cannot see into holds, even if the market changes or misbehaves."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from pricemaker import (
    Battery,
    Box,
    Follower,
    InputError,
    Leader,
    Scheme,
    SolverError,
    Study,
    load_result,
    solve,
)
from tests.support import notes_of

EMPTY = Battery(
    energy_mwh=40, power_mw=40, charge_efficiency=1, discharge_efficiency=1, initial_soe=0
)
QUIET = {"workers": 1, "progress": False}
SMALL = {"scheme": Scheme(max_clearings=30, members=2, epochs=5), "baselines": [], **QUIET}
BEST = 40 * (70 - 30) - 2 * 0.2 * 40**2  # 40 MW are bought at 38 $/MWh, and sold at 62


@dataclass
class TwoHours(Follower):
    """``fault`` maps the call's number, the decision and the true prices to the answer."""

    base: tuple = (30.0, 70.0)
    fault: object = None
    independent_steps: bool = False
    fingerprint: str | None = None
    calls: list = field(default_factory=list)

    def respond(self, decision):
        self.calls.append(decision)
        prices = np.array(self.base) + 0.2 * decision
        return self.fault(len(self.calls), decision, prices) if self.fault else prices


def study_of(market):
    return Study(market=market, battery=EMPTY, steps=2)


def true_profit(result, base=(30.0, 70.0)):
    return study_of(TwoHours(base)).evaluate(result.schedule).profit


def test_a_market_that_repeats_itself_costs_one_more_clearing_even_from_the_cache():
    market = TwoHours(fingerprint="same")
    study_of(market).solve(**SMALL)
    market.calls.clear()
    result = study_of(market).solve(**SMALL)
    assert (result.summary["fresh_clearings"], result.standard_error) == (1, None)
    assert len(market.calls) == 4  # idle, afresh, and with the power 1 % lower and higher
    assert result.profit == pytest.approx(BEST, rel=0.01) and not result.summary["notes"]


def test_a_market_that_changed_before_the_run_was_resumed_gives_its_new_profit(tmp_path):
    study_of(TwoHours()).solve(folder=tmp_path, **SMALL | {"baselines": ["price_taker"]})
    (tmp_path / "result.json").unlink()
    study = study_of(TwoHours(base=(30.0, 55.0)))
    result = study.solve(folder=tmp_path, **SMALL | {"baselines": ["price_taker"]})
    assert result.profit == pytest.approx(true_profit(result, (30.0, 55.0))) and result.profit > 0
    assert result.baselines.profit["price_taker"] == pytest.approx(40 * 25 - 640)
    assert result.prices.without_battery.tolist() == [30, 55]
    assert "The market has changed" in notes_of(result)


@pytest.mark.parametrize("scheme", [SMALL["scheme"], "none"])
def test_cached_answers_that_would_now_lose_money_leave_the_battery_idle(scheme):
    study = study_of(market := TwoHours(fingerprint="stale", independent_steps=scheme == "none"))
    settings = SMALL | {"scheme": scheme, "baselines": ["exact", "price_taker"]}
    assert study.solve(**settings).profit == pytest.approx(BEST, rel=0.01)
    market.base = (70.0, 30.0)
    assert study.solve(**settings).profit == 0


@pytest.mark.parametrize("scheme", [SMALL["scheme"], "none"])
def test_a_noisy_market_gives_the_mean_of_fresh_clearings(tmp_path, scheme):
    rng = np.random.default_rng(1)
    market = TwoHours(fault=lambda n, mw, prices: prices + rng.normal(0, 3, 2))
    settings = SMALL | {"scheme": scheme, "baselines": ["price_taker"]}
    result = study_of(market).solve(folder=tmp_path, **settings)
    assert "do not repeat" in notes_of(result) and result.summary["fresh_clearings"] == 10
    assert 20 < result.standard_error < 100  # 3 × 40 × √2 / √10 is 54
    assert abs(result.profit - true_profit(result)) < 3 * result.standard_error
    schedule = result.schedule
    assert result.profit == pytest.approx(
        (schedule.discharge_mw - schedule.charge_mw) @ schedule.price
    )
    assert load_result(tmp_path).standard_error == result.standard_error


@pytest.mark.parametrize(("price", "note"), [(1e30, "gave 1e+30"), (1e6, "gave a wrong answer")])
def test_one_absurd_price_does_not_become_the_answer(price, note):
    spiked = []

    def once(number, power_mw, prices):
        if number > 12 and power_mw[0, 1] < -1 and not spiked:
            spiked.append(number)
            prices[0, 1] = price
        return prices

    result = study_of(TwoHours(fault=once)).solve(**SMALL)
    assert note in notes_of(result)
    assert result.profit == pytest.approx(true_profit(result)) and result.profit > 0.9 * BEST


@pytest.mark.parametrize("independent_steps", [False, True])
def test_nan_is_a_failure_that_is_named_and_never_stored(independent_steps):
    market = TwoHours(independent_steps=independent_steps, fingerprint="flaky")
    market.fault = lambda n, mw, prices: prices * (np.nan if mw[0, 0] > 25 else 1)
    settings = SMALL | {"scheme": Scheme(max_clearings=60, members=2, epochs=5)}
    result = study_of(market).solve(**settings)
    assert "left out. TwoHours gave nan in step 1" in notes_of(result)
    assert result.profit <= 25 * 40 - 0.4 * 25**2
    market.fault = None
    assert study_of(market).solve(**settings).profit == pytest.approx(BEST, rel=0.01)


@pytest.mark.parametrize("independent_steps", [False, True])
@pytest.mark.parametrize("last_call", [1, 14])
def test_a_market_that_dies_stops_the_run_which_can_be_resumed(
    tmp_path, last_call, independent_steps
):
    market = TwoHours(independent_steps=independent_steps)
    market.fault = lambda n, mw, prices: prices * (np.nan if n > last_call else 1)
    with pytest.raises(SolverError, match=r"gave nan.*resume the run"):
        study_of(market).solve(folder=tmp_path, **SMALL)
    market.fault = None
    result = study_of(market).solve(folder=tmp_path, **SMALL)
    assert result.profit == pytest.approx(BEST, rel=0.02)


@pytest.mark.parametrize(("budget", "share_of_best"), [(14, 0.8), (30, 0.97)])
def test_the_budget_covers_the_calls_that_trace_price_curves(budget, share_of_best):
    def stepped(number, power_mw, prices):
        return prices + 25 * (power_mw > 31)

    market = TwoHours(fault=stepped, independent_steps=True)
    scheme = Scheme(max_clearings=budget, members=2, epochs=20)
    result = study_of(market).solve(scheme=scheme, **QUIET)
    # Beyond the budget lie two clearings with the power 1 % off, and the baselines'.
    assert len(market.calls) <= budget + 2 + 5 and result.summary["clearings"] <= budget
    assert "The budget allows" in notes_of(result)
    assert result.profit >= share_of_best * (31 * 40 - 0.4 * 31**2)


def test_a_budget_that_leaves_no_room_for_curves_is_refused():
    with pytest.raises(InputError, match=r"max_clearings=6 allows no iteration.*at least"):
        study_of(TwoHours(independent_steps=True)).solve(scheme=Scheme(max_clearings=6), **QUIET)


def test_the_search_starts_elsewhere_if_resting_has_no_outcome():
    class Seller(Leader):
        bounds = Box(np.zeros((1, 2)), np.full((1, 2), 12.0))

        def revenue(self, decision, outcome):
            return (decision * outcome).sum(axis=(-2, -1))

    class Tender(Follower):
        def respond(self, decision):
            return 22 - decision * [1, 2] if decision[0, 0] >= 10 else None

    result = solve(Seller(), Tender(), scheme=Scheme(max_clearings=70), workers=1)
    assert result.profit == pytest.approx(11**2 + 11**2 / 2, rel=0.01)
