"""A backtest's bids are for their own day and state of energy, however far ahead they are made."""

from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import Battery
from pricemaker.runtime.pool import InlinePool, in_order
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.fleet import Fleet
from pricemaker.study.backtest import ahead
from pricemaker.study.backtest.day import players_of
from tests.support import config_of

SETTINGS = config_of()
FLEET = Fleet([Battery(initial_soe=0, final_soe=0)], 24)


class EagerPool(InlinePool):
    """It starts tasks long before their results are asked for, as worker processes do."""

    def map(self, function, tasks, *, gpus=0):
        return in_order((function(*task) for task in tasks), lambda result: result, 1)


def day_and_states(settings, known, fleets):
    return known.day, {own.batteries[0].start_mwh for own in fleets.values()}


@pytest.mark.parametrize("pool", [InlinePool(), EagerPool()], ids=["inline", "eager"])
@given(st.lists(st.sampled_from([0.0, 30.0, None]), max_size=30))
def test_each_day_gets_the_bids_for_its_own_state(pool, states_mwh):
    """A state of None stands for a day that a resumed run has stored already."""
    days = [date(2024, 1, 1) + timedelta(n) for n in range(len(states_mwh))]
    calendar = SimpleNamespace(
        days=days,
        bids_ahead=True,
        read=lambda day, _: SimpleNamespace(day=day, inputs=SimpleNamespace(fleet=FLEET)),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ahead, "make_bids", day_and_states)
        bids = ahead.BidsAhead(SETTINGS, calendar, Workspace(pool))
        for day, mwh in zip(days, states_mwh, strict=True):
            assert bids.known(day).day == day
            if mwh is not None:
                fleets = dict.fromkeys(players_of(SETTINGS), FLEET.starting_from(np.array([mwh])))
                assert bids.bids(day, fleets) == (day, {mwh})
