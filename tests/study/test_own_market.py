from dataclasses import dataclass

import numpy as np
import pytest

import pricemaker
from pricemaker import Battery, InputError, Study
from tests.support import LinearMarket

LOSSLESS = Battery(energy_mwh=1000, charge_efficiency=1, discharge_efficiency=1, final_soe="cyclic")
QUIET = {"workers": 1, "progress": False}
BEST = ((np.array(LinearMarket.base) - 23) ** 2).sum() / 0.8  # marginal revenues all equal 23


@dataclass
class Stepwise(LinearMarket):
    independent_steps = True
    most_mw: float = np.inf

    def respond(self, decision):
        return None if decision[0, 0] > self.most_mw else super().respond(decision)


def test_exact_applies_where_steps_are_independent():
    market = Stepwise()
    result = Study(market=market, battery=LOSSLESS, steps=4).solve(scheme="none", **QUIET)
    assert result.profit == pytest.approx(BEST, rel=1e-5)
    assert list(result.baselines.index) == ["exact", "price_taker", "competitive"]
    # A competitive battery levels the prices at 21.33, but for a step that its rating leaves at 28.
    assert result.baselines.profit["competitive"] == pytest.approx(400, rel=0.02)
    assert market.calls < 60  # all steps share each clearing


def test_a_step_that_does_not_clear_holds_back_no_other():
    study = Study(market=Stepwise(most_mw=7.0), battery=LOSSLESS, steps=4)
    schedule = study.solve(scheme="none", **QUIET).schedule
    assert schedule.charge_mw[:2].tolist() == pytest.approx([7, 36], abs=0.1)


def test_a_coupled_market_gets_the_scheme_and_the_baselines_that_apply():
    study = Study(market=LinearMarket(), battery=LOSSLESS, steps=4, step_minutes=30)
    scheme = pricemaker.Scheme(members=2, epochs=15, market_samples=20, max_clearings=150)
    names = ["exact", "uncoupled", "dc_bilevel", "single_level_ac", "price_taker", "direct_search"]
    result = study.solve(scheme=scheme, baselines=names, baseline={"clearings": 50}, **QUIET)
    assert result.profit == pytest.approx(BEST / 2, rel=0.01)
    assert result.baselines.status.tolist() == ["not applicable"] * 4 + ["verified"] * 2


@pytest.mark.parametrize("fault", ["read-only", "a file"])
def test_a_cache_that_cannot_be_written_costs_only_speed(tmp_path, monkeypatch, fault):
    def refuse(*arguments, **settings):  # a mode of 0o555 would not stop root
        raise PermissionError(13, "Permission denied")

    market, cache = Stepwise(), {"dir": str(tmp_path / "cache")}
    market.fingerprint = "same"
    if fault == "a file":
        (tmp_path / "cache").touch()
    else:
        for name in ("write_atomically", "TemporaryFile"):
            monkeypatch.setattr(f"pricemaker.runtime.store.{name}", refuse)
    study = Study(market=market, battery=LOSSLESS, steps=4)
    result = study.solve(scheme="none", cache=cache, **QUIET)
    assert result.profit == pytest.approx(BEST, rel=1e-5)
    assert "Nothing can be added to the cache" in result.summary["notes"][0]


def test_a_market_that_does_not_fit_is_named():
    class Flat(pricemaker.Follower):
        def respond(self, decision):
            return np.ones(4)

    with pytest.raises(InputError, match=r"shape \(4,\), and the study needs \(1, 4\)"):
        Study(market=Flat(), steps=4).solve(**QUIET)
    with pytest.raises(InputError, match="no prices with the battery idle"):
        Study(market=LinearMarket(ramp=-1), steps=4).solve(**QUIET)
    with pytest.raises(InputError, match="network is not a setting"):
        Study(market=Flat(), network="3_lmbd")
