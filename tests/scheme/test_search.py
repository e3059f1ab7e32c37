from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import pricemaker
from examples import generator, textbook
from pricemaker.problem import profit
from pricemaker.runtime.store import Store
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Budget, Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import plan_of
from pricemaker.scheme.region import Region
from pricemaker.scheme.sampling import Cleared, Sampler
from pricemaker.scheme.settings import Method
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from tests.support import LinearMarket

FLEET = Fleet([Battery()], 4)
WHOLE = Region.whole(FLEET.bounds, np.zeros((1, 4)))
QUICK = pricemaker.Scheme(members=2, epochs=15, max_clearings=60)


def solve(leader, follower, scheme=QUICK, **more):
    return pricemaker.solve(leader, follower, scheme=scheme, workers=1, **more)


def test_the_textbook_problem_reaches_its_closed_form():
    result = solve(*textbook.problem(intercept=14, unit_cost=2))
    assert result.decision.item() == pytest.approx(6, abs=0.05)
    assert result.profit == pytest.approx(18, rel=1e-4)


def test_the_strategic_generator_beats_every_flat_offer():
    leader, auction = generator.problem()
    result = solve(leader, auction)
    flat = [np.full((1, 6), offer) for offer in np.arange(15.0, 60, 2)]
    assert result.profit > max(profit(leader, x, auction.respond(x)) for x in flat) + 100
    assert np.abs(np.diff(result.decision)).max() <= generator.OFFER_STEP + 1e-6


def test_the_answer_is_verified_within_budget_and_repeatable():
    market = LinearMarket()
    result = solve(FLEET, market, seed=3)
    assert market.calls == result.clearings <= 60
    assert FLEET.is_feasible(result.decision)
    assert result.profit == profit(FLEET, result.decision, market.respond(result.decision))
    assert result.trace[-1][1] == result.profit == result.profit_before_local_search
    assert (solve(FLEET, market, seed=3).decision == result.decision).all()
    assert (solve(FLEET, market, seed=4).decision != result.decision).any()


def test_a_plan_s_second_search_knows_nothing_of_its_first():
    method = Method(scheme=QUICK.model_copy(update={"max_iterations": 1}))
    plan = plan_of(FLEET, LinearMarket(), method)
    first, second = (
        plan.run(Oracle(FLEET, LinearMarket(), Workspace()), Clock(Store())) for _ in range(2)
    )
    assert (first.profit, first.clearings) == (second.profit, second.clearings)


def test_samples_that_do_not_clear_are_counted_and_never_returned():
    market = LinearMarket(ramp=4.0)  # hardly any uniform sample clears
    result = solve(FLEET, market, QUICK.model_copy(update={"max_clearings": 150}))
    assert result.iterations[0].lost_samples > 0
    assert result.iterations[0].samples == 8
    assert market.respond(result.decision) is not None
    assert result.profit > 500


def test_a_follower_that_never_responds_is_reported():
    with pytest.raises(pricemaker.PricemakerError, match="had an outcome"):
        solve(FLEET, LinearMarket(ramp=-1.0))


@pytest.mark.parametrize("design", [pricemaker.PaperCnn(channels=(8,) * 6), pricemaker.Mlp()])
def test_the_papers_rules(design):
    scheme = pricemaker.Scheme(
        rules="paper", market_samples=300, members=3, epochs=15, gamma=2, max_iterations=4
    )
    result = solve(FLEET, LinearMarket(), scheme, surrogate=design)
    history = result.iterations
    assert history[0].radius == 60
    for before, after in pairwise(history):
        sigma = before.decisions.std(axis=0, ddof=1).max()
        assert after.radius == pytest.approx(min(before.radius, 2 * sigma))
        assert np.abs(after.decisions - before.best.decision).max() <= after.radius + 1e-3
    profits = [iteration.best.profit for iteration in history]
    assert (np.diff(profits[:-1]) > 0).all()
    assert len(history) == 4 or profits[-1] <= profits[-2]
    assert result.profit == max(profits)


def test_a_trend_spares_the_network_the_linear_part():
    class Flat(pricemaker.Follower):
        def respond(self, decision):
            return np.array([[20.0, 10, 50, 40]])

    def error(detrend):
        sizes = {"market_samples": 300, "members": 2, "epochs": 3, "max_iterations": 1}
        scheme = pricemaker.Scheme(rules="paper", **sizes)
        design = pricemaker.PaperCnn(channels=(8,) * 6, detrend=detrend)
        (found,) = solve(FLEET, Flat(), scheme, surrogate=design).iterations
        return np.abs(found.computed - found.actual).max()

    assert error(detrend=True) < 1e-3
    assert error(detrend=False) > 10


def test_samples_fill_the_box_widened_by_epsilon():
    sampler = Sampler(Cleared(), 2000, 0.1)
    oracle = Oracle(FLEET, LinearMarket(), Workspace())
    region = replace(WHOLE, centre=np.array([[0.0, 55, -55, 20]]), radius=0.25)
    samples, lost = sampler.draw(oracle, region, np.inf, np.random.default_rng(0))
    assert (len(samples), lost) == (2000, 0)
    assert samples.decisions.min(axis=0)[0] == pytest.approx([-16.5, 38.5, -66, 3.5], abs=0.1)
    assert samples.decisions.max(axis=0)[0] == pytest.approx([16.5, 66, -38.5, 36.5], abs=0.1)


def test_a_budget_in_minutes_follows_the_pace(tmp_path):
    journal = Store(tmp_path)
    journal.save("clock", {"seconds": [10.0, 20.0, 61.0]})  # readings to replay
    oracle = Oracle(FLEET, LinearMarket(), Workspace())
    budget = Budget(pricemaker.Scheme(max_minutes=1), oracle, Clock(journal))
    oracle.clearings = 50
    assert budget.left() == pytest.approx(200)
    assert budget.left() < 0


def test_clearings_are_cached_by_fingerprint_and_decisions(tmp_path):
    workspace, days = Workspace(cache=Store(tmp_path)), np.ones((3, 1, 4))
    calls = []
    for fingerprint, decisions in (
        ("a", days),
        ("a", days),
        ("b", days),
        ("a", -days),
        (None, days),
    ):
        market = LinearMarket()
        market.fingerprint = fingerprint
        Oracle(FLEET, market, workspace).label(decisions, "")
        calls.append(market.calls)
    assert calls == [3, 0, 3, 3, 3]
