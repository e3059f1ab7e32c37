"""The ``rivals`` group of settings: other storage in the market, and how it behaves."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pricemaker.runtime.settings import Checked, Each, Fraction, NonNegative
from pricemaker.storage.battery import Battery, Efficiency

_LIKE_THE_BATTERY = "charge_efficiency", "discharge_efficiency", "initial_soe", "final_soe"
_MOST_OWNERS = 200


class _Rivals(Checked):
    """What both kinds have. ``power_mw`` and ``energy_mwh`` are totals, without our battery.

    The ``owners`` share them equally. On a grid they stand at ``storage_bus``, by default the
    battery's. Their efficiencies and their first and last states default to the battery's.
    """

    section = "rivals"

    power_mw: NonNegative | None = None
    energy_mwh: NonNegative | None = None
    owners: Annotated[int, Field(ge=1, le=_MOST_OWNERS)] = 1
    storage_bus: Each[Annotated[int | str, Field(union_mode="left_to_right")]] | None = None
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    initial_soe: Fraction | None = None
    final_soe: Fraction | Literal["free", "cyclic"] | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.power_mw is None or self.energy_mwh is None:
            raise ValueError("Rivals need a size. Set rivals.power_mw and rivals.energy_mwh")
        if bool(self.power_mw) != bool(self.energy_mwh):
            raise ValueError("Only one of rivals.power_mw and rivals.energy_mwh is 0. Correct it")
        return self

    @property
    @abstractmethod
    def behaviour(self) -> str:
        """How the rivals act, as a sentence for the user."""

    @property
    def buses(self) -> tuple[int | str, ...]:
        """The buses that the user has named."""
        own = self.storage_bus
        return () if own is None else tuple(own) if isinstance(own, list) else (own,)

    def battery_like(self, ours: Battery) -> Battery:
        """Return all of the rivals as one battery, with ``ours`` for the keys that are not set."""
        usual = dict(ours) | {"initial_soe": ours.start_mwh / ours.energy_mwh}
        own: dict[str, Any] = {
            k: usual[k] if (x := getattr(self, k)) is None else x for k in _LIKE_THE_BATTERY
        }
        return Battery(**own, **self.model_dump(include={"power_mw", "energy_mwh"}))


class CompetitiveRivals(_Rivals):
    """``rivals=competitive``: storage that replans around the bid, for the market's least cost.

    Several buses share it equally. It sells a ``reserve_share`` of its power in each reserve
    auction.
    """

    name: Literal["competitive"] = "competitive"
    reserve_share: Fraction | None = None

    @property
    def behaviour(self) -> str:
        share = self.reserve_share
        reserve = f" It sells {share or 0:.0%} of its power as reserve, at any price." * bool(share)
        return "It knows the day, and replans around the bid for the market's least cost." + reserve


class StrategicRivals(_Rivals):
    """``rivals=strategic``: owners who each bid for their own profit, as our battery does."""

    name: Literal["strategic"] = "strategic"

    @property
    def behaviour(self) -> str:
        who = "Its owner bids" if self.owners == 1 else f"Its {self.owners} owners each bid"
        return f"{who} for the most profit, given the others' schedules."


Rivals = Annotated[CompetitiveRivals | StrategicRivals, Field(discriminator="name")]
