"""The report: one HTML file that needs nothing beside it."""

from base64 import b64encode
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pricemaker.runs.console import ITERATION_COLUMNS, cell
from pricemaker.runs.figures import Figures
from pricemaker.runs.record import Record, iteration_row


def render_report(record: Record, summary: dict[str, Any], figures: Figures) -> str:
    """Everything is escaped, so names from the user's files stay text."""
    environment = Environment(
        loader=PackageLoader("pricemaker.runs", "."), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["cell"] = cell
    return environment.get_template("report.html.jinja").render(
        record=record,
        summary=summary,
        columns=ITERATION_COLUMNS,
        iterations=[iteration_row(iteration) for iteration in record.iterations],
        figures=[(caption, b64encode(image).decode()) for caption, image in figures.values()],
    )
