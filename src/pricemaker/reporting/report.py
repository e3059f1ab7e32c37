"""The report: one HTML file that needs nothing beside it."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined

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


def render_report(result: RunResult, figures: Figures, *, in_folder: bool) -> str:
    """Return the report's HTML, in which names from the user's files are escaped.

    With ``in_folder`` it may link to the CSV files of the run folder.
    """
    environment = Environment(
        loader=PackageLoader("pricemaker.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    environment.filters["cell"] = cell
    return environment.get_template("report.html.jinja").render(
        result=result,
        summary=result.summary,
        money=result.money,
        storage="schedule" in result.tables,
        in_folder=in_folder,
        impact_columns=IMPACT_COLUMNS,
        baseline_columns=baseline_columns(result),
        test_columns=in_money(TEST_COLUMNS, result),
        columns=ITERATION_COLUMNS,
        figures=[(caption, b64encode(image).decode()) for caption, image in figures.values()],
    )
