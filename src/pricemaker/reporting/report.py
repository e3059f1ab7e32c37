"""The report: one HTML file that needs nothing beside it."""

from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pricemaker.reporting import investment
from pricemaker.reporting.console import (
    IMPACT_COLUMNS,
    ITERATION_COLUMNS,
    TEST_COLUMNS,
    baseline_columns,
    cell,
    in_money,
)
from pricemaker.reporting.figures.schedule import Figures
from pricemaker.reporting.run_result import RunResult
from pricemaker.reporting.wording import answer_of, plain, reserve_outcome, spoken

_OF_THE_METHOD = {
    "learning_curves",
    "held_out",
    "clearings",
    "iterations",
    "ensemble",
    "predictions",
    "price_errors",
}


def render(template: str, **values: Any) -> str:
    """Fill in a template of this package. Text from the user's files is escaped."""
    environment = Environment(
        loader=PackageLoader("pricemaker.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    environment.filters |= {"cell": cell, "plain": plain, "spoken": spoken}
    return environment.get_template(template).render(**values)


def render_report(result: RunResult, figures: Figures, *, in_folder: bool) -> str:
    """Return a run's report. With ``in_folder`` it may link to the CSV files of the run folder."""
    shown = {
        name: (caption, b64encode(image).decode()) for name, (caption, image) in figures.items()
    }
    common = {
        "title": result.summary["title"],
        "result": result,
        "summary": result.summary,
        "money": result.money,
        "in_folder": in_folder,
        "figures": [one for name, one in shown.items() if name not in _OF_THE_METHOD],
    }
    if result.is_investment:  # its assumptions follow its figures
        own = {"answer": investment.verdict(result), "assumptions": None, "words": investment}
        return render("investment.html.jinja", **common | own)
    has_schedule = "schedule" in result.tables
    return render(
        "report.html.jinja",
        **common,
        answer=answer_of(result) if has_schedule else None,
        reserve_outcome=reserve_outcome(result) if "reserves" in result.summary else None,
        assumptions=result.summary.get("assumptions"),
        storage=has_schedule,
        impact_columns=IMPACT_COLUMNS,
        baseline_columns=baseline_columns(result),
        test_columns=in_money(TEST_COLUMNS, result),
        columns=ITERATION_COLUMNS,
        method_figures=[one for name, one in shown.items() if name in _OF_THE_METHOD],
    )
