"""The settings of a whole run, ``RunSettings``, and the smaller groups that only a run uses.

These are ``bid``, ``backtest``, ``parallel`` and ``cache``, and the description of a user's own
market.
"""

from collections.abc import Callable
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from pricemaker.baselines.settings import BaselineSettings, Name
from pricemaker.forecast.settings import ForecastSettings
from pricemaker.market.kinds import MarketSettings, market_settings
from pricemaker.market.kinds.dc import DcMarket
from pricemaker.optim.solvers.settings import SolverSettings
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_BACKTEST_DAYS, MAX_SEGMENTS, MAX_STEPS
from pricemaker.runtime.settings import (
    FROM_PYTHON,
    Checked,
    Count,
    NonNegative,
    Positive,
    Settings,
    TableInput,
    Workers,
    absolute_path,
    is_pandas,
)
from pricemaker.scenarios.settings import Errors, HistoryErrors
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.storage.battery import Battery, Site, one_for_each
from pricemaker.study.case_settings import AnyCase, CaseSettings, ExchangeSettings
from pricemaker.study.reserve_settings import AuctionReserves, Reserves
from pricemaker.study.rival_settings import CompetitiveRivals, Rivals
from pricemaker.surrogate.settings import AutoSurrogate, Callbacks, Design, Optimizer, Trainer


class BidSettings(Checked):
    """The ``bid`` group: whether to bid a self-schedule or offers.

    ``segments`` is the most segments that offers may have on each side, buy or sell, of a step.
    ``excess_cost_per_mwh`` is what it costs on an exchange, on top of the price, to trade back a
    MWh that is awarded and cannot be delivered. None means the range of that day's prices.
    """

    section = "bid"
    name: Literal["schedule", "offers"] = "schedule"
    segments: Annotated[int, Field(ge=1, le=MAX_SEGMENTS)] = MAX_SEGMENTS
    excess_cost_per_mwh: NonNegative | None = None


class BacktestSettings(Checked):
    """The ``backtest`` group: which days to bid for. With ``days`` None there is no backtest.

    A *spell* is ``days`` consecutive days from one of the ``starts``. Each bid is planned
    ``look_ahead_hours`` past the end of its day, but not past the end of its spell. On an exchange,
    the network is trained again every ``retrain_days``.
    """

    section = "backtest"
    days: Annotated[int, Field(ge=1, le=MAX_BACKTEST_DAYS)] | None = None
    starts: tuple[str, ...] = ()
    look_ahead_hours: Annotated[int, Field(ge=0, le=144)] = 0
    retrain_days: Count = 61

    @field_validator("starts", mode="before")
    @classmethod
    def _as_sorted_text(cls, value: Any) -> Any:
        given = value if isinstance(value, list | tuple) else [value]
        return sorted(day_of(day, "backtest.starts").isoformat() for day in given)

    @model_validator(mode="after")
    def _check_spells(self) -> Self:
        if self.starts and self.days is None:
            raise InputError("backtest.starts needs the length of a spell. Set backtest.days.")
        if self.look_ahead_hours and self.days is None:
            raise InputError("backtest.look_ahead_hours needs a backtest. Set backtest.days.")
        if len(self.starts) * (self.days or 0) > MAX_BACKTEST_DAYS:
            raise InputError(f"A backtest has at most {MAX_BACKTEST_DAYS} days. Shorten it.")
        for first, second in pairwise(map(date.fromisoformat, self.starts)):
            if (second - first).days < (self.days or 0):
                raise InputError(
                    f"The spells from {first} and {second} overlap. "
                    "Lower backtest.days, or move one of backtest.starts."
                )
        return self

    def spells(self, day: str | None) -> list[list[date]]:
        """Return the days of each spell. Without ``starts`` there is one spell, from ``day``."""
        if not (self.starts or day):
            raise InputError("A backtest needs its first day. Set case.day.")
        firsts = (day_of(first, "case.day") for first in self.starts or [day])
        return [[first + timedelta(n) for n in range(self.days or 0)] for first in firsts]


def day_of(value: Any, key: str) -> date:
    """Return a date or its ISO text as a date. ``key`` names the setting in the error message."""
    text = value.strftime("%Y-%m-%d") if hasattr(value, "strftime") else str(value)
    try:
        if (day := date.fromisoformat(text)).year < 9000:  # so that adding days cannot overflow
            return day
    except ValueError:
        pass
    raise InputError(f"{key} holds {text!r:.40}, which is not a day. Write it as 2024-01-31.")


ARITHMETIC = "precision", "gradient_clip_val", "gradient_clip_algorithm"  # of the trainer's keys


