from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricemaker
from examples import textbook
from pricemaker import Battery, CustomNet, PriceCnn, RidgeNet, Scheme, Study
from pricemaker.runtime.store import Store
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.cuts import cuts_of
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.proposals import Proposer
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Verified
from pricemaker.scheme.settings import Method
from pricemaker.scheme.structure import Structure
from pricemaker.scheme.trust_region import TrustRegion
from pricemaker.storage.fleet import Fleet
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.network import Scale
from pricemaker.surrogate.ridge import GAINS
from tests import nets
from tests.support import LinearMarket, config_of

LOSSLESS = Battery(charge_efficiency=1, discharge_efficiency=1, initial_soe=0)
QUIET = {"workers": 1, "progress": False, "baselines": []}


@dataclass
class Ramped(pricemaker.Follower):
    """A ramp of over 50 MW brings in a costly unit, so 25 MWh earn the most, 1000 $."""

    calls: int = 0
    stop_at: int = 0

    def respond(self, decision):
        self.calls += 1
        if self.calls == self.stop_at:
            raise KeyboardInterrupt
        return np.array([[10.0, 50.0]]) + (decision[0, 0] - decision[0, 1] > 50) * np.array(
            [19, -19]
        )


def trust_region(oracle, last, scheme):
    method = Method(scheme=scheme).resolved(is_local=True)
    search = TrustRegion(oracle, method, Structure(answers_any=True), Clock(Store()))
    search.history.append(last)
    return search


def test_it_finds_a_price_step_in_tens_of_calls_and_a_stopped_run_keeps_its_best(tmp_path):
    def solve(market, folder):
        study = Study(market=market, battery=LOSSLESS, steps=2)
        return study.solve(
            scheme=Scheme(max_clearings=45, epochs=15), folder=tmp_path / folder, **QUIET
        )

    whole = solve(market := Ramped(), "whole")
    assert 950 < whole.profit <= 1000
    assert market.calls == whole.summary["clearings"] + 2 <= 47  # and with the power 1 % off
    first, *later = whole.iterations["samples"]
    assert first == 8 and set(later) == {0}
    assert not (tmp_path / "whole/best_so_far.csv").exists()

    with pytest.raises(KeyboardInterrupt) as stop:
        solve(Ramped(stop_at=40), "run")
    study = Study(market=Ramped(), battery=LOSSLESS, steps=2)
    so_far = study.evaluate(tmp_path / "run/best_so_far.csv").profit
    trace = whole.summary["trace"]  # the batch that is interrupted has at most 8 calls
    before, by_then = (max(p for calls, p in trace if calls <= most) for most in (32, 39))
    assert before <= so_far == stop.value.best.profit <= by_then
    assert solve(market := Ramped(), "run").summary["trace"] == whole.summary["trace"]
    assert market.calls <= 47 - 32


def test_half_of_the_members_back_off_a_price_step_that_the_centre_has_overshot():
    """Buying over 25 MW raises the price from 10 to 30 $/MWh, and the next step pays 50."""
    fleet = Fleet([LOSSLESS], 2)
    architecture = RidgeNet(units=1).architecture(Shape(1, 1, 2, True))
    parts = {name: np.zeros(shape) for name, shape in architecture.shapes.items()}
    parts["normal"][:], parts["offset"][0], parts["height"][0] = 1, 2.5, 20
    parts["level"][:] = 20, 50
    weights = np.concatenate([part.ravel() / GAINS[name] for name, part in parts.items()])
    scales = (Scale(np.zeros((1, 2)), np.full((1, 2), width)) for width in (10.0, 1.0))
    ensemble = Ensemble(architecture, np.tile(weights, (4, 1)), *scales)
    region = Region(fleet.bounds, np.array([[60.0]]), np.array([[31.0, -31.0]]), radius=0.2)

    found = Proposer(fleet, None, Workspace(), local=True).propose(1, ensemble, region)
    bought = found.decisions[:, 0, 0]
    assert np.all((bought[:2] > 23) & (bought[:2] < 25)) and np.all(found.computed[:2] > 900)
    assert bought[2:] == pytest.approx(43, abs=0.01)  # the edge of the box, which earns 860 $


