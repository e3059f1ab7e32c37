"""One run from start to finish, shared by the commands and the Python interface."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pricemaker.reporting.folder import SUPERSEDED, RunFolder
from pricemaker.reporting.result_files import write_best_so_far, write_result
from pricemaker.reporting.run_result import Finished, RunResult
from pricemaker.runtime.events import Assumed, Note, Planned, Started
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.results import Verified
from pricemaker.storage.plant import Channel
from pricemaker.study.settings import RunSettings


@dataclass(frozen=True)
class Task:
    """A problem whose inputs have been checked, the function that solves it, and its ``plan``.

    ``checksums`` identify its input files, so that a resumed run can tell whether they have
    changed. Those named in ``revised`` may differ, for the same files, in a folder whose
    ``input_rules`` are below the number given there. A ``cache_scope`` names a part of the cache
    that only tasks of that scope share. ``reserves`` are the rows of reserve in a battery's
    decision, and None if the leader is not a battery.
    """

    solve: Callable[[Workspace, Clock], RunResult]
    plan: Planned
    checksums: dict[str, str]
    revised: Mapping[str, int] = field(default_factory=dict)
    reserves: Sequence[Channel] | None = ()
    cache_scope: str = ""


def run(
    prepare: Callable[[Workspace], Task],
    settings: RunSettings,
    workspace: Workspace,
    folder: RunFolder | None,
    started: float,
    overrides: Sequence[str] = (),
    report: bool = True,
) -> RunResult:
    """Prepare a task, solve it, and write the result to the ``folder`` if there is one.

    Nothing is written until ``prepare`` has checked the inputs. The caller must have locked the
    folder with ``claim``. ``started`` is the run's start in the seconds of ``time.perf_counter``,
    and ``overrides`` are the command's arguments, which are stored with the settings.
    Without ``report`` the folder gets no figures and no HTML.
    """
    notes, assumed, tell = [], dict[str, str](), workspace.listen

    def listen(event: object) -> None:
        if isinstance(event, Note):
            notes.append(event.text)
        elif isinstance(event, Assumed):
            assumed.update(event.texts)
        elif isinstance(event, Verified) and folder and not settings.is_stochastic:
            write_best_so_far(folder, event, task.reserves)
        tell(event)

    workspace = replace(workspace, listen=listen)
    if cause := workspace.cache.why_not_writable():
        listen(
            Note(
                f"Nothing can be added to the cache in {workspace.cache.folder} ({cause}), so "
                "later runs repeat this work. Set cache.dir to a folder that you may write to."
            )
        )
    task = prepare(workspace)
    workspace = replace(workspace, cache=workspace.cache / task.cache_scope)
    if folder:
        if folder.set_aside_if_outdated(task.checksums, task.revised):
            listen(
                Note(
                    "This run was begun by a release that made its inputs by other rules, so it "
                    f"starts again. Its earlier work is kept in {SUPERSEDED}/."
                )
            )
        folder.start(settings.model_dump(mode="json"), overrides, task.checksums)
        workspace = replace(workspace, journal=folder.journal)
        tell(Started(folder.path))
    tell(task.plan)
    clock = Clock(workspace.journal, time.perf_counter() - started)
    result = task.solve(workspace, clock).closed(task.plan, assumed, notes, clock.now())
    if folder:
        write_result(folder, result, report=report)
    tell(Finished(result, folder.path if folder else None))
    return result
