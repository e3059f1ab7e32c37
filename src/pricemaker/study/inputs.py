"""From settings to a market and a fleet."""

from dataclasses import dataclass

from pricemaker.events import Listener, Note
from pricemaker.grid.islands import without_stranded_units
from pricemaker.grid.load import load_profile
from pricemaker.grid.sources import load_network
from pricemaker.market.base import Market
from pricemaker.market.case import Case
from pricemaker.market.checks import check_storage_buses
from pricemaker.market.checksums import checksums
from pricemaker.market.external import ExternalMarket
from pricemaker.storage.fleet import Fleet
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.settings import OwnMarket, RunSettings


@dataclass(frozen=True)
class Inputs:
    """``places`` say where each battery stands, and ``notes`` how the files were understood."""

    market: Market
    fleet: Fleet
    title: str
    places: tuple[str, ...]
    checksums: dict[str, str]
    notes: tuple[str, ...] = ()

    def tell(self, listen: Listener) -> None:
        for note in (*self.notes, *self.market.notes):
            listen(Note(note))


def read_inputs(settings: RunSettings) -> Inputs:
    """Reads and checks the files. It clears nothing."""
    kind = settings.market
    if isinstance(kind, OwnMarket):
        own = ExternalMarket(kind.follower, kind.batteries, kind.steps, kind.step_minutes / 60)
        places = tuple(f"battery {b + 1}" for b in range(kind.batteries))
        title, sums = (
            f"Storage on {type(kind.follower).__name__}",
            {"inputs": own.fingerprint or ""},
        )
        return Inputs(own, _fleet(settings, own), title, places, sums)
    assert settings.case is not None
    case = _case(settings.case, kind.units_can_stop)
    market, buses = kind.build(case, settings.solver.build()), case.storage_buses
    return Inputs(
        market,
        _fleet(settings, market),
        f"{case.network.name}, storage at bus {', '.join(map(str, buses))}, {kind.name} market",
        tuple(f"bus {bus}" for bus in buses),
        checksums(case),
        (*case.network.notes, *case.load.notes),
    )


def _case(settings: CaseSettings, units_can_stop: bool) -> Case:
    network = load_network(settings.network).with_ratings_scaled(settings.line_rating_scale)
    if not units_can_stop:
        network = without_stranded_units(network)
    case = Case(network, load_profile(settings.load, network), settings.storage_buses)
    check_storage_buses(case)
    return case


def _fleet(settings: RunSettings, market: Market) -> Fleet:
    fleet = Fleet(settings.batteries, market.steps, market.step_hours)
    fleet.check_reachable()
    return fleet
