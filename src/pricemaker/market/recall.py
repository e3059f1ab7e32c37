"""Work on a market in the pool, unless the journal or the cache has its result."""

from collections.abc import Callable, Sequence
from typing import Any

from pricemaker.market.curves.probing import Stepwise
from pricemaker.problem import Follower
from pricemaker.runtime.events import Progress
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle, Store, code_digest, digest
from pricemaker.runtime.workspace import Workspace


def recall(
    compute: Callable[..., Bundle],
    market: Stepwise | Follower,
    tasks: Sequence[tuple[Any, ...]],
    stage: str,
    workspace: Workspace,
    shared: PerProcess[Any] | None = None,
) -> list[Bundle]:
    """``compute(market, *task)`` for each task. A bundle that has a ``failure`` is not stored.

    With the ``shared`` market of an earlier call, the workers need not unpack it again.
    """
    journal = workspace.journal / "curves"
    cache = workspace.cache / "curves" if market.fingerprint else Store()
    names = [digest(market.fingerprint, code_digest(), compute.__name__, *task) for task in tasks]
    journalled = [journal.load(name) for name in names]
    stored = [bundle or cache.load(name) for name, bundle in zip(names, journalled, strict=True)]
    shared = shared or share(market, workspace.pool)
    missing = [(shared, *task) for task, bundle in zip(tasks, stored, strict=True) if not bundle]
    computed, bundles = workspace.pool.map(compute, missing), []
    workspace.listen(Progress(stage, 0, len(names)))
    for name, in_journal, known in zip(names, journalled, stored, strict=True):
        bundles.append(bundle := known or next(computed))
        for store, has_it in ((journal, in_journal), (cache, known)):
            if not (has_it or "failure" in bundle):
                store.save(name, bundle)
        workspace.listen(Progress(stage, len(bundles), len(names)))
    return bundles