@given(st.integers(0, 99), st.floats(0.01, 2))
def test_the_way_to_a_decision_ends_there_or_at_the_edge_of_the_box(seed, radius):
    centre, goal = np.random.default_rng(seed).uniform(-60, 60, (2, 2, 3))
    region = replace(Region.whole(Fleet([LOSSLESS] * 2, 3).bounds, centre), radius=radius)
    reached, whole = region.towards(goal), region.distance(goal)
    assert region.distance(reached) == pytest.approx(min(radius, whole))
    assert replace(region, centre=goal).distance(reached) == pytest.approx(max(whole - radius, 0))


def test_it_solves_a_follower_that_is_not_monotone_and_stops_by_itself():
    leader, follower = textbook.problem(intercept=14, unit_cost=2)
    result = pricemaker.solve(leader, follower, scheme=Scheme(members=2, epochs=10), workers=1)
    assert result.profit == pytest.approx(18, rel=1e-4) and result.clearings < 100


@given(st.integers(0, 99))
def test_cuts_part_what_cleared_from_what_did_not(seed):
    fleet = Fleet([Battery()], 4)
    oracle = Oracle(fleet, LinearMarket(ramp=30), Workspace(journal=Store()))
    oracle.label(np.zeros((1, 1, 4)), "")
    region = Region.whole(fleet.bounds, fleet.bounds.centre)
    assert cuts_of(region, oracle) is None
    dataset, cleared = oracle.label(np.random.default_rng(seed).uniform(-30, 30, (40, 1, 4)), "")
    cuts = cuts_of(region, oracle)
    assert (dataset.decisions[:, 0] @ cuts.normals.T <= cuts.limits).all()
    assert (np.array(oracle.lost)[:, 0] @ cuts.normals.T > cuts.limits).any(axis=1).all()
    assert len(oracle.lost) == np.count_nonzero(~cleared) > 0


def test_a_batch_that_is_lost_whole_is_blamed_on_all_that_it_exceeds():
    fleet = Fleet([Battery()], 2)
    oracle, region = (
        Oracle(fleet, LinearMarket((10, 20), ramp=30), Workspace()),
        Region.whole(fleet.bounds, fleet.bounds.centre),
    )

    def limits_after(*schedules):
        oracle.label(np.array(schedules, dtype=float)[:, None], "")
        cuts = cuts_of(region, oracle)
        rows = zip(cuts.normals.tolist(), cuts.limits, strict=True) if cuts else ()
        return {tuple(normal): limit for normal, limit in rows if np.isfinite(limit)}

    assert limits_after([0, 0]) == {}
    assert limits_after([30, -10]) == {(1, -1): 16, (1, 0): 12, (0, -1): 4}
    assert limits_after([0, 0]) == {(1, -1): 16}


@dataclass
class Peaker(pricemaker.Follower):
    """Sales of over 23 MW in all three evening steps stop a unit, which raises the price."""

    rise: float = 25.0

    def respond(self, decision):
        stopped = (decision[0, -3:] < -23).all()
        return 30 + decision / 2 + self.rise * stopped * (np.arange(6) >= 3)


CHARGED = Battery(charge_efficiency=1, discharge_efficiency=1, initial_soe=0.8)


def test_it_looks_past_a_jump_that_needs_several_steps_once_gains_dry_up():
    study = Study(market=Peaker(), battery=CHARGED, steps=6)
    result = study.solve(scheme=Scheme(max_clearings=70), surrogate=RidgeNet(units=0), **QUIET)
    assert 3000 < result.profit <= 3400  # selling evenly, the nearest optimum, earns 1867 $


