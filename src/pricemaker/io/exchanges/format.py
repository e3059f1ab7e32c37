"""``CurveFormat``: what differs between the files of exchanges."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any, ClassVar

from pricemaker.exchange.rules import AuctionRules
from pricemaker.io.tables.long import LongTable
from pricemaker.runtime.store import Bundle

Present = Mapping[int, Collection[str]]
"""For each period of a day, the groups of areas that have a curve."""

Members = Mapping[int, Mapping[str, str]]
"""For each period of a day and each group, the areas that the exchange lists in it."""


class CurveFormat(ABC):
    """One layout of files, and the rules of its exchange. ``reader.FORMATS`` lists them all."""

    rules: ClassVar[AuctionRules]
    """Those of the exchange, whose ``name`` each of its bundles carries."""

    zones: ClassVar[Mapping[str, str]] = {}
    """The price areas, each with another name. Without any, they are the groups in the files."""

    file_names: ClassVar[tuple[str, ...]] = ()
    """How the published files' names begin. Such a file is refused if it holds no curves."""

    version: ClassVar[int] = 1
    """Part of the cache's key. A format from outside the package raises it when it changes."""

    @abstractmethod
    def read(self, table: LongTable, hints: Any) -> Bundle | None:
        """Return the arrays that ``staircases`` describes, or None for another format."""

    def encoding(self, data: bytes) -> str | None:
        """Return the encoding of a file's content, if it shows this format in an unusual one."""
        return None

    def unversioned(self, file_name: str) -> str:
        """Return what the names of a file and of its corrections have in common."""
        return file_name

    def rules_on(self, day: date, zone: str, currency: str) -> AuctionRules:
        return self.rules

    def why_unusable(
        self, source: str, day: date, present: Present, members: Members | None, zone: str
    ) -> str | None:
        """Say why a day does not tell which curves are the ``zone``'s, or else return None."""
        return None

    def groups(self, present: Present, members: Members, zone: str) -> Mapping[int, str]:
        """Return the zone's group in each period in which it does not have the system's curve."""
        return {period: zone for period, own in present.items() if zone in own}

    def borrows(self, present: Collection[str]) -> bool:
        """Tell whether the system's curve only stands in for an area's, beside these groups."""
        return len(present) > 1
