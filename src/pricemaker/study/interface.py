"""The Python door: a battery, its market, and three things to ask of them."""

import time
from collections.abc import Sequence
from contextlib import closing, nullcontext
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pricemaker.market.kinds import MarketSettings
from pricemaker.problem import Follower
from pricemaker.reporting.console import Console
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.study_result import StudyResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import ignore
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.settings import Errors
from pricemaker.scheme.settings import Scheme
from pricemaker.storage.battery import Battery
from pricemaker.study.case_settings import BUNDLED_SYSTEM
from pricemaker.study.inputs import read_inputs
from pricemaker.study.pipeline import evaluate
from pricemaker.study.run import run
from pricemaker.study.settings import OwnMarket, RunSettings
from pricemaker.study.tasks import task_of
from pricemaker.study.workspace import claim, open_cache, open_workers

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
    """A battery, or a fleet, in a market. Solving does not change it.

    ``case`` takes the keys of the command's ``case`` group: ``network``, ``storage_bus``,
    ``load_profile`` (a path, a list or a pandas Series), ``day`` and so on. With a ``Follower`` as
    the ``market`` it takes ``steps`` and ``step_minutes`` instead. The files are read and checked
    here, and nothing is cleared yet.

    >>> study = Study(network="3_lmbd", storage_bus=3, load_profile=[0.6, 0.9])
    >>> round(study.evaluate([10, -40]).profit)
    838
    """

    def __init__(
        self,
        *,
        battery: Battery | Sequence[Battery] | None = None,
        market: MarketSettings | Follower | str = "ac",
        solver: dict[str, Any] | None = None,
        uncertainty: Errors | str | None = None,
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
        given |= {"solver": solver or {}, "uncertainty": uncertainty}
        self._inputs = read_inputs(settings := RunSettings(**given))
        self._given: dict[str, Any] = given | {"case": settings.case}

    def __repr__(self) -> str:
        return f"<Study: {self._inputs.title}, {self._inputs.fleet.steps} steps>"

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
        """The most profitable bid found, with the prices that the real market gave for it.

        ``scheme="none"`` runs the baselines alone. With a ``folder`` the run leaves the files that
        the command does, and the same call continues it after a break. ``settings`` are the
        command's other keys, such as ``surrogate=PaperCnn()`` or ``cache={"enabled": False}``.
        """
        started = time.perf_counter()
        if fixed := settings.keys() & self._given.keys():
            raise InputError(f"{min(fixed)} belongs to the study. Make a new Study with it.")
        if workers is not None:
            settings["parallel"] = settings.get("parallel", {}) | {"workers": workers}
        if scheme is not None:
            settings["scheme"] = None if scheme == "none" else scheme
        settings |= self._given | {"bid": bid, "baselines": baselines, "seed": seed}
        chosen = RunSettings(**settings)
        place = None if folder is None else RunFolder(Path(folder).expanduser())
        with (
            claim(place, chosen) if place else nullcontext(),
            closing(Console()) as console,
            open_workers(chosen) as pool,
        ):
            listen = console if progress else ignore
            workspace = Workspace(pool, cache=open_cache(chosen.cache), listen=listen)
            prepare = partial(task_of, chosen, self._inputs)
            return StudyResult(run(prepare, chosen, workspace, place, started))

    def backtest(
        self,
        days: int = 7,
        *,
        starts: Sequence[str | date] = (),
        look_ahead_hours: int = 0,
        **settings: Any,
    ) -> StudyResult:
        """Bid for so many days in turn, from the study's day or from each of the ``starts``.

        Each bid is planned ``look_ahead_hours`` past midnight on the forecast, and only its day is
        bid. ``settings`` are the keywords of ``solve``.
        """
        settings.setdefault("bid", "offers")
        own = {"days": days, "starts": starts, "look_ahead_hours": look_ahead_hours}
        return self.solve(**settings, backtest=own)

    def evaluate(self, schedule: Any, *, seed: int = 0) -> StudyResult:
        """Check a schedule or offers, and price them on the real market.

        Give a DataFrame such as a result's ``schedule`` or ``offers``, the path of a file, or the
        net power of each step in MW, with charging positive. Under uncertainty they are priced on
        the scenarios that test a run with this ``seed``.
        """
        settings = RunSettings(**self._given, seed=seed)
        return StudyResult(evaluate(settings, self._inputs, schedule, Workspace()))


def _storage(battery: Any) -> dict[str, Any]:
    """As the ``storage`` group has it."""
    if battery is None or isinstance(battery, Battery):
        return battery.model_dump() if battery else {}
    if not (isinstance(battery, Sequence) and all(isinstance(one, Battery) for one in battery)):
        raise InputError("battery must be a Battery, or a list with one for each storage_bus.")
    return {key: [getattr(one, key) for one in battery] for key in Battery.model_fields}
