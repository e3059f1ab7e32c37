"""``Investment``: search for the best battery, verify it, and try it against rivals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.market.case import storage_buses_of
from pricemaker.reporting.folder import WINNER, RunFolder
from pricemaker.reporting.investment import Valued, size_of
from pricemaker.reporting.result_files import read_result
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import InputError, PricemakerError
from pricemaker.runtime.events import Assumed, Note, Planned, Progress, ignore
from pricemaker.runtime.pool import share
from pricemaker.runtime.store import Store, digest
from pricemaker.runtime.workspace import Workspace, cached_map
from pricemaker.scheme.budget import Clock
from pricemaker.study.inputs import Inputs
from pricemaker.study.investment.assumptions import investment_assumptions
from pricemaker.study.investment.finance import appraisal
from pricemaker.study.investment.search import Candidate, SizeSearch, Worth
from pricemaker.study.investment.settings import StudySettings
from pricemaker.study.investment.valuation import Valuation, daily_earnings, screen
from pricemaker.study.pipeline import task_of
from pricemaker.study.rival_settings import CompetitiveRivals, Rivals
from pricemaker.study.run import Task

_LEAST_MW, _MOST_MW = 1.0, 500_000.0  # where the user sets no limit
_RIVALS = 0.5, 1, 2, 4  # times the power of the study's rivals, or else of the winner
_NOTABLE = 0.02  # of the earnings: a difference between screening and the full run
_DAY_AND_BUS = re.compile(r" on \d{4}-\d\d-\d\d|, storage at bus [^,]*")
_IGNORES_RIVALS = (
    "On a grid a screened bid does not foresee the rivals' answer, so its earnings against them "
    "are a lower bound. invest.screening=false searches for each bid."
)
_NOTHING = {"power_mw": 0.0, "energy_mwh": 0.0, "storage_bus": None, "npv": 0.0}


def study_task(
    settings: StudySettings, inputs: Inputs | None, folder: RunFolder | None, workspace: Workspace
) -> Task:
    """Check a study and return its task, which is an investment if the settings have one."""
    if settings.invest is None:
        return task_of(settings, inputs, workspace)
    return Investment(settings, inputs, folder).task(workspace)


class Investment:
    """The choice of a battery. The winner's own run goes into a subfolder of the ``folder``."""

    def __init__(
        self, settings: StudySettings, inputs: Inputs | None, folder: RunFolder | None
    ) -> None:
        assert settings.invest
        self._settings, self._invest, self._folder = settings, settings.invest, folder
        self._valuation, battery = Valuation(settings, inputs), settings.batteries[0]
        self._hours = sorted(set(self._invest.hours or [battery.energy_mwh / battery.power_mw]))
        self._buses = self._buses_of(self._valuation.inputs)
        most = self._invest.max_power_mw or max(_MOST_MW, self._invest.min_power_mw or 0)
        least = self._invest.min_power_mw or min(_LEAST_MW, battery.power_mw, most)
        self._limits_mw, self._start_mw = (least, most), min(max(battery.power_mw, least), most)

    def _buses_of(self, inputs: Inputs) -> Sequence[int | None]:
        """Return the numbers of the buses to choose from, with the case's own first."""
        if (case := inputs.case) is None:
            return [None]
        named = self._invest.buses or case.storage_buses
        every = tuple(case.grid.position)
        buses = every if named == "all" else storage_buses_of(case.grid, named, "invest.buses")
        return sorted(dict.fromkeys(buses), key=lambda bus: bus not in case.storage_buses)

    def task(self, workspace: Workspace) -> Task:
        """Check the runs of a first candidate, so that a gap in the files is found at once."""
        valuation, quiet = self._valuation, replace(workspace, listen=ignore)
        first = Candidate(self._start_mw, self._hours[-1], self._buses[0])
        sums = []
        for day in valuation.run_days:
            task = valuation.task(valuation.settings_of(first, day, self._settings.rivals), quiet)
            sums.append(sorted(task.checksums.items()))
        workspace.listen(
            investment_assumptions(self._settings, valuation, self._hours, self._buses)
        )
        plan = Planned(("candidates", "verification", *["rivals"] * bool(self._growing(first)[0])))
        return Task(self._solve, plan, {"inputs": digest(sums)}, cache_scope=task.cache_scope)

    def _solve(self, workspace: Workspace, clock: Clock) -> RunResult:
        valuation, rows = self._valuation, dict[Candidate, dict[str, Any]]()
        self._shared = share(valuation, workspace.pool)

        def value(candidates: Sequence[Candidate]) -> list[Worth]:
            pairs = [(one, self._settings.rivals) for one in candidates]
            for one, row in zip(candidates, self._screened(pairs, workspace), strict=True):
                rows[one] = row
                workspace.listen(Valued(len(rows), row))
                clock.read()  # a resumed run counts its time from the last reading
            found = (rows[one] for one in candidates)
            return [Worth(row.get("npv", -inf), row.get("capital_cost", 1.0)) for row in found]

        tick_mw = valuation.inputs.market.tick_mw
        search = SizeSearch(value, self._hours, self._buses, self._limits_mw, tick_mw)
        winner = search.run(self._start_mw)
        if "npv" not in (screened := rows[winner]):
            raise PricemakerError(f"No candidate could be valued. {screened['reason']}")
        if winner.power_mw == _MOST_MW and not self._invest.max_power_mw:
            raise InputError(
                f"The value still rises at {_MOST_MW:,.0f} MW, as the battery hardly moves these "
                "prices. So it has no best size. Set invest.max_power_mw."
            )
        runs = self._verified(winner, workspace)
        daily = np.concatenate([daily_earnings(one) for one in runs])
        verified = appraisal(self._invest, winner, daily, valuation.weights)
        days = [str(day or "") for day in valuation.days]
        schedules = [
            one.answer if "day" in one.answer or not day else one.answer.assign(day=day)
            for day, one in zip(days, runs, strict=False)
        ]
        tables = {
            "candidates": pd.DataFrame(rows.values(), columns=[*verified, "reason"]),
            "days": pd.DataFrame({"day": days, "weight": valuation.weights, "earnings": daily}),
            "schedule": pd.concat(schedules, ignore_index=True),
        } | self._against_rivals(winner, workspace)
        for note in self._notes(winner, verified, rows):
            workspace.listen(Note(note))
        pays, first = verified["npv"] > 0, runs[0].summary
        summary = {
            "title": "Investment: " + _DAY_AND_BUS.sub("", valuation.inputs.title),
            "best": verified if pays else _NOTHING,
            "pays": pays,
            "verified": verified | {"screened_npv": screened["npv"]},
            "profit": verified["yearly_earnings"] if pays else 0.0,
            "standard_error": verified["yearly_earnings_error"] if pays else None,
            "foresight": valuation.has_foresight,
            "backtest": not valuation.no_backtest,
            "evaluations": len(rows),
            "invest": self._invest.model_dump(mode="json"),
            "baselines": {},
        }
        return RunResult(summary | {key: first[key] for key in ("currency", "batteries")}, tables)

    def _screened(
        self, pairs: Sequence[tuple[Candidate, Rivals | None]], workspace: Workspace
    ) -> Iterator[dict[str, Any]]:
        """Yield each candidate's figures with its rivals, or the ``reason`` why it has none."""
        days = self._valuation.run_days
        tasks = [(one, day, rivals) for one, rivals in pairs for day in days]
        bundles = cached_map(
            [digest(*task) for task in tasks],
            lambda missing: workspace.pool.map(
                screen, [(self._shared, *tasks[n], workspace.cache) for n in missing]
            ),
            workspace.journal / "candidates",
            Store(),
        )
        workspace.listen(Progress("Candidates", 0, len(pairs)))
        for number, (one, _) in enumerate(pairs, 1):
            own = [next(bundles) for _ in days]
            workspace.listen(Progress("Candidates", number, len(pairs)))
            if lost := [text for run in own if "earnings" not in run for text in run.values()]:
                yield one.columns | {"reason": str(lost[0])}
            else:
                daily = np.concatenate([run["earnings"] for run in own])
                yield appraisal(self._invest, one, daily, self._valuation.weights)

    def _verified(self, winner: Candidate, workspace: Workspace) -> list[RunResult]:
        """Run the winner in full, and pass on what its runs have assumed and noted."""

        def relay(event: object) -> None:
            if isinstance(event, Progress):
                workspace.listen(event)

        journal, key = workspace.journal, digest(winner)
        if self._folder and (journal.load(WINNER) or {}).get("key") != key:
            Store(self._folder.path / WINNER).clear()  # a solver's failure led to another before
            journal.save(WINNER, {"key": key})
        days, runs, own = self._valuation.run_days, [], replace(workspace, listen=relay)
        for number, day in enumerate(days):
            workspace.listen(Progress("Verification", number, len(days)))
            name = WINNER if len(days) == 1 else f"{WINNER}/{day}"
            folder = self._folder and RunFolder(self._folder.path / name)
            if folder and folder.finished:
                runs.append(read_result(folder))
            else:
                runs.append(self._valuation.verified(winner, day, own, folder))
        workspace.listen(Progress("Verification", len(days), len(days)))
        assumed = dict(runs[0].summary["assumptions"])
        del assumed["Delivery"]
        assumed["Left out"] = assumed["Left out"].replace(", fixed costs and", " and")
        workspace.listen(Assumed(assumed))
        for note in runs[0].summary["notes"]:
            workspace.listen(Note(note))
        return runs

    def _growing(self, winner: Candidate) -> tuple[list[CompetitiveRivals], str]:
        """Return the competitive rivals to try the winner against, or why the market takes none.

        They are like the study's own, or else like the winner and without any sale of reserve.
        """
        settings, own = self._settings, self._settings.rivals
        like = own.model_dump(exclude={"name"}) if own else dict(winner.columns)
        usual_mw, hours = like["power_mw"], like["energy_mwh"] / like["power_mw"]
        like = like if own else {"reserve_share": 0.0 if settings.auction else None}
        if not own and settings.exchange and settings.exchange.is_price_taker:
            return [], "Rivals cannot move prices that have no slope."
        given = self._invest.rivals_mw
        sizes = [usual_mw * factor for factor in _RIVALS] if given is None else sorted(set(given))
        keys = (like | {"power_mw": mw, "energy_mwh": mw * hours} for mw in sizes)
        fleets = list(map(CompetitiveRivals.model_validate, keys))
        try:
            for rivals in fleets:
                self._valuation.settings_of(winner, self._valuation.days[0], rivals)
        except InputError as error:
            return [], str(error).partition(". ")[0].rstrip(".") + "."
        return fleets, ""

    def _against_rivals(self, winner: Candidate, workspace: Workspace) -> dict[str, pd.DataFrame]:
        """Return ``rival_growth.csv``: the winner's figures alone, and as rivals build."""
        fleets, obstacle = self._growing(winner)
        if obstacle:
            workspace.listen(Note(f"The report shows no earnings against rivals. {obstacle}"))
        if not fleets:
            return {}
        if self._invest.screening and winner.bus is not None:
            workspace.listen(Note(_IGNORES_RIVALS))
        each = [None, *fleets]
        rows = [
            {
                "rivals_mw": own.power_mw if own else 0.0,
                "rivals_mwh": own.energy_mwh if own else 0.0,
            }
            | row
            for own, row in zip(
                each, self._screened([(winner, x) for x in each], workspace), strict=True
            )
        ]
        columns = "rivals_mw rivals_mwh yearly_earnings yearly_earnings_error npv npv_error reason"
        return {"rival_growth": pd.DataFrame(rows, columns=columns.split())}

    def _notes(
        self, winner: Candidate, verified: dict[str, Any], rows: dict[Candidate, dict[str, Any]]
    ) -> Iterator[str]:
        """Yield notes on candidates without a value, on limits that bind, and on the screening."""
        if lost := [row for row in rows.values() if "reason" in row]:
            yield (
                f"{len(lost)} of {len(rows)} candidates could not be valued, such as "
                f"{size_of(lost[0])}: {lost[0]['reason']}"
            )
        if verified["npv"] > 0:
            for key in ("min_power_mw", "max_power_mw"):
                if winner.power_mw == getattr(self._invest, key):
                    yield f"The best power is that of invest.{key}, so one beyond it may be better."
            if len(self._hours) > 1 and winner.hours in (self._hours[0], self._hours[-1]):
                yield "The best duration is at an end of invest.hours, so one beyond may be better."
        full, screened = verified["yearly_earnings"], rows[winner]["yearly_earnings"]
        if self._invest.screening and abs(full - screened) > _NOTABLE * abs(screened) > 0:
            yield (
                f"The full run earns {full / screened - 1:+.1%} against the screening, which "
                "trains no network. Another size may then be better: invest.screening=false values "
                "every candidate in full."
            )