@pytest.mark.parametrize(
    ("rise", "promised", "radius", "left", "spent"),
    [
        (25, 3, 0.3, 9, [9]),
        (25, 4, 0.3, 9, [0]),  # the gains have not dried up
        (25, 3, 0.04, 9, [0]),  # so small a box promises little anywhere
        (25, 3, 0.3, 8, [0]),
        (0, 3, 0.3, 9, [8, 0]),  # a hop that promises nothing is the last
    ],
)
def test_a_hop_is_made_only_when_it_is_due(rise, promised, radius, left, spent):
    fleet = Fleet([CHARGED], 6)
    oracle = Oracle(fleet, Peaker(rise), Workspace())
    oracle.verify(fleet.repair(np.full((1, 1, 6), -40 / 3)), "")
    region = replace(Region.whole(fleet.bounds, oracle.best.decision), radius=radius)
    profit = oracle.best.profit
    last = SimpleNamespace(profit_before=profit, computed=np.array([profit + promised]))
    search = trust_region(oracle, last, Scheme(max_clearings=oracle.clearings + left))
    search._hop_scales = 1.0, 0.7
    for expected in spent:
        before = oracle.clearings
        search.budget = SimpleNamespace(left=lambda: left)
        search.move(region)
        assert oracle.clearings - before == expected
    assert (oracle.best.profit > 3000) == (spent == [9])


def test_schedules_that_do_not_clear_teach_it_the_edge():
    market, fleet = LinearMarket(base=(10.0, 70.0), ramp=30), Fleet([LOSSLESS], 2)
    result = pricemaker.solve(fleet, market, scheme=Scheme(max_clearings=40, epochs=15), workers=1)
    assert 0.95 * 810 < result.profit <= 810  # from buying and selling 15 MWh


@pytest.mark.parametrize(
    ("radius", "promised", "gained", "expected"),
    [
        (0.1, 10, 6, 0.105),
        (0.1, 10, 4, 0.09),
        (0.1, 0.1, 0.1, 0.09),
        (0.1, -10, 0, 0.085),
        (0.1, 10, 0, 0.085),
        (0.1, 0, 0, 0.04),
        (0.002, 10, 4, 0.5),
        (0.02, 10, 0, None),
    ],
)
def test_the_radius_follows_the_prediction(radius, promised, gained, expected):
    oracle = Oracle(Fleet([Battery()], 2), LinearMarket((10, 20)), Workspace())
    bounds = oracle.leader.bounds
    oracle.verified.append(Verified(bounds.centre, bounds.centre, 100.0 + gained))
    region = replace(Region.whole(bounds, bounds.centre), radius=radius)
    last = SimpleNamespace(profit_before=100.0, computed=np.array([100.0 + promised]))
    moved = trust_region(oracle, last, Scheme()).move(region)
    assert (moved and moved.radius) == pytest.approx(expected)


def test_a_new_round_starts_elsewhere_and_takes_the_old_data_once_its_box_is_small():
    oracle = Oracle(Fleet([LOSSLESS], 2), LinearMarket((10, 20)), Workspace())
    oracle.verify(np.array([[[mw, -mw]] for mw in range(1, 10)], dtype=float), "")
    best = oracle.best
    last = SimpleNamespace(profit_before=0.0, computed=np.array([best.profit]))
    search = trust_region(oracle, last, Scheme())
    whole = search.move(replace(search.whole, centre=best.decision, radius=0.001))
    samples, _ = search.sample(whole, 100, np.random.default_rng(0))
    region, data = search.training_set(whole, samples)
    assert len(samples) == 8 and sorted(data.profits) == sorted(samples.profits)
    assert np.array_equal(region.centre, samples.best().decision)
    assert len(search.training_set(replace(region, radius=0.1), samples)[1]) == 9 + 8


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("scheme.max_clearings=50", RidgeNet()),
        ("surrogate=price_cnn", PriceCnn()),
        ("surrogate.beta=10", PriceCnn(beta=10)),
        ("surrogate.beta=50", PriceCnn()),
        ("surrogate.loss=mse", RidgeNet(loss="mse")),
        ("scheme.local_search=0.5", RidgeNet()),
        ("scheme.patience=4", RidgeNet()),
        ("scheme.rules=trust_region", RidgeNet()),
    ],
)
def test_only_the_surrogates_own_keys_change_the_default_network(override, expected):
    assert config_of(override).method.resolved(True).surrogate == expected
    assert Method().resolved(False).surrogate == PriceCnn()


