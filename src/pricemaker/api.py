"""The functions of the public Python interface."""

from contextlib import closing
from os import PathLike
from pathlib import Path

from pricemaker.problem import Follower, Leader
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.result_files import read_result
from pricemaker.reporting.study_result import StudyResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.local_pool import local_pool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import Plan
from pricemaker.scheme.results import SearchResult
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.settings import Design, Optimizer, PriceCnn


def solve(
    leader: Leader,
    follower: Follower,
    *,
    scheme: Scheme | None = None,
    surrogate: Design | None = None,
    optimizer: Optimizer | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> SearchResult:
    """The best decision found, with the real follower's outcome and the profit from it.

    ``workers`` processes do the work; the default is one a core, and 1 is this process alone.
    """
    method = Method(
        scheme=scheme or Scheme(),
        surrogate=surrogate or PriceCnn(),
        optimizer=optimizer or Optimizer(),
        seed=seed,
    )
    plan = Plan(leader, follower, method)
    with closing(local_pool(workers)) as pool:
        workspace = Workspace(pool)
        return plan.run(Oracle(leader, follower, workspace), Clock(workspace.journal))


def load_result(run_folder: str | PathLike[str]) -> StudyResult:
    """The result of a finished run, by this release or an earlier one."""
    return StudyResult(read_result(RunFolder(Path(run_folder).expanduser())))


def load_surrogate(run_folder: str | PathLike[str], iteration: int | None = None) -> Ensemble:
    """The ensemble trained in an iteration, by default the last. It needs no torch."""
    folder = RunFolder(Path(run_folder))
    paths = folder.path.glob("journal/iteration-*/ensemble.npz")
    trained = sorted(int(path.parent.name.removeprefix("iteration-")) for path in paths)
    number = max(trained, default=1) if iteration is None else iteration
    bundle = (folder.journal / f"iteration-{number}").load("ensemble")
    if bundle is None:
        raise InputError(
            f"{folder.path} has no ensemble for iteration {number}. "
            f"Its trained iterations are {trained}; choose one of them or another folder."
        )
    return Ensemble.from_bundle(bundle)