def is_placement(key: str) -> bool:
    """Tell whether a dotted key or a group only says where a run works or logs."""
    group, _, rest = key.partition(".")
    return group in ("resume", "parallel", "cache", "logger", "trainer") and rest not in ARITHMETIC


NEEDS_GRID = (
    "Scenarios, offers and backtests need an exchange or one of the built-in markets. "
    "Leave out uncertainty, bid and backtest"
)


class OwnMarket(Checked):
    """A user's ``Follower`` in place of a case and its market."""

    name: str = FROM_PYTHON
    follower: Any = Field(exclude=True)
    batteries: Count
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)]
    step_minutes: Count

    @property
    def independent_steps(self) -> bool:
        return bool(getattr(self.follower, "independent_steps", False))


class ProgramSettings(OwnMarket):
    """``market=program``: the horizon, and the arguments of a ``ProgramMarket``. It has no case."""

    section = "market"
    name: Literal["program"] = "program"
    follower: None = Field(default=None, exclude=True)
    command: list[str | int | float] | str
    max_minutes: Positive = 60.0
    infeasible_status: int | None = None
    fingerprint: str | None = None


class ExchangeAuction(Settings):
    """The market that ``case=exchange`` brings with it, which has no settings."""

    independent_steps: ClassVar[bool] = True
    name: Literal["exchange"] = "exchange"


class ParallelSettings(Settings):
    """The ``parallel`` group: local worker processes, or a Ray cluster at ``address``."""

    backend: Literal["local", "ray"] = "local"
    workers: Workers | None = None
    address: str = "auto"


class CacheSettings(Settings):
    """The ``cache`` group: whether market results are kept between runs, and in which folder."""

    enabled: bool = True
    dir: str | None = None