def test_it_bids_for_a_fleet_and_its_ensemble_opens(tmp_path):
    study = Study(market=LinearMarket(base=(10.0, 30.0)), battery=[LOSSLESS] * 2, steps=2)
    result = study.solve(scheme=Scheme(max_clearings=22, epochs=20), folder=tmp_path, **QUIET)
    assert result.profit == pytest.approx(500, rel=0.01)
    power = np.array([[[25.0, -25.0]] * 2])
    assert pricemaker.load_surrogate(tmp_path).predict(power).mean(axis=0) == pytest.approx(
        LinearMarket(base=(10.0, 30.0)).respond(power), abs=0.5
    )


@given(st.integers(0, 99), st.integers(2, 12), st.integers(1, 30), st.integers(1, 2))
def test_a_smooth_region_limits_the_ramps_of_random_moves_and_of_proposals(
    seed, smooth_steps, steps, batteries
):
    rng, fleet = np.random.default_rng(seed), Fleet([Battery()] * batteries, steps)
    oracle = SimpleNamespace(
        lost=[],
        lost_in_a_row=0,
        labelled=[Dataset(*np.zeros((2, 1, batteries, steps)), np.zeros(1))],
    )
    bounds = fleet.bounds
    region = Region.whole(bounds, rng.uniform(bounds.lower, bounds.upper))
    region = replace(region, radius=0.2, smooth_steps=smooth_steps)
    moves, cuts = region.radius * region.unit * region.noise(rng, 200), cuts_of(region, oracle)
    assert 0.15 < region.distance(region.centre + moves).max() <= 0.2

    def keep_to_the_cuts(moves):
        moved = (region.centre + moves).reshape(len(moves), -1)
        return (moved @ cuts.normals.T <= cuts.limits + 1e-9).all()

    assert keep_to_the_cuts(0.75 * moves)
    assert steps == 1 or not keep_to_the_cuts(1.5 * moves)


@pytest.mark.parametrize(("minutes", "is_smooth"), [(15, True), (60, False)])
def test_quarter_hours_are_searched_with_the_ramps_of_hours(minutes, is_smooth):
    asked = []

    class Watched(LinearMarket):
        def respond(self, decision):
            asked.append(decision)
            return super().respond(decision)

    market, battery = Watched(base=(10.0, 70.0) * 4), Battery(energy_mwh=5000, power_mw=60)
    study = Study(market=market, battery=battery, steps=8, step_minutes=minutes)
    study.solve(scheme=Scheme(max_iterations=1, epochs=5), **QUIET)
    # In a radius of 30 MW, a first sample, a proposal and its random move each add their ramp.
    assert (np.abs(np.diff(asked[:13])).max() <= (2 + 1.5 + 0.6) * 30 / 4) == is_smooth


@pytest.mark.parametrize(
    ("surrogate", "as_expressions"),
    [(PriceCnn(), False), (PriceCnn(channels=(4,)), True), (CustomNet(nets.Revenue), False)],
)
def test_any_network_can_have_the_trust_region(surrogate, as_expressions):
    market, solver = LinearMarket(base=(10.0, 70.0), ramp=30), {"meta_models": as_expressions}
    study = Study(market=market, battery=LOSSLESS, steps=2, solver=solver)
    scheme = Scheme(max_clearings=25, epochs=10, members=2)
    result = study.solve(scheme=scheme, surrogate=surrogate, **QUIET)
    assert result.iterations["samples"].tolist()[:3] == [8, 0, 0]
    assert 0.9 * 810 < result.profit <= 810


@pytest.mark.parametrize(
    ("override", "loss"),
    [("seed=0", "mse"), ("surrogate.loss=huber", "huber"), ("surrogate=price_cnn", "huber")],
)
def test_scenarios_default_to_a_squared_error_and_keep_the_users_loss(override, loss):
    assert config_of(override).method.resolved(True, scenarios=True).surrogate.loss == loss
