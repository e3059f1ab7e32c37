"""The functions of the public interface: ``solve``, ``load_result`` and ``load_surrogate``."""

from collections.abc import Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.problem import Follower, Leader
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.result_files import read_result
from pricemaker.reporting.study_result import StudyResult
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.local_pool import local_pool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import plan_of
from pricemaker.scheme.results import SearchResult
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.settings import CustomNet, Design, Optimizer


def solve(
    leader: Leader,
    follower: Follower,
    *,
    scheme: Scheme | None = None,
    surrogate: Design | None = None,
    optimizer: Optimizer | None = None,
    seed: int = 0,
    workers: int | None = None,
    trainer: dict[str, Any] | None = None,
    callbacks: Sequence[Any] = (),
    start: Any = None,
) -> SearchResult:
    """Solve a bilevel problem with the surrogate scheme (the paper's Algorithm 1).

    To bid a battery into a market, use ``Study`` instead, or its ``leader`` and ``follower``.

    Args:
        leader: The upper level, whose decision has the shape (channels, steps).
        follower: The lower level, whose outcome has the shape (outputs, steps).
        scheme: The search's rules, sizes and budgets. The default is ``Scheme()``.
        surrogate: The network: ``RidgeNet()``, ``PriceCnn()``, ``PaperCnn()``, ``Mlp()`` or your
            own ``CustomNet(Net)``. The default is the first, or under the paper's rules the second.
        optimizer: How the networks are trained. The default is ``Optimizer()``, which is AdamW.
        seed: The seed of the samples and of the training, 0 by default.
        workers: The number of processes. The default is one for each core, and 1 uses only this
            process.
        trainer: Keys of the ``trainer`` group, such as ``{"gradient_clip_val": 1.0}``.
        callbacks: Lightning callbacks. Each member trains with copies of its own.
        start: A decision (channels, steps) to search from, which is made feasible and cleared
            first. The default is the feasible one nearest to zero.

    Returns:
        A result with the best ``decision`` found, the real follower's ``outcome`` for it, and the
            ``profit`` from both. It also has the number of ``clearings``, and a ``trace`` of
            (clearings so far, profit) for each new best decision.

    Example:
        >>> import numpy as np
        >>> from pricemaker import Box, Follower, Leader, PriceCnn, Scheme, solve
        >>> class Seller(Leader):
        ...     bounds = Box(np.zeros((1, 1)), np.full((1, 1), 10.0))
        ...     def revenue(self, decision, outcome):
        ...         return (decision * outcome).sum(axis=(-2, -1))
        >>> class Buyers(Follower):
        ...     def respond(self, decision):
        ...         return 10.0 - decision
        >>> tiny = Scheme(members=1, epochs=1, max_iterations=1, max_clearings=200)
        >>> network = PriceCnn(channels=(4,))
        >>> result = solve(Seller(), Buyers(), scheme=tiny, surrogate=network, workers=1)
        >>> round(result.decision.item()), round(result.profit)
        (5, 25)
    """
    given: dict[str, Any] = {"scheme": scheme, "surrogate": surrogate, "optimizer": optimizer}
    given |= {"trainer": trainer, "callbacks": callbacks, "seed": seed}
    method = Method(**{key: value for key, value in given.items() if value is not None})
    plan, starts = plan_of(leader, follower, method), _repaired(leader, start)
    with closing(local_pool(workers)) as pool:
        workspace = Workspace(pool)
        return plan.run(Oracle(leader, follower, workspace), Clock(workspace.journal), None, starts)


def _repaired(leader: Leader, start: Any) -> Array | None:
    """Return a user's starting point as a batch of one feasible decision."""
    if start is None:
        return None
    try:
        decision = np.atleast_2d(np.asarray(start, dtype=float))
    except (TypeError, ValueError):
        decision = np.empty(0)
    if decision.shape != (shape := leader.bounds.lower.shape) or not np.isfinite(decision).all():
        raise InputError(f"start must be finite numbers of the shape {shape}. Correct it.")
    return leader.repair(decision[None])


def load_result(run_folder: str | PathLike[str]) -> StudyResult:
    """Open the result of a finished run, written by this release or an earlier one.

    Args:
        run_folder: The folder that the command, or ``Study.solve(folder=...)``, wrote.

    Returns:
        A ``StudyResult``, like the one that ``Study.solve`` returns.

    Example:
        >>> from pricemaker import load_result
        >>> result = load_result("tests/data/format_1")
        >>> round(result.profit, 2)
        1084.38
        >>> list(result.schedule.columns)
        ['step', 'charge_mw', 'discharge_mw', 'soe_mwh', 'price']
    """
    return StudyResult(read_result(RunFolder(Path(run_folder).expanduser())))


def load_surrogate(
    run_folder: str | PathLike[str],
    iteration: int | None = None,
    *,
    net: Any = None,
    trust: bool = False,
) -> Ensemble:
    """Load the ensemble that a run trained in one iteration. A built-in one does not need torch.

    An ensemble is valid only in the box that its iteration searched. The first box covers all
    decisions, and the last is a small region.

    Args:
        run_folder: The folder that the command, or ``Study.solve(folder=...)``, wrote.
        iteration: The iteration's number, counted from 1. The default is the last one trained.
        net: For a custom network, its class, which gets the stored arguments, or a ``CustomNet``
            with the class and its arguments.
        trust: Whether to import and run the class that the folder names, in place of ``net``. The
            default is False, since a folder from someone else could name any code.

    Returns:
        The ensemble. Its ``predict`` maps decisions (samples, channels, steps) to outcomes
            (members, samples, outputs, steps), or to revenues (members, samples) if the network is
            one of the revenue. ``to_torch()`` gives an ``nn.Module`` that does the same.

    Raises:
        InputError: The folder has no ensemble for that iteration, or a custom one lacks its class.

    Example:
        >>> import numpy as np
        >>> from pricemaker import load_surrogate
        >>> ensemble = load_surrogate("tests/data/format_1", iteration=1)
        >>> idle = np.zeros((1, 1, 4))  # one schedule, for one battery and four steps, in MW
        >>> ensemble.predict(idle).shape  # the prices that each of two members predicts
        (2, 1, 1, 4)
        >>> import torch
        >>> ensemble.to_torch()(torch.zeros(1, 1, 4)).shape
        torch.Size([2, 1, 1, 4])
    """
    folder = RunFolder(Path(run_folder).expanduser())
    paths = folder.path.glob("journal/iteration-*/ensemble.npz")
    trained = sorted(int(path.parent.name.removeprefix("iteration-")) for path in paths)
    number = max(trained, default=1) if iteration is None else iteration
    bundle = (folder.journal / f"iteration-{number}").load("ensemble")
    if bundle is None:
        raise InputError(
            f"{folder.path} has no ensemble for iteration {number}. "
            f"Its trained iterations are {trained}; choose one of them or another folder."
        )
    design = net if isinstance(net, CustomNet) or net is None else CustomNet(net)
    return Ensemble.from_bundle(bundle, design.net if design else None, trust)
