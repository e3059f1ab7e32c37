"""The report: one HTML file that needs nothing beside it."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined

from pricemaker.runs.console import IMPACT_COLUMNS, ITERATION_COLUMNS, cell, rival_columns
from pricemaker.runs.content import Content
from pricemaker.runs.figures import Figures


def render_report(content: Content, figures: Figures, *, in_folder: bool) -> str:
    """Everything is escaped, so names from the user's files stay text."""
    environment = Environment(
        loader=PackageLoader("pricemaker.runs", "."), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["cell"] = cell
    return environment.get_template("report.html.jinja").render(
        content=content,
        summary=content.summary,
        storage="schedule" in content.tables,
        in_folder=in_folder,
        impact_columns=IMPACT_COLUMNS,
        rival_columns=rival_columns(content),
        columns=ITERATION_COLUMNS,
        figures=[(caption, b64encode(image).decode()) for caption, image in figures.values()],
    )
