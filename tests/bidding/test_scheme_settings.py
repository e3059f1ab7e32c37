"""Each setting of the scheme does the same on a known day as under uncertainty."""

import pytest

from pricemaker import GivenScenarios, Scheme
from tests.support import BASELINES_ALONE as ALONE
from tests.support import load_scenarios, sloped_study

FRESH = 1  # The answer is cleared once more after the last iteration.
SMALL = {"samples": 60, "market_samples": 10, "members": 2, "epochs": 3, "max_clearings": 200}


@pytest.fixture(params=["known day", "scenarios"])
def solve(request, tmp_path):
    table = load_scenarios({"a": [1, 1.2, 1, 1], "b": [1, 1.6, 0.8, 1]})
    errors = GivenScenarios(file=table, foresight_clearings=0)
    uncertainty = {"uncertainty": errors} if request.param == "scenarios" else {}
    study = sloped_study(tmp_path, load=(0.5, 1.5, 1, 1), battery={"initial_soe": 0}, **uncertainty)

    def solve(labels="market", **settings):
        scheme = Scheme(**SMALL | {"max_iterations": 2, "local_search": 0} | settings)
        return study.solve(**ALONE | {"scheme": scheme, "baselines": [], "labels": labels})

    return solve


@pytest.mark.parametrize("labels", ["market", "curves"])
def test_gamma_sets_how_fast_the_box_shrinks(solve, labels):
    def radii(gamma):
        return solve(labels, rules="paper", gamma=gamma).iterations.radius.to_numpy()

    narrow, wide = radii(1e-4), radii(2e-4)
    assert narrow[0] == wide[0] > wide[1] == pytest.approx(2 * narrow[1])


def test_the_papers_rules_verify_every_member(solve):
    result = solve(rules="paper", local_search=0.5, max_iterations=1)
    assert result.iterations.best_actual_profit.notna().all()
    assert result.iterations.samples.tolist() == [10]
    assert result.summary["clearings"] == result.iterations.clearings.iloc[-1] + FRESH


def test_the_key_of_the_local_search_is_accepted_and_changes_nothing(solve):
    without, result = solve(max_iterations=1), solve(local_search=0.5, max_iterations=1)
    assert len(result.iterations) == 1 and result.profit == without.profit
    assert result.summary["clearings"] == result.iterations.clearings.iloc[-1] + FRESH
    assert "scheme.local_search." in " ".join(result.summary["notes"])
