import pytest

from pricemaker.reporting.run_result import RunResult


@pytest.mark.parametrize(
    ("own", "exact", "error", "announced"),
    [
        (5522.01, 5522.03, None, False),
        (4947.68, 4948.27, None, False),
        (0.0, 0.01, None, False),
        (5500.0, 5522.03, None, True),
        (0.0, 3.0, None, True),
        (5500.0, 5522.03, 12.0, False),
    ],
)
def test_a_baseline_is_announced_only_where_its_lead_matters(own, exact, error, announced):
    summary = {"profit": own, "baselines": {"exact": {"profit": exact, "lead_error": error}}}
    assert RunResult(summary, {}).better_baseline == (("exact", exact) if announced else None)
