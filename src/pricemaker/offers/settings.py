"""The choices of ``bid=``."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.limits import MAX_SEGMENTS
from pricemaker.settings import Checked


class BidSettings(Checked):
    """``segments`` is the most for each side of a step."""

    section = "bid"
    name: Literal["schedule", "offers"] = "schedule"
    segments: Annotated[int, Field(ge=1, le=MAX_SEGMENTS)] = MAX_SEGMENTS
