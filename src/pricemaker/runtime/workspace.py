"""Where work runs, where it is kept, and who hears of it. None of this changes a result."""

from dataclasses import dataclass, field, replace

from pricemaker.runtime.events import Listener, ignore
from pricemaker.runtime.pool import InlinePool, Pool
from pricemaker.runtime.store import Store


@dataclass(frozen=True)
class Workspace:
    """The ``journal`` belongs to one run and lets it resume. The ``cache`` is shared by runs."""

    pool: Pool = field(default_factory=InlinePool)
    journal: Store = field(default_factory=Store)
    cache: Store = field(default_factory=Store)
    listen: Listener = ignore

    def __truediv__(self, name: str) -> "Workspace":
        return replace(self, journal=self.journal / name)
