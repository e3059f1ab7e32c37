from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import pricemaker
from pricemaker import Battery, InputError, Response, Scheme, Study
from pricemaker.storage.fleet import Fleet
from tests.support import LinearMarket

LOSSLESS = Battery(energy_mwh=1000, charge_efficiency=1, discharge_efficiency=1, final_soe="cyclic")
FLEET = Fleet([LOSSLESS], 4)
BEST = ((np.array(LinearMarket.base) - 23) ** 2).sum() / 0.8
SMALL = Scheme(members=2, epochs=10)


@dataclass
class Differentiable(LinearMarket):
    def respond_smoothly(self, decision, smoothing, start):
        prices = self.respond(decision)
        cost = ((prices + self.base) / 2 * decision).sum()
        return Response(prices, 0.2 * np.eye(4), cost)


def solve(follower, **changes):
    return pricemaker.solve(FLEET, follower, scheme=SMALL.model_copy(update=changes), workers=1)


def test_a_jacobian_solves_it_in_tens_of_solves_which_are_all_counted():
    market = Differentiable()
    result = solve(market, max_clearings=100)  # with more, the networks would go first
    assert result.profit == result.guided[1] == pytest.approx(BEST, rel=1e-6)
    assert market.calls == result.clearings < 45


@pytest.mark.parametrize("budget", [11, 13, 16])
def test_the_guide_keeps_to_the_budget_and_leaves_room_for_an_iteration(budget):
    market = Differentiable()
    assert len(solve(market, max_clearings=budget).iterations) >= 1
    assert market.calls <= budget + (budget == 11)  # the least leaves no room to clear afresh


def test_unguided_it_is_treated_as_a_plain_follower():
    plain, rich = (
        solve(m(), guided=False, max_clearings=30) for m in (LinearMarket, Differentiable)
    )
    assert plain.trace == rich.trace


def test_a_profit_comes_from_the_real_answer_alone():
    class Flattering(Differentiable):
        def respond_smoothly(self, *arguments):
            answer = super().respond_smoothly(*arguments)
            return replace(answer, outcome=2 * answer.outcome, jacobian=2 * answer.jacobian)

    assert solve(Flattering()).profit == pytest.approx(BEST, rel=1e-6)


@pytest.mark.parametrize("answer", [None, Response(np.full((1, 4), np.nan), np.eye(4))])
def test_sampling_takes_over_if_the_smooth_answers_fail(answer):
    class Failing(LinearMarket):
        def respond_smoothly(self, decision, smoothing, start):
            return answer

    assert solve(Failing(), max_clearings=60).profit == pytest.approx(BEST, rel=0.02)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.ones((1, 4)), "pricemaker.Response"),
        (Response(np.ones((1, 4)), np.ones(4)), r"\(4,\)"),
        (Response(np.ones((1, 4)), np.eye(4), start={}), "array of numbers"),
    ],
)
def test_a_malformed_answer_is_named(answer, message):
    class Wrong(LinearMarket):
        def respond_smoothly(self, decision, smoothing, start):
            return answer

    with pytest.raises(InputError, match=message):
        solve(Wrong())


def test_an_approximation_gives_the_start_and_costs_no_clearing():
    @dataclass
    class Costly(LinearMarket):
        cheap: LinearMarket = field(default_factory=lambda: LinearMarket((11.0, 12.0, 39.0, 30.0)))

        def approximate(self):
            return self.cheap

    market = Costly()
    result = solve(market, max_clearings=50)
    assert market.calls == result.clearings <= 50 < market.cheap.calls
    assert max(profit for count, profit in result.trace if count <= 9) > 0.98 * BEST


def test_a_plain_follower_stops_once_the_gains_have_dried_up():
    result = solve(LinearMarket(), max_clearings=10_000)
    assert result.profit == pytest.approx(BEST, rel=1e-5)
    assert result.clearings < 300


def test_a_study_uses_the_extras_of_its_own_market():
    study = Study(market=Differentiable(), battery=LOSSLESS, steps=4)
    names = ["gradient", "competitive"]
    result = study.solve(scheme=SMALL, baselines=names, workers=1, progress=False)
    assert result.summary["guided"]["profit"] == pytest.approx(BEST, rel=1e-6)
    assert result.baselines.profit.tolist() == pytest.approx([BEST, 400], rel=1e-4)
    assert "upper_bound" not in result.summary  # nothing says that this market is convex
