"""``Study``: solve, evaluate or backtest a battery's bid from Python, or choose its size."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing, nullcontext
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pricemaker.market.kinds import MarketSettings
from pricemaker.problem import Follower, Leader
from pricemaker.reporting.console import Console
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.study_result import StudyResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import ignore
from pricemaker.runtime.pool import InlinePool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.settings import Errors
from pricemaker.scheme.settings import Scheme
from pricemaker.storage.battery import Battery
from pricemaker.study.case_settings import BUNDLED_SYSTEM
from pricemaker.study.inputs import read_inputs
from pricemaker.study.investment.settings import InvestSettings, StudySettings
from pricemaker.study.investment.task import study_task
from pricemaker.study.pipeline import evaluate
from pricemaker.study.run import run
from pricemaker.study.settings import BidSettings, OwnMarket, RunSettings
from pricemaker.study.workspace import claim, completed, open_cache, open_workers

# What ``case=rts_gmlc`` sets.
_BUNDLED_CASE = {
    "storage_bus": 313,
    "day": "2020-07-12",
    "commitment": "relaxed",
    "price_cap": 1000,
    "price_floor": -150,
}
_BUNDLED_BATTERY = Battery(
    energy_mwh=150, power_mw=50, charge_efficiency=0.922, discharge_efficiency=0.922
)


class Study:
    """A battery, or a fleet, in a market: solve for its bid, evaluate one, or run a backtest.

    Making a study reads and checks the input files, and clears nothing. Solving does not change it.
    A mistake in the input raises ``InputError``.

    Args:
        battery: A ``Battery``, or a list with one for each storage bus. Default None, which means
            ``Battery()`` of 100 MWh and 60 MW, or 150 MWh and 50 MW on ``network="rts_gmlc"``.
        site: A dictionary with keys of the ``site`` group: ``generation``, a path or a DataFrame of
            the MW that wind or sun could give behind the battery's meter, and that connection's
            ``export_mw`` and ``import_mw``. Default None, which means the battery alone.
        market: A name (``"ac"``, ``"dc"``, ``"ac_ramping"``, ``"dc_ramping"`` or
            ``"unit_commitment"``), settings such as ``AcRampingMarket(ramp_fraction=0.2)``, or your
            own ``Follower``. Default ``"ac"``, the paper's AC OPF (A.1)-(A.13).
        solver: A dictionary with keys of the ``solver`` group. Default None, which means that
            group's defaults.
        uncertainty: The source of scenarios: ``NormalErrors``, ``HistoryErrors`` or
            ``GivenScenarios``, or a name such as ``"normal"`` for that source's defaults. Default
            None, which means that the forecast comes true.
        reserves: ``"case"`` where the market clears reserve with energy, ``"auction"`` beside an
            exchange, or a dictionary with that ``name`` and keys of the ``reserves`` group, such as
            ``bids``, a path or a DataFrame. Default None, which means energy alone.
        rivals: A dictionary with keys of the ``rivals`` group: ``power_mw`` and ``energy_mwh``, and
            a ``name`` of ``"competitive"`` (the default) or ``"strategic"``. Default None, which
            means that no other storage reacts.
        **case: The keys of the command's ``case`` group. ``network`` is a PGLib name, a file, a
            folder or ``"rts_gmlc"``. ``storage_bus`` is the battery's bus, or a list of buses for a
            fleet. Both are required, except that ``"rts_gmlc"`` has a default bus. ``load_profile``
            is a path, a list or a pandas Series, by default a winter weekday. Others are ``day``,
            ``line_rating_scale`` and so on. With a ``Follower`` as the market, the keys are instead
            ``steps`` (default 24) and ``step_minutes`` (default 60). For an exchange they are
            ``curves`` or ``prices``, a path or a DataFrame, and ``price_slope``, ``day``, ``zone``,
            ``forecasts`` and so on.

    Example:
        >>> battery = Battery(energy_mwh=100, power_mw=60)
        >>> study = Study(network="3_lmbd", storage_bus=3, battery=battery, load_profile=[0.6, 0.9])
        >>> result = study.evaluate([10, -40])  # buy 10 MW, then sell 40 MW
        >>> round(result.profit)
        838
        >>> result.schedule["discharge_mw"].tolist()
        [0.0, 40.0]
        >>> study.follower.respond(study.leader.bounds.upper / 10).shape
        (1, 2)
    """

    def __init__(
        self,
        *,
        battery: Battery | Sequence[Battery] | None = None,
        site: dict[str, Any] | None = None,
        market: MarketSettings | Follower | str = "ac",
        solver: dict[str, Any] | None = None,
        uncertainty: Errors | str | None = None,
        reserves: dict[str, Any] | str | None = None,
        rivals: dict[str, Any] | None = None,
        **case: Any,
    ) -> None:
        if isinstance(case.get("network"), str) and case["network"] == BUNDLED_SYSTEM:
            case, battery = _BUNDLED_CASE | case, _BUNDLED_BATTERY if battery is None else battery
        given: dict[str, Any] = {"case": case, "market": market, "storage": _storage(battery)}
        if hasattr(market, "respond"):
            count = len(battery) if isinstance(battery, Sequence) else 1
            horizon: dict[str, Any] = {"steps": 24, "step_minutes": 60} | case
            given |= {
                "case": None,
                "market": OwnMarket(follower=market, batteries=count, **horizon),
            }
        given |= {"site": site or {}, "solver": solver or {}, "uncertainty": uncertainty}
        given |= {"reserves": reserves, "rivals": rivals and {"name": "competitive"} | rivals}
        self._has_final_state = (
            isinstance(battery, Battery) and "final_soe" in battery.model_fields_set
        )
        self._inputs = read_inputs(settings := RunSettings(**given))
        self._given: dict[str, Any] = given | {
            key: getattr(settings, key) for key in ("case", "reserves")
        }

    def __repr__(self) -> str:
        return f"<Study: {self._inputs.title}, {self._inputs.fleet.steps} steps>"

    @property
    def leader(self) -> Leader:
        """The battery or fleet over the study's horizon, for ``pricemaker.solve`` or your own code.

        Its decision is the net power in MW with charging positive, of shape (batteries, steps).
        With ``reserves="case"`` a row follows for each product, in which a sale is negative.
        """
        return self._inputs.fleet

    @property
    def follower(self) -> Follower:
        """The market under the forecast, whose ``respond`` maps such a decision to prices.

        Reading it clears the market once with the batteries idle.
        """
        market = self._inputs.market
        if RunSettings(**self._given).bids_from_curves:
            raise InputError("A day's market needs its published curves. Leave out uncertainty.")
        market.prepare(InlinePool())
        return market

    def solve(
        self,
        *,
        bid: Literal["schedule", "offers"] | dict[str, Any] = "schedule",
        scheme: Scheme | Literal["none"] | None = None,
        baselines: Sequence[str] | None = None,
        seed: int = 0,
        workers: int | None = None,
        folder: str | PathLike[str] | None = None,
        progress: bool = True,
        **settings: Any,
    ) -> StudyResult:
        """Search for the most profitable bid, and verify it on the real market.

        Args:
            bid: ``"schedule"`` for a self-schedule, ``"offers"`` for offer curves, or a dictionary
                such as ``{"name": "offers", "segments": 3}``. Default ``"schedule"``.
            scheme: The settings of Algorithm 1, such as ``Scheme(max_clearings=400)``. ``"none"``
                trains no network, and on a known day returns the best baseline's schedule. Default
                None, which means ``Scheme()``, or on an exchange's known day the exact answer.
            baselines: The names of the baselines to compare with, such as ``["exact"]``. Default
                None, which means the cheap ones that apply.
            seed: The seed of the random numbers, an integer from 0. Default 0.
            workers: The number of processes, where 1 uses only this one. Default None, which means
                one for each core.
            folder: The path of a run folder, which gets the files that the command writes. If the
                run is interrupted, the same call continues it. Default None, which writes only the
                cache.
            progress: Whether to show progress bars and messages. Default True.
            **settings: The command's other keys, such as ``surrogate=CustomNet(Net)``,
                ``callbacks=[EarlyStopping("val_loss")]``, ``stage="fit"`` with ``dataset=PATH``, or
                ``cache={"enabled": False}``. There is no ``logger``, and the arguments of ``Study``
                itself cannot be changed here.

        Returns:
            A ``StudyResult`` with the best bid found, the real market's prices for it in $/MWh, and
            its profit in $. Under uncertainty the profit is the mean over the test scenarios.
        """
        started = time.perf_counter()
        if fixed := settings.keys() & self._given.keys():
            raise InputError(f"{min(fixed)} belongs to the study. Make a new Study with it.")
        if workers is not None:
            settings["parallel"] = settings.get("parallel", {}) | {"workers": workers}
        if scheme is not None:
            settings["scheme"] = None if scheme == "none" else scheme
        settings |= self._given | {"bid": bid, "baselines": baselines, "seed": seed}
        if settings.get("invest") and not self._has_final_state:
            settings["storage"] = settings["storage"] | {"final_soe": "cyclic"}
        chosen = StudySettings(**settings)
        if chosen.stage == "dataset" and folder is None:
            raise InputError("stage='dataset' writes dataset.npz into a run folder. Give folder.")
        run_folder = None if folder is None else RunFolder(Path(folder).expanduser())
        chosen = completed(chosen, settings, run_folder)
        with (
            claim(run_folder, chosen) if run_folder else nullcontext(),
            closing(Console()) as console,
            open_workers(chosen) as pool,
        ):
            listen = console if progress else ignore
            workspace = Workspace(pool, cache=open_cache(chosen.cache), listen=listen)
            # A user's market may have changed since the study was made, so it is wrapped anew.
            inputs = None if isinstance(chosen.market, OwnMarket) else self._inputs
            prepare = partial(study_task, chosen, inputs, run_folder)
            return StudyResult(run(prepare, chosen, workspace, run_folder, started))

    def backtest(
        self,
        days: int = 7,
        *,
        starts: Sequence[str | date] = (),
        look_ahead_hours: int = 0,
        retrain_days: int = 61,
        **settings: Any,
    ) -> StudyResult:
        """Bid for each day in turn with what was known before it, and clear on what happened.

        It needs a history of forecasts and outcomes, such as that of ``network="rts_gmlc"``, or an
        exchange's curves.

        Args:
            days: The number of consecutive days from each start, over which the state of energy
                carries on. Default 7.
            starts: The first day of each such spell, as a ``date`` or as text like
                ``"2020-04-20"``. Default empty, which means the study's ``day``.
            look_ahead_hours: How many hours past midnight each bid is planned on the forecast, from
                0 to 144. Only the day itself is bid. Default 0.
            retrain_days: On an exchange, the days after which the network is trained again. Default
                61.
            **settings: The keywords of ``solve``. Here ``bid`` defaults to ``"offers"``, and
                chooses the strategy whose total is the result's profit.

        Returns:
            A ``StudyResult`` whose ``profit`` is the sum over all days in $, and whose ``days``
            table has every strategy's profit on each day.
        """
        settings.setdefault("bid", "offers")
        own = {"days": days, "starts": starts, "look_ahead_hours": look_ahead_hours}
        return self.solve(**settings, backtest=own | {"retrain_days": retrain_days})

    def invest(
        self,
        *,
        cost_per_kw: float | None = None,
        cost_per_kwh: float | None = None,
        years: float | None = None,
        discount_rate: float | None = None,
        hours: Sequence[float] | None = None,
        buses: Sequence[int | str] | Literal["all"] | None = None,
        days: int | Sequence[str | date] | Mapping[Any, float] | None = None,
        starts: Sequence[str | date] = (),
        **settings: Any,
    ) -> StudyResult:
        """Choose the battery's power, duration and bus for the highest net present value.

        The study's battery gives the losses and limits, and the power at which the search starts.
        Unless it sets ``final_soe``, it ends each day as it began. Candidates are valued by a
        backtest where a history allows that, and otherwise with foresight.

        Args:
            cost_per_kw, cost_per_kwh: The two parts of the capital cost, in the market's currency.
                They have no defaults.
            years, discount_rate: The battery's life, and the rate as a fraction such as 0.08. They
                have no defaults.
            hours: The durations to choose from. Default None, which means the battery's.
            buses: The buses to choose from, or ``"all"``. Default None, which means the study's.
            days: The days that stand for a year: a number of consecutive ones from each start, a
                list of typical ones, or a mapping of those to their weights. Default None, which
                means the study's, or on an exchange without a ``day`` 28 from its last year.
            starts: With a number of ``days``, the first day of each spell, as in ``backtest``.
            **settings: The other keys of the ``invest`` group, such as ``max_power_mw``, and the
                keywords of ``solve``.

        Returns:
            A ``StudyResult`` with the ``best`` battery, which a full run has verified, and all the
            ``candidates``. Its ``profit`` is what the best one earns in a year.
        """
        own = {key: settings.pop(key) for key in InvestSettings.model_fields if key in settings}
        own |= {"cost_per_kw": cost_per_kw, "cost_per_kwh": cost_per_kwh, "years": years}
        own |= {"discount_rate": discount_rate, "hours": hours, "buses": buses}
        spells = {"days": days, "starts": starts} if isinstance(days, int) else {"starts": starts}
        settings["backtest"] = spells | settings.get("backtest", {})
        return self.solve(**settings, invest=own | {"days": None if "days" in spells else days})

    def evaluate(
        self, schedule: Any, *, seed: int = 0, excess_cost_per_mwh: float | None = None
    ) -> StudyResult:
        """Check a schedule or offers, and price them on the real market.

        Args:
            schedule: A DataFrame such as a result's ``schedule`` or ``offers``, the path of such a
                file, or the net power in MW with charging positive, of shape (steps,) or
                (batteries, steps). A table with a ``side`` column holds offers.
            seed: Under uncertainty, the bid is priced on the test scenarios that ``solve`` uses
                with this seed. Default 0.
            excess_cost_per_mwh: On an exchange, the cost in $ of trading back a MWh that is awarded
                and cannot be delivered. Default None, which means the range of the day's prices.

        Returns:
            A ``StudyResult`` with the prices in $/MWh and the profit in $.
        """
        settings = RunSettings(
            **self._given, seed=seed, bid=BidSettings(excess_cost_per_mwh=excess_cost_per_mwh)
        )
        return StudyResult(evaluate(settings, self._inputs, schedule, Workspace()))


def _storage(battery: Any) -> dict[str, Any]:
    """Return a battery, or a list of them, as the keys and values of the ``storage`` group."""
    if battery is None or isinstance(battery, Battery):
        return dict(battery or {})
    if not (isinstance(battery, Sequence) and all(isinstance(one, Battery) for one in battery)):
        raise InputError("battery must be a Battery, or a list with one for each storage_bus.")
    return {key: [getattr(one, key) for one in battery] for key in Battery.model_fields}
