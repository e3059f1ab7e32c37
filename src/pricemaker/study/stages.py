"""The three stages on a known leader and follower, and a dataset file's meaning for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.io.dataset import DatasetFile, read_dataset
from pricemaker.io.schedule import decision_columns, reserve_titles
from pricemaker.problem import Follower, Leader, profit
from pricemaker.reporting.run_result import DATASET_FILE, RunResult, by_channel, by_step
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Listener, Note, Planned
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import plan_of
from pricemaker.scheme.results import Dataset, SearchResult
from pricemaker.scheme.settings import Method
from pricemaker.scheme.stages import (
    Fit,
    Fitted,
    SplitDataset,
    dataset_size,
    draw_dataset,
    held_out_count,
)
from pricemaker.storage.fleet import Fleet
from pricemaker.study.problem import Problem
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import iteration_tables, tabulate_search

_BEYOND_RATING = 1.5  # samples pass the rating by the paper's ε, and not by this factor


class Bilevel(Problem):
    """A known ``leader`` and ``follower``, such as a user's own, with the three stages on them."""

    def __init__(
        self,
        settings: RunSettings,
        title: str,
        leader: Leader,
        follower: Follower,
        listen: Listener,
    ) -> None:
        Problem.__init__(self, settings, listen)
        self.title, self.leader, self.follower = title, leader, follower
        self.checksums = {"inputs": follower.fingerprint or ""}
        self.about: dict[str, Any] = {}  # entries of result.json, also where no bid is verified
        self.free_labels = False

    @property
    def _method(self) -> Method:
        assert self.settings.method is not None
        return self.settings.method

    def bid(self) -> Task:
        solver = self.settings.solver.for_meta_models()
        plan = plan_of(self.leader, self.follower, self._method, solver)

        def solve(workspace: Workspace, clock: Clock) -> RunResult:
            return tabulate_search(self.title, plan.run(self.oracle(workspace, clock), clock))

        return Task(solve, self.planned(plan.names, plan), self.checksums, reserves=None)

    def dataset(self) -> Task:
        dataset_size(self.leader, self._method.scheme, self.free_labels)
        self.prepare()

        def solve(workspace: Workspace, clock: Clock) -> RunResult:
            return _drawn(self.title, self.oracle(workspace, clock), self._method, self.about)

        return Task(solve, Planned(("dataset",)), self.checksums)

    def fit(self) -> Task:
        stage = FitStage.of(self.settings, self.leader, self._listen)
        self.prepare()

        def solve(workspace: Workspace, clock: Clock) -> RunResult:
            is_ours = stage.fit.is_of(Oracle(self.leader, self.follower, workspace))
            fitted = stage.fit.run(
                workspace, clock, self.oracle(workspace, clock) if is_ours else None
            )
            cleared = self.picked(fitted.search) if fitted.search else None
            return stage.scored(fitted, cleared, self.about, workspace.listen)

        plan = Planned(("fit",), self._method.resolved(is_local=False).surrogate.name)
        return Task(solve, plan, self.checksums | {"dataset": stage.checksum})

    def prepare(self) -> None:
        """Make any check that takes a solve, once the quick ones have passed."""

    def oracle(self, workspace: Workspace, clock: Clock) -> Oracle:
        """Return the oracle that labels and verifies decisions."""
        return Oracle(self.leader, self.follower, workspace)

    def picked(self, search: SearchResult) -> RunResult:
        """Return the result of the decision that a fit has picked and ``oracle`` has verified."""
        return tabulate_search(self.title, search)


def _drawn(title: str, oracle: Oracle, method: Method, more: dict[str, Any]) -> RunResult:
    """Draw a dataset, and return the result that holds its file, with ``more`` in its summary."""
    (data, lost), leader = draw_dataset(oracle, method), oracle.leader
    about: dict[str, Any] = {"title": title, "independent_steps": oracle.follower.independent_steps}
    if isinstance(leader, Fleet):
        about["step_minutes"] = round(60 * leader.step_hours)
        about["batteries"] = [battery.model_dump(mode="json") for battery in leader.batteries]
        about |= {"reserves": _products(leader)} if leader.reserves else {}
    samples = Dataset.join(data.training, data.held_out)
    held_out = np.arange(len(samples)) >= len(data.training)
    file = DatasetFile(samples.decisions, samples.outcomes, held_out, data.check, about)
    summary = without_bid(title, "dataset") | {
        "samples": {"training": len(data.training), "held_out": len(data.held_out)},
        "labels": "market" if oracle.stand_in is None else "curves",
        "lost_sample_share": lost / (lost + len(samples)),
        "clearings": oracle.clearings,
        "market_solves": oracle.solves,
    }
    return RunResult(summary | more, {}, {DATASET_FILE: file.to_bytes()})


