"""A plan follows from what the market offers, and only the settings that name it change it."""

import numpy as np
import pytest

import pricemaker
from pricemaker import Battery, InputError, PriceCnn, Scheme, Study
from pricemaker.forecast.settings import ForecastSettings
from pricemaker.runtime.events import Note
from pricemaker.runtime.settings import flatten
from pricemaker.runtime.workspace import Workspace
from pricemaker.study.inputs import read_inputs
from pricemaker.study.pipeline import task_of
from pricemaker.study.workspace import completed
from tests.support import SHORT, LinearMarket, config_of, raw_config, run_here

RAMPS = *SHORT, "market=dc_ramping", "market.ramp_fraction=1"
AROUND_A_GUIDE = "warm_up", "trust_region", "guide", "trust_region"
STUDIES = {
    "curves": ((*SHORT, "market=dc"), ("shrinking_box",), "price_cnn"),
    "fleet": (
        (*SHORT, "market=dc", "case.storage_bus=[2,3]"),
        ("warm_up", "trust_region"),
        "ridge_net",
    ),
    "ramps": (RAMPS, AROUND_A_GUIDE, "ridge_net"),
    "commitment": (
        ("case=4_commitment", "market=unit_commitment", "market.pricing=dc"),
        ("warm_up", "guide", "trust_region"),
        "ridge_net",
    ),
    "scenarios": (
        (*RAMPS, "uncertainty=normal", "uncertainty.test_scenarios=2", "bid=offers"),
        (*AROUND_A_GUIDE, "scenario_guide", "scenario_trust_region", "offers"),
        "ridge_net",
    ),
    "tomorrow": (
        ("case=exchange", "uncertainty=history"),
        ("forecast", "dynamic_programming"),
        "forecast_cnn",
    ),
}
NAME_THE_PLAN = {"scheme.rules", "scheme.guided", "surrogate.name", "optimizer.name"}
OF_A_CNN = {
    "surrogate.channels": "[8]",
    "surrogate.kernel": 5,
    "surrogate.activation": "gelu",
    "surrogate.beta": 10,
}
OTHERS = {
    "scheme.samples": 100,
    "scheme.market_samples": 20,
    "scheme.members": 3,
    "scheme.epochs": 5,
    "scheme.batch_size": 8,
    "scheme.validation_fraction": 0.3,
    "scheme.epsilon": 0.2,
    "scheme.gamma": 2,
    "scheme.patience": 4,
    "scheme.max_iterations": 2,
    "scheme.max_clearings": 100,
    "scheme.max_minutes": 5,
    "scheme.local_search": 0.5,
    "surrogate.loss": "mse",
    "optimizer.lr": 0.1,
    "optimizer.weight_decay": 0.1,
    "optimizer.betas": "[0.5,0.5]",
    "optimizer.flat_fraction": 0.5,
    "optimizer.scheduler_interval": "step",
    "seed": 1,
    "curve_tolerance": 0.01,
    "trainer.precision": 64,
}


def test_every_key_of_the_method_is_tried():
    groups = {key: raw_config()[key] for key in ("scheme", "surrogate", "optimizer")}
    untried = flatten(groups).keys() - OTHERS.keys() - OF_A_CNN.keys() - NAME_THE_PLAN
    assert untried == {"optimizer.scheduler._target_"}


@pytest.mark.parametrize(("overrides", "phases", "network"), STUDIES.values(), ids=STUDIES)
def test_no_setting_changes_the_plan_unless_it_names_it(overrides, phases, network):
    inputs = read_inputs(config_of(*overrides))
    for key, value in (OTHERS | OF_A_CNN).items():
        plan = task_of(config_of(*overrides, f"{key}={value}"), inputs, Workspace()).plan
        asks_for_a_cnn = key in OF_A_CNN and network == "ridge_net"
        assert (plan.phases, plan.network) == (phases, "price_cnn" if asks_for_a_cnn else network)


