"""Which baselines exist, and their settings."""

from typing import Final, Literal

from pricemaker.market.kinds import Susceptance
from pricemaker.runtime.settings import Count, Positive, Settings

IGNORING_RIVALS: Final = "ignoring_rivals"
Name = Literal[
    "exact",
    "uncoupled",
    "ignoring_rivals",
    "best_responses",
    "price_taker",
    "competitive",
    "dc_bilevel",
    "single_level_ac",
    "direct_search",
    "gradient",
]


class BaselineSettings(Settings):
    """The ``baseline`` group of settings: the baselines' budgets and options."""

    max_minutes: Positive = 5.0  # for each baseline that hands its problem to a solver
    clearings: Count = 2000  # for direct_search and gradient, and for exact with reserve
    search: Literal["cma", "lq_cma", "cobyqa"] = "cma"  # for direct_search
    tie_rule: Literal["even", "early", "late"] = "even"  # for dc_bilevel
    susceptance: Susceptance | None = None  # for dc_bilevel