@dataclass(frozen=True)
class FitStage:
    """A dataset that suits the study, and the ``fit`` that is ready to run on it."""

    fit: Fit
    data: SplitDataset
    title: str
    checksum: str
    leader: Leader

    @staticmethod
    def of(settings: RunSettings, leader: Leader, listen: Listener) -> "FitStage":
        """Read ``settings.dataset``, or raise ``InputError`` if it is for another leader."""
        assert settings.method is not None
        name = "The dataset" if is_pandas(settings.dataset) else str(settings.dataset)
        reserves = leader.reserves if isinstance(leader, Fleet) else ()
        file = read_dataset(settings.dataset, len(leader.bounds.lower), reserves)
        _check_shapes(name, file, leader)
        if isinstance(leader, Fleet):
            _check_batteries(name, file, leader)
        for note in file.notes:
            listen(Note(f"dataset: {note}"))
        samples = Dataset(
            file.decisions, file.outcomes, profit(leader, file.decisions, file.outcomes)
        )
        if (held_out := file.held_out) is None:  # no seed, so that all runs hold out the same ones
            count = held_out_count(len(samples), settings.method.scheme)
            held_out = np.random.default_rng(0).permutation(len(samples)) < count
        data = SplitDataset(samples[~held_out], samples[held_out], file.check)
        independent = file.about.get("independent_steps", False)
        fit = Fit(leader, data, independent, settings.method, settings.solver.for_meta_models())
        checksum = digest(file.decisions, file.outcomes, held_out, independent)
        return FitStage(fit, data, file.about.get("title", name), checksum, leader)

    def scored(
        self, fitted: Fitted, cleared: RunResult | None, more: dict[str, Any], listen: Listener
    ) -> RunResult:
        """Return the stage's result. ``cleared`` is the pick's own, if its market was at hand."""
        scores: dict[str, Any] = {
            k: v if np.isfinite(v) else None for k, v in fitted.scores.items()
        }
        if cleared is None:
            listen(
                Note(
                    f"The dataset ({self.title}) is not of the market that this run's settings "
                    "describe. So the pick in proposal.csv is not verified, and the regret only "
                    "ranks the held-out schedules. To verify it, give that market's settings."
                )
            )
            scores |= {"regret": scores["ranking_regret"], "regret_basis": "held_out"}
            cleared = RunResult(without_bid(self.title, "fit") | more, self._proposal(fitted))
        else:
            best = max(
                fitted.best_profit, cleared.summary["profit"], *cleared.baseline_profits.values()
            )
            regret = best - cleared.summary["profit"]
            scores |= {"regret": regret, "regret_basis": "market", "best_known_profit": best}
        held_out = {
            "actual_profit": self.data.held_out.profits,
            "computed_profit": fitted.predicted,
        }
        summary = {
            "method": "fit",
            "iterations": 1,
            "expected_profit": fitted.expected,
            "samples": {"training": len(self.data.training), "held_out": len(self.data.held_out)},
            "test": scores,
        }
        tables = {**cleared.tables, "held_out": pd.DataFrame(held_out)}
        return replace(cleared, summary=cleared.summary | summary, tables=tables)

    def _proposal(self, fitted: Fitted) -> dict[str, pd.DataFrame]:
        if isinstance(self.leader, Fleet):
            table = by_step(decision_columns(fitted.pick, self.leader.reserves))
        else:
            table = by_channel("decision", fitted.pick)
        return {"proposal": table} | iteration_tables([fitted.iteration])


def without_bid(title: str, stage: str) -> dict[str, Any]:
    """Return the first entries of result.json for a stage that verifies no bid."""
    return {"title": title, "profit": None, "method": stage, "iterations": 0, "baselines": {}}


def _check_shapes(name: str, file: DatasetFile, leader: Leader) -> None:
    (_, channels, steps), wanted = file.decisions.shape, leader.bounds.lower.shape
    if not isinstance(leader, Fleet):
        if (channels, steps) != wanted:
            raise InputError(
                f"{name} has decisions of shape {(channels, steps)}, and this problem's are "
                f"{wanted}. Use the problem that it was made for."
            )
        return
    minutes = round(60 * leader.step_hours)
    if (steps, own := file.about.get("step_minutes", minutes)) != (leader.steps, minutes):
        raise InputError(
            f"{name} is for another horizon: {steps} steps"
            + (f" of {own:g} minutes" if "step_minutes" in file.about else "")
            + f", and the study has {leader.steps} steps of {minutes} minutes. Set "
            "case.load_profile, case.step_minutes and case.days as they were for it."
        )
    is_unlike = {channels, file.outcomes.shape[1]} != {len(leader.channels)}
    ours = _products(leader)
    if (theirs := file.about.get("reserves", "" if is_unlike else ours)) != ours:
        raise InputError(
            f"{name} has the reserve products {theirs or 'none'}, and the study {ours or 'none'}. "
            "Set reserves as it was for the dataset."
        )
    if is_unlike:
        raise InputError(
            f"{name} has powers for {channels} and prices for {file.outcomes.shape[1]} batteries, "
            f"and the study has {len(leader.batteries)}. Give case.storage_bus a bus for each."
        )


def _products(fleet: Fleet) -> str:
    return ", ".join(reserve_titles(fleet.reserves, len(fleet.batteries), "{}"))


def _check_batteries(name: str, file: DatasetFile, fleet: Fleet) -> None:
    """Raise ``InputError`` if the file states other batteries, or its powers belie the rating."""
    stated = file.about.get("batteries", [])
    changes = [
        f"storage.{key} was {own[key]} and is now {value}"
        for own, battery in zip(stated, fleet.batteries, strict=False)
        for key, value in battery.model_dump(mode="json").items()
        if own.get(key, value) != value
    ]
    if changes:
        raise InputError(
            f"{name} is for another battery: {'; '.join(dict.fromkeys(changes))}. "
            "Use its settings, or make a new dataset."
        )
    for channel, largest in zip(
        fleet.channels, np.abs(file.decisions).max(axis=(0, 2)), strict=True
    ):
        battery = fleet.batteries[channel.plant]
        rating = max(
            battery.charge_mw or battery.power_mw, battery.discharge_mw or battery.power_mw
        )
        if not stated and largest > _BEYOND_RATING * rating:
            raise InputError(
                f"{name} is for another battery: its powers reach {largest:g} MW, and the rating "
                f"is {rating:g} MW. Set storage.power_mw, or give the powers in MW."
            )