@pytest.mark.parametrize(
    ("override", "phases"),
    [
        ("scheme.rules=paper", ("shrinking_box",)),
        ("scheme.rules=trust_region", AROUND_A_GUIDE),
        ("scheme.guided=false", ("warm_up", "trust_region")),
        ("surrogate=paper_cnn", AROUND_A_GUIDE),
        ("scheme=none", ("baselines",)),
        ("stage=dataset", ("dataset",)),
    ],
)
def test_the_settings_that_name_the_plan(override, phases):
    assert task_of(config_of(*RAMPS, override), None, Workspace()).plan.phases == phases


def test_a_key_that_the_plan_does_not_use_gets_a_note():
    events = []
    keys = "scheme.local_search=0.5", "scheme.market_samples=20", "scheme.patience=4"
    task_of(config_of(*RAMPS, *keys), None, Workspace(listen=events.append))
    note = "This plan has no use for scheme.market_samples, scheme.local_search."
    assert [event.text for event in events if isinstance(event, Note)][-1] == note


def test_an_exchanges_known_day_is_exact_and_says_so(tmp_path, capsys):
    result = run_here(tmp_path, "case=exchange", "baselines=[price_taker]", "logger=none")
    assert (result["plan"], result["method"], result["iterations"]) == (["baselines"], "exact", 0)
    assert result["profit"] >= result["baselines"]["price_taker"]["profit"]
    assert "Plan: baselines." in capsys.readouterr().out


@pytest.mark.parametrize("asked", ["scheme=fast", "surrogate=price_cnn", "experiment=paper_cpu"])
def test_an_exchange_gets_the_scheme_on_request(asked):
    settings = config_of("case=exchange", asked)
    assert completed(settings, {asked.split("=")[0]}, None).scheme is not None


@pytest.mark.parametrize(
    ("override", "decay", "members"),
    [
        ("surrogate.activation=gelu", 2, 4),
        ("optimizer.lr=0.003", 2, 4),
        ("optimizer.weight_decay=0.5", 0.5, 4),
        ("forecast.weight_decay=0", 0, 4),
        ("scheme.members=6", 2, 6),
        ("forecast.members=5", 2, 5),
    ],
)
def test_a_key_of_the_forecast_changes_only_what_it_names(override, decay, members):
    settings = config_of("case=exchange", "uncertainty=history", override)
    method = settings.forecast.method(settings.method)
    assert (method.surrogate.name, len(method.surrogate.channels)) == ("forecast_cnn", 5)
    assert (method.optimizer.weight_decay, method.scheme.members) == (decay, members)
    assert ForecastSettings(name="recent_days").method(settings.method) is None


def test_the_forecasts_keys_are_refused_where_nothing_is_forecast():
    with pytest.raises(InputError, match="forecast is for a bid from an exchange's earlier days"):
        config_of("forecast.members=2")


def test_a_studys_leader_and_follower_serve_ones_own_search_from_a_start():
    study = Study(network="3_lmbd", storage_bus=3, load_profile=[0.6, 0.9], market="dc")
    leader, follower, start = study.leader, study.follower, np.array([[10.0, -40.0]])
    profit = leader.revenue(start, follower.respond(start)) - leader.cost(start)
    assert profit == pytest.approx(study.evaluate(start).profit)
    scheme = Scheme(max_iterations=1, epochs=2, members=2)
    result = pricemaker.solve(leader, follower, scheme=scheme, start=start, workers=1)
    assert result.trace[0] == (1, pytest.approx(profit)) and result.profit >= profit


@pytest.mark.parametrize("start", [[1, 2, 3], [[np.nan, 0]], "idle"])
def test_an_unfit_start_is_refused(start):
    study = Study(market=LinearMarket((10, 20)), battery=Battery(), steps=2)
    with pytest.raises(InputError, match=r"start must be finite numbers of the shape \(1, 2\)"):
        pricemaker.solve(study.leader, study.follower, surrogate=PriceCnn(), start=start)
