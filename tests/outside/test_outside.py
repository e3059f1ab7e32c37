"""A market, a surrogate and a file format that the package does not know, each in one module."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from pricemaker import Battery, GivenScenarios, InputError, Scheme, Study, load_surrogate
from pricemaker.io.exchanges import reader
from tests.outside.exchange_format import TITLES, Signed
from tests.outside.market import ByReactance, Copper
from tests.outside.surrogate import Lines
from tests.support import BASELINES_ALONE, load_scenarios, sloped_case, sloped_study

LOSSLESS = Battery(charge_efficiency=1, discharge_efficiency=1, initial_soe=0)
QUIET = {"workers": 1, "progress": False, "baselines": []}
LOWER = load_scenarios({"lower": [1, 0.9]})
ERRORS = GivenScenarios(file=LOWER, test_file=LOWER, foresight_clearings=0)
# Prices move by 0.2 $/MWh for each MW, so a spread of s $/MWh between the steps earns s² / 1.6.
BEST, BEST_IF_LOWER = 20**2 / 1.6, 17**2 / 1.6


def study_on(folder, market, **settings):
    case = {"network": sloped_case(folder), "storage_bus": 2, "load_profile": [0.5, 1.5]}
    return Study(**case, market=market, battery=LOSSLESS, **settings)


def test_a_market_on_the_grid_models_takes_offers_and_scenarios(tmp_path):
    study = study_on(tmp_path, ByReactance(), uncertainty=ERRORS)
    assert study.solve(bid="offers", **BASELINES_ALONE).profit == pytest.approx(
        BEST_IF_LOWER, rel=0.02
    )


def test_a_market_of_prices_alone_takes_a_schedule(tmp_path):
    scheme = Scheme(max_clearings=25, members=2, epochs=15)
    result = study_on(tmp_path, Copper()).solve(scheme=scheme, **QUIET)
    assert result.profit == pytest.approx(BEST, rel=0.01)
    assert result.summary["plan"] == ["trust_region"]


def test_it_refuses_offers_and_scenarios_by_name(tmp_path):
    with pytest.raises(InputError, match=r"market=copper takes no offers\. Leave out bid=offers"):
        study_on(tmp_path, Copper()).solve(bid="offers", **QUIET)
    with pytest.raises(InputError, match="market=copper cannot be cleared in scenarios"):
        study_on(tmp_path, Copper(), uncertainty=ERRORS).solve(**QUIET)


@pytest.mark.parametrize("labels", ["curves", "market"])
def test_a_surrogate_with_weighted_labels_bids_offers_for_scenarios(tmp_path, labels):
    study = sloped_study(tmp_path, battery={"initial_soe": 0}, uncertainty=ERRORS)
    scheme = Scheme(samples=100, members=2, epochs=30, max_iterations=3, max_clearings=200)
    settings = {"surrogate": Lines(), "optimizer": {"lr": 0.1}, "labels": labels}
    result = study.solve(bid="offers", scheme=scheme, **settings, **QUIET)
    assert result.summary["fitted_profit"] == pytest.approx(BEST_IF_LOWER, rel=0.02)
    assert result.summary["network"] == "lines" and len(result.offers)


def test_weights_on_labels_go_with_batches_and_validation(tmp_path):
    class Kinked:
        independent_steps = True

        def respond(self, decision):  # a line through the purchases misses the sales by far
            return np.array([[20.0, 40.0]]) + 0.2 * np.abs(decision)

    study = Study(market=Kinked(), battery=LOSSLESS, steps=2)
    scheme = Scheme(samples=200, members=2, epochs=40, batch_size=16, max_iterations=1)
    settings = {"surrogate": Lines(only_purchases=True), "optimizer": {"lr": 0.05}}
    study.solve(scheme=scheme, folder=tmp_path, **settings, **QUIET)
    prices = load_surrogate(tmp_path).predict(np.array([[[50.0, -50.0]]])).mean(axis=0)
    assert prices.ravel() == pytest.approx([30, 30], abs=0.5)  # the second is really 50
    losses = pd.read_csv(tmp_path / "losses.csv")
    assert losses.validation_loss.notna().all() and losses.validation_loss.min() < 0.01


def test_a_format_is_read_once_it_is_listed_and_bids_offers_for_scenarios(tmp_path, monkeypatch):
    first, usual = date(2025, 3, 3).toordinal(), {3: 10, 18: 90}
    rows = [
        (day, hour, price, mw)
        for day in range(first, first + 12)
        for hour in range(24)
        for price, mw in ((usual.get(hour, 50), -2000), (3000, 1000))
    ]
    pd.DataFrame(rows, columns=TITLES).to_csv(file := tmp_path / "orders.csv", index=False)
    battery = Battery(**LOSSLESS.model_dump() | {"energy_mwh": 50, "power_mw": 50})
    with pytest.raises(InputError, match="lieferung"):
        Study(curves=file, battery=battery)
    monkeypatch.setattr(reader, "FORMATS", [Signed(), *reader.FORMATS])
    study = Study(curves=file, battery=battery, day="2025-03-14", uncertainty="history")
    result = study.solve(bid="offers", forecast="recent_days", **QUIET)
    assert (result.profit, result.summary["currency"]) == (pytest.approx(4000), "CHF")
    assert result.summary["plan"] == ["recent_days", "dynamic_programming", "offers"]
