"""``Workspace``: a run's worker pool, journal, cache and event listener.

None of these changes a result. Every clearing and price curve goes through ``cached_map``, which
looks it up, or else computes and stores it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pricemaker.runtime.events import Listener, Progress, ignore
from pricemaker.runtime.pool import InlinePool, PerProcess, Pool
from pricemaker.runtime.store import Bundle, Store, code_digest, digest


def cached_map(
    names: Sequence[str],
    compute: Callable[[list[int]], Iterable[Bundle]],
    journal: Store,
    cache: Store,
    load: Callable[[int], Bundle | None] | None = None,
) -> Iterator[Bundle]:
    """Yield the bundle of each name from the journal, or else from the cache, or else computed.

    A bundle is a dictionary of arrays. ``compute`` gets the positions of the missing names, and
    yields their bundles in that order. ``load`` reads one position from the journal, for callers
    that must check what it holds. A bundle with a ``failure`` describes the solver and not the
    problem, so it is never stored.
    """
    journalled = [load(n) if load else journal.load(name) for n, name in enumerate(names)]
    stored = [own or cache.load(name) for name, own in zip(names, journalled, strict=True)]
    computed = iter(compute([n for n, bundle in enumerate(stored) if not bundle]))
    for name, in_journal, known in zip(names, journalled, stored, strict=True):
        bundle = known or next(computed)
        for store, has_it in ((journal, in_journal), (cache, known)):
            if not (has_it or "failure" in bundle):
                store.save(name, bundle)
        yield bundle


@dataclass(frozen=True)
class Workspace:
    """A run's workers, stores and listener.

    The ``journal`` belongs to one run and lets it resume. The ``cache`` is shared by all runs.
    ``workspace / name`` is the same workspace with a subfolder of the journal.
    """

    pool: Pool = field(default_factory=InlinePool)
    journal: Store = field(default_factory=Store)
    cache: Store = field(default_factory=Store)
    listen: Listener = ignore

    def __truediv__(self, name: str) -> "Workspace":
        return replace(self, journal=self.journal / name)

    def map_on(
        self,
        follower: PerProcess[Any],
        fingerprint: str | None,
        work: Callable[..., Bundle],
        tasks: Sequence[tuple[Any, ...]],
        stage: str,
    ) -> list[Bundle]:
        """Return ``work(follower, *task)`` for each task, computed in the pool unless it is stored.

        ``stage`` names the progress bar. Without the follower's ``fingerprint`` nothing goes into
        the cache. The keys include a hash of the package's source, so they belong to one version of
        it, and ``work`` may be renamed freely.
        """
        key = fingerprint, code_digest(), work.__module__, work.__name__
        bundles: list[Bundle] = []
        self.listen(Progress(stage, 0, len(tasks)))
        for bundle in cached_map(
            [digest(*key, *task) for task in tasks],
            lambda missing: self.pool.map(work, [(follower, *tasks[n]) for n in missing]),
            self.journal / "curves",
            self.cache / "curves" if fingerprint else Store(),
        ):
            bundles.append(bundle)
            self.listen(Progress(stage, len(bundles), len(tasks)))
        return bundles
