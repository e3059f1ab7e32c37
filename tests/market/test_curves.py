from dataclasses import replace

import numpy as np
import pytest

from pricemaker.market.curves.tracing import trace_curves
from pricemaker.runtime.store import Store
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from tests.support import hourly, two_buses, unit

RATINGS = Fleet([Battery()], 2).bounds
STEPPED = two_buses(unit(pmax=111.3), unit(pmax=30, cost=(0, 50)))


def curves_of(market, workspace=None):
    return trace_curves(market, RATINGS, 0.1, 5e-5, workspace or Workspace())


def test_curves_agree_with_real_clearings():
    market = hourly("5_pjm", 2, [0.6, 0.95])
    curves, days = curves_of(market), np.random.default_rng(0).uniform(-60, 60, (40, 1, 2))
    errors = days * (curves.outcomes(days) - [market.respond(day) for day in days])
    assert np.abs(errors).max() <= curves.resolutions[0].revenue
    assert curves.errors.size == 12


def test_a_price_step_and_the_edge_of_the_range_are_located():
    curves = curves_of(hourly(STEPPED, 2, [1.0, 1.0]))
    ((curve,),) = curves.curves
    assert curve(np.array([11.29, 11.31])) == pytest.approx([10, 50], abs=0.01)
    assert curve.clearing_range() == pytest.approx((-66, 41.3), abs=0.14)
    assert replace(curves, without_spikes=True).domain.upper == pytest.approx(11.3, abs=0.01)
    assert np.isnan(curve(np.array([45.0, -70.0]))).all()


def test_cached_curves_are_reused_but_never_for_another_market(tmp_path):
    workspace = Workspace(cache=Store(tmp_path))
    first = curves_of(hourly(STEPPED, 2, [1.0, 1.0]), workspace)
    same = hourly(STEPPED, 2, [1.0, 1.0])
    same.clear_level = None  # would raise if it were called
    assert (curves_of(same, workspace).curves[0][0].power_mw == first.curves[0][0].power_mw).all()
    dearer = replace(STEPPED, generators=(unit(pmax=111.3, cost=(0, 11)), STEPPED.generators[1]))
    assert curves_of(hourly(dearer, 2, [1.0, 1.0]), workspace).curves[0][0](0) == pytest.approx(11)
    other = [hourly(STEPPED, 1, [1.0, 1.0]), hourly(STEPPED, 2, [1.0, 0.9]), same]
    assert len({market.fingerprint for market in other}) == 3