class RunSettings(Checked):
    """All the settings of one run, checked singly and in combination.

    The defaults are those of ``conf/``. A new key needs a default, so that older run folders
    resume.
    """

    case: AnyCase | None
    storage: dict[str, Any]
    site: dict[str, Any] = Field(default_factory=dict)
    market: SerializeAsAny[MarketSettings] | SerializeAsAny[OwnMarket] | ExchangeAuction
    uncertainty: Annotated[Errors, Field(discriminator="name")] | None = None
    reserves: Reserves | None = None
    rivals: Rivals | None = None
    bid: BidSettings = Field(default_factory=BidSettings)
    backtest: BacktestSettings = Field(default_factory=BacktestSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    surrogate: Design = Field(default_factory=AutoSurrogate)
    optimizer: Optimizer = Field(default_factory=Optimizer)
    scheme: Scheme | None = Field(default_factory=Scheme)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    trainer: Trainer = Field(default_factory=Trainer)
    callbacks: Callbacks = Field(default_factory=dict)
    parallel: ParallelSettings = Field(default_factory=ParallelSettings)
    cache: CacheSettings = Field(default_factory=CacheSettings)
    stage: Literal["search", "dataset", "fit"] = "search"
    dataset: TableInput = None
    seed: Annotated[int, Field(ge=0)] = 0
    labels: Literal["auto", "curves", "market"] = "auto"
    curve_tolerance: Annotated[float, Field(ge=1e-7, le=0.1)] = 5e-5
    solver_seeds: Annotated[int, Field(ge=0, le=100)] = 3
    baselines: tuple[Name, ...] | None = None
    baseline: BaselineSettings = Field(default_factory=BaselineSettings, validate_default=True)

    @field_validator("market", mode="before")
    @classmethod
    def _by_name(cls, value: Any, info: ValidationInfo) -> Any:
        value = {"name": value} if isinstance(value, str) else value
        if isinstance(info.data.get("case"), ExchangeSettings):
            name = value.get("name") if isinstance(value, dict) else getattr(value, "name", None)
            if name not in ("ac", "exchange"):  # the first is the default
                raise InputError(f"An exchange brings its own market. Leave out market={name}.")
            return ExchangeAuction()
        if isinstance(value, dict):
            value = (ProgramSettings if value.get("name") == "program" else market_settings)(
                **value
            )
        return value.completed(_is_folder(info)) if isinstance(value, MarketSettings) else value

    @field_validator("uncertainty", "reserves", "rivals", "bid", "forecast", mode="before")
    @classmethod
    def _as_group(cls, value: Any) -> Any:
        value = {"name": value} if isinstance(value, str) else value
        return None if isinstance(value, dict) and value == {"name": "none"} else value

    @field_validator("reserves", mode="before")
    @classmethod
    def _of_the_case_s_kind(cls, value: Any, info: ValidationInfo) -> Any:
        """A dictionary without a name is of the one kind that the case can have."""
        name = "auction" if isinstance(info.data.get("case"), ExchangeSettings) else "case"
        return {"name": name} | value if isinstance(value, dict) else value

    @field_validator("rivals")
    @classmethod
    def _none_of_no_size(cls, value: Rivals | None) -> Rivals | None:
        """So that a sweep over their size can begin at 0."""
        return value if value and value.power_mw else None

    @field_validator("baseline")
    @classmethod
    def _with_susceptance(cls, value: BaselineSettings, info: ValidationInfo) -> BaselineSettings:
        own = DcMarket(susceptance=value.susceptance).completed(_is_folder(info))
        return value.model_copy(update={"susceptance": own.susceptance})

    @field_validator("storage")
    @classmethod
    def _with_defaults(cls, value: dict[str, Any]) -> dict[str, Any]:
        return Battery().model_dump() | value

    @field_validator("site")
    @classmethod
    def _without_unset(cls, value: dict[str, Any]) -> dict[str, Any]:
        return {key: own for key, own in value.items() if own is not None}

    @field_validator("storage", "site")
    @classmethod
    def _with_absolute_paths(cls, value: dict[str, Any]) -> dict[str, Any]:
        return _mapped(value, lambda key, x: absolute_path(x) if key in _PATHS else x)

    @field_serializer("storage", "site")
    def _without_pandas(self, value: dict[str, Any]) -> dict[str, Any]:
        return _mapped(value, lambda _, x: FROM_PYTHON if is_pandas(x) else x)

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        plants = list(zip(self.batteries, self.sites, strict=True))
        separable = len(plants) == 1 and self.market.independent_steps and not self.rivals
        if self.labels == "curves" and not separable:
            raise ValueError("labels=curves needs one battery and market=ac or dc. Use labels=auto")
        if self.scheme is None and self.baselines == () and not self.is_stochastic:
            raise ValueError("scheme=none leaves nothing to run here. Choose a scheme")
        if self.is_stochastic and isinstance(self.market, OwnMarket):
            raise ValueError(NEEDS_GRID)
        if self.exchange:
            self._check_exchange()
        elif self.bid.excess_cost_per_mwh is not None:
            raise ValueError(
                "Only an exchange awards more than the battery can deliver. Leave out "
                "bid.excess_cost_per_mwh"
            )
        self._check_reserves()
        self._check_rivals()
        if self.forecast != ForecastSettings() and not self.bids_from_curves:
            raise ValueError(
                "forecast is for a bid from an exchange's earlier days. Leave it out, or set "
                "case=exchange uncertainty=history"
            )
        if self.stage != "search" and self.forecast.name != "network":
            raise ValueError(f"stage={self.stage} is for a network. Set forecast=network")
        learns_days = self.bids_from_curves and not self.backtest.days
        if self.stage == "fit" and self.dataset is None and not learns_days:
            raise ValueError("stage=fit needs its samples. Set dataset=FILE, as from stage=dataset")
        if self.stage != "fit" and self.dataset is not None:
            raise ValueError("Only stage=fit reads a dataset. Set that, or leave dataset out")
        if self.stage != "search" and self.scheme is None:
            raise ValueError(f"stage={self.stage} takes its sizes from a scheme. Choose one")
        if self.stage != "search" and self.is_stochastic and not learns_days:
            raise ValueError(
                f"stage={self.stage} works on a known day. Leave out uncertainty, bid and backtest"
            )
        return self

    def _check_reserves(self) -> None:
        if self.reserves is None:
            return
        if self.auction and not self.exchange:
            raise ValueError(
                "reserves=auction goes with case=exchange. On a grid or your own market, set "
                "reserves=case"
            )
        if self.exchange and not self.auction:
            raise ValueError("An exchange clears only energy. Set reserves=auction")
        if not self.auction and (self.bid.name == "offers" or self.backtest.days):
            raise ValueError(
                "With reserves=case the bid is a schedule for one horizon. Leave out bid=offers "
                "and backtest, or reserves"
            )
        if self.labels == "curves" and not self.auction:
            raise ValueError("No one price curve describes a step with reserve. Use labels=auto")
        if self.has_award and self.backtest.days:
            raise ValueError("A backtest clears its own offers. Leave out reserves.award")
        if self.auction and self.stage != "search":
            raise ValueError(f"stage={self.stage} is for energy prices. Leave out reserves")

    def _check_rivals(self) -> None:
        if (rivals := self.rivals) is None:
            return
        if isinstance(self.market, OwnMarket):
            raise ValueError(
                "Your own market cannot take rivals, as it shows only the prices for the battery. "
                "Put them into your simulator, and leave out rivals"
            )
        if self.exchange and rivals.buses:
            raise ValueError("An exchange has no buses. Leave out rivals.storage_bus")
        if self.exchange and self.exchange.is_price_taker and not self.auction:
            raise ValueError(
                "Rivals cannot move prices that have no slope. Set case.price_slope or "
                "case.price_impact above 0, or leave out rivals"
            )
        if not isinstance(rivals, CompetitiveRivals):
            if self.is_stochastic or self.reserves or self.stage != "search":
                raise ValueError(
                    "rivals=strategic is for a schedule of energy on a known day. Leave out "
                    "uncertainty, bid, backtest, reserves and stage, or set rivals=competitive"
                )
        elif bool(self.auction) != (rivals.reserve_share is not None):
            raise ValueError(
                "rivals.reserve_share, the share of their power that they sell as reserve, goes "
                "with reserves=auction. Set both or neither"
            )

    def _check_exchange(self) -> None:
        errors = self.uncertainty
        if errors is not None and (
            not isinstance(errors, HistoryErrors) or errors.file is not None
        ):
            raise ValueError(
                "An exchange's scenarios come from its earlier curves. Set uncertainty=history "
                "without a file, and give any forecasts of your own as case.forecasts"
            )
        if (self.reserves or self.rivals) and self.backtest.look_ahead_hours:
            raise ValueError(
                "Reserve auctions and rivals settle each day alone, so no plan can look past "
                "midnight. Leave out backtest.look_ahead_hours, and set storage.final_soe"
            )
        if self.rivals and self.bids_from_curves and self.stage != "search":
            raise ValueError(f"stage={self.stage} is for the curves alone. Leave out rivals")
        if self.bids_from_curves and self.exchange and self.exchange.days != 1:
            raise ValueError("A bid from earlier days is for one day. Leave case.days at 1")

    @property
    def exchange(self) -> ExchangeSettings | None:
        """The case, if it is an exchange."""
        return self.case if isinstance(self.case, ExchangeSettings) else None

    @property
    def auction(self) -> AuctionReserves | None:
        """The ``reserves``, if they are sold in auctions."""
        return self.reserves if isinstance(self.reserves, AuctionReserves) else None

    @property
    def energy_rivals(self) -> CompetitiveRivals | None:
        """The ``rivals``, if they are competitive and can move the price of energy."""
        rivals, is_flat = self.rivals, self.exchange and self.exchange.is_price_taker
        if is_flat or not isinstance(rivals, CompetitiveRivals) or rivals.reserve_share == 1:
            return None
        return rivals

    @property
    def has_award(self) -> bool:
        """Whether the user has given the reserve that was won."""
        return self.auction is not None and self.auction.award is not None

    @property
    def grid_case(self) -> CaseSettings:
        """The case, in a run that is known to be on a grid."""
        assert isinstance(self.case, CaseSettings)
        return self.case

    @property
    def bids_from_curves(self) -> bool:
        """Whether the bids are made from an exchange's earlier days."""
        return bool(self.exchange and (self.uncertainty or self.backtest.days))

    @property
    def is_stochastic(self) -> bool:
        """Whether the run has scenarios, offers or a backtest, and not just one known day."""
        return bool(self.uncertainty or self.bid.name == "offers" or self.backtest.days)

    @property
    def batteries(self) -> list[Battery]:
        return one_for_each(Battery, self.storage, self._battery_count)

    @property
    def sites(self) -> list[Site]:
        """What shares each battery's connection."""
        return one_for_each(Site, self.site, self._battery_count)

    @property
    def _battery_count(self) -> int:
        if isinstance(self.market, OwnMarket):
            return self.market.batteries
        if self.case is None:
            raise ValueError("The configuration lacks case. Set it")
        return 1 if isinstance(self.case, ExchangeSettings) else len(self.case.storage_buses)

    @property
    def method(self) -> Method | None:
        """The settings that Algorithm 1 needs, or None with ``scheme=none``."""
        if self.scheme is None:
            return None
        return Method(**{key: getattr(self, key) for key in Method.model_fields})


_PATHS = "limits", "initial_from", "generation"


def _mapped(group: dict[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Apply ``change`` to each key and value of a group, and to each battery's value in a list."""
    return {
        key: [change(key, x) for x in value] if isinstance(value, list) else change(key, value)
        for key, value in group.items()
    }


def _is_folder(info: ValidationInfo) -> bool:
    case = info.data.get("case")
    return isinstance(case, CaseSettings) and case.is_folder
