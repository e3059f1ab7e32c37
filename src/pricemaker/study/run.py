"""One run from start to finish, whatever its problem and whichever door it came through."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pricemaker.reporting.folder import SUPERSEDED, RunFolder
from pricemaker.reporting.result_files import write_result
from pricemaker.reporting.run_result import Finished, RunResult
from pricemaker.runtime.events import Note, Started
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.study.settings import RunSettings


@dataclass(frozen=True)
class Task:
    """A problem that has passed its checks. ``checksums`` stand for its input files.

    Those named in ``revised`` may differ, for the same files, in a folder of an earlier release.
    """

    solve: Callable[[Workspace, Clock], RunResult]
    checksums: dict[str, str]
    revised: tuple[str, ...] = ()


def run(
    prepare: Callable[[Workspace], Task],
    settings: RunSettings,
    workspace: Workspace,
    folder: RunFolder | None,
    started: float,
    overrides: Sequence[str] = (),
) -> RunResult:
    """Nothing is written until ``prepare`` has checked the inputs. The caller claims the folder."""
    notes, tell = [], workspace.listen

    def listen(event: object) -> None:
        if isinstance(event, Note):
            notes.append(event.text)
        tell(event)

    workspace = replace(workspace, listen=listen)
    task = prepare(workspace)
    if folder:
        if folder.set_aside_if_outdated(task.checksums, task.revised):
            listen(
                Note(
                    "This run was begun by a release that made its scenarios by other rules, so it "
                    f"starts again. Its earlier work is kept in {SUPERSEDED}/."
                )
            )
        folder.start(settings.model_dump(mode="json"), overrides, task.checksums)
        workspace = replace(workspace, journal=folder.journal)
        tell(Started(folder.path))
    clock = Clock(workspace.journal, time.perf_counter() - started)
    result = task.solve(workspace, clock).closed(notes, clock.now())
    if folder:
        write_result(folder, result)
    tell(Finished(result, folder.path if folder else None))
    return result
