"""Figures from Vlah, Šepetanc and Pandžić (arXiv:2207.05825), Tables I to VI. For display only."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Published:
    """The paper's figures for one case. Profits are in $."""

    profit_by_iteration: tuple[float, ...]  # the better of the best member and the mean
    radius_mw: tuple[float, ...]
    stage_seconds: tuple[float, float, float]  # an iteration's dataset, training and meta-models
    single_level_ac: float | None
    dc_bilevel: float


PUBLISHED = {
    "3_lmbd": Published(
        (2016.2954, 2016.8395, 2016.8414, 2016.8416, 2016.8505, 2016.8452),
        (60, 6.18, 3.19, 1.29, 1.29, 1.29),
        (471, 5118, 462),
        2016.8762,
        1986.4979,
    ),
    "57_ieee": Published(
        (1564.1351, 1564.6218, 1564.9676, 1564.9433),
        (60, 32.65, 21.23, 18.76),
        (1774, 5129, 702),
        1565.2053,
        1431.5387,
    ),
    "73_ieee_rts": Published(
        (5512.4143, 5512.6547, 5512.7558, 5512.1032),
        (60, 48.94, 34.65, 34.65),
        (3644, 5125, 240),
        None,
        4927.1127,
    ),
    "300_ieee": Published((1397.0175, 1397.0172), (60, 23.02), (28256, 5245, 120), None, 1199.9745),
}
FIRST_ITERATION = {  # the actual profit of the mean and of the best member, and the best computed
    "3_lmbd": (2016.0583, 2016.2954, 2011.5968),
    "73_ieee_rts": (5503.2526, 5512.4143, 5525.5078),
}
