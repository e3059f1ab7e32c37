"""The time axis of a study: its horizon, step labels, time zones and clock changes.

Times are whole minutes. A *wall* time is what a clock shows, and an *instant* is that time in UTC.
Both count from the start of the calendar, so a date's ordinal times 1,440 is its midnight.
"""

import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from pricemaker.runtime.errors import InputError, quoted

DAY_MINUTES = 1440


_MINUTE = timedelta(minutes=1)
_FIXED = re.compile(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?|utc|gmt|z", re.I)


def moment(minutes: int) -> datetime:
    """Convert minutes since the start of the calendar to a naive datetime."""
    return datetime.min + timedelta(minutes=minutes - DAY_MINUTES)


def minutes_of(time: date) -> int:
    """Convert a datetime, or a date's midnight, to minutes. This is the inverse of ``moment``."""
    within = 60 * time.hour + time.minute if isinstance(time, datetime) else 0
    return time.toordinal() * DAY_MINUTES + within


def fixed_offset(text: str) -> int | None:
    """Parse a UTC offset into minutes ahead of UTC. Return None for any other text.

    >>> fixed_offset("UTC"), fixed_offset("GMT-5"), fixed_offset("+05:30"), fixed_offset("CET")
    (0, -300, 330, None)
    """
    if not (match := _FIXED.fullmatch(text.strip())):
        return None
    return (-1 if match[1] == "-" else 1) * (60 * int(match[2] or 0) + int(match[3] or 0))


@dataclass(frozen=True)
class NamedZone:
    """A time zone named by ``case.timezone``, whose UTC offset is known at all times."""

    name: str
    rules: tzinfo

    def offsets_at(self, instants: Sequence[int], own: Sequence[int] = ()) -> list[int]:
        """Return the UTC offset in minutes at each instant. Only ``ShownZone`` uses ``own``."""
        times = (moment(at).replace(tzinfo=UTC).astimezone(self.rules) for at in instants)
        return [(time.utcoffset() or timedelta()) // _MINUTE for time in times]

    def steps_from(self, first: int, count: int, step_minutes: int) -> list[int]:
        """Return the wall times at which ``count`` steps start, from the wall time ``first`` on."""
        instant = first - (self.rules.utcoffset(moment(first)) or timedelta()) // _MINUTE
        instants = range(instant, instant + count * step_minutes, step_minutes)
        return list(map(int.__add__, instants, self.offsets_at(instants)))


@dataclass(frozen=True)
class ShownZone:
    """A time zone inferred from the UTC offsets in one file.

    Each of the ``offsets``, in minutes, applies from the matching entry of ``instants`` on.
    ``last`` is the instant of the file's last row.
    """

    instants: tuple[int, ...]
    offsets: tuple[int, ...]
    last: int

    @staticmethod
    def of(instants: Sequence[int], offsets: Sequence[int]) -> "ShownZone":
        """Build the zone from the instant and the UTC offset of each row of a file."""
        rows = sorted(zip(instants, offsets, strict=True))
        changes = [row for n, row in enumerate(rows) if not n or row[1] != rows[n - 1][1]]
        since, in_force = zip(*changes, strict=True)
        return ShownZone(since, in_force, rows[-1][0])

    def offsets_at(self, instants: Sequence[int], own: Sequence[int] = ()) -> list[int]:
        """Return the UTC offset in minutes at each instant of another file.

        ``own`` are that other file's offsets. Beyond this file's span nothing is known of the zone.
        There it is taken to change when the other file's offsets do, so a long history in local
        time stays in local time.
        """
        own = own or [0] * len(instants)

        def lead(edge: int, offset: int) -> int:
            return offset - own[min(range(len(own)), key=lambda row: abs(instants[row] - edge))]

        before, after = lead(self.instants[0], self.offsets[0]), lead(self.last, self.offsets[-1])
        return [
            self.offsets[bisect(self.instants, at) - 1]
            if self.instants[0] <= at <= self.last
            else offset + (after if at > self.last else before)
            for at, offset in zip(instants, own, strict=True)
        ]


Zone = NamedZone | ShownZone


@cache
def named_zone(name: str | None) -> NamedZone | None:
    """Return the zone with this IANA name or fixed offset, such as ``UTC+1``. None gives None."""
    if name is None:
        return None
    if (offset := fixed_offset(name)) is not None:
        return NamedZone(name, timezone(offset * _MINUTE))
    known = {key.casefold(): key for key in available_timezones()}
    if key := known.get(name.strip().casefold()):
        return NamedZone(key, ZoneInfo(key))
    cities = [key for key in known if key.endswith(f"/{name.casefold()}")]
    close = cities or get_close_matches(name.casefold()[:100], known)
    raise InputError(
        f"case.timezone is {quoted(name)}, which is no time zone. Give a name such as "
        f"{known[close[0]] if close else 'Europe/Berlin'}, or a fixed offset such as UTC+1."
    )


@cache
def clocks_change(since: datetime, minutes: int) -> bool:
    """Return whether clocks in any zone go forward by ``minutes`` from ``since`` to its day's end.

    Negative ``minutes`` mean that they go back. That tells a day of 23 or 25 hours from a day with
    a lost or doubled row.
    """
    before, after = since - _MINUTE, since.replace(hour=0) + timedelta(days=1)
    return any(
        zone.utcoffset(after) == (zone.utcoffset(before) or timedelta()) + minutes * _MINUTE
        for zone in _all_zones()
    )


@cache
def _all_zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]


def label(start: int, dated: bool) -> str:
    """Format a wall time for messages, as ``2024-01-31 13:00``, ``13:00`` or ``day 2 13:00``."""
    day, minute = divmod(start, DAY_MINUTES)
    prefix = f"{moment(start).date()} " if dated else f"day {day + 1} " * (day > 0)
    return prefix + "{:02}:{:02}".format(*divmod(minute, 60))


def labels_of(walls: Sequence[int], dated: bool) -> tuple[str, ...]:
    """Return a label for each step's wall time. The second pass of a repeated hour is marked."""
    first = {wall: n for n, wall in reversed(list(enumerate(walls)))}
    return tuple(label(w, dated) + " (repeated)" * (first[w] < n) for n, w in enumerate(walls))


@dataclass(frozen=True)
class Horizon:
    """The time axis of a study: consecutive steps of equal length.

    ``starts`` are their wall-clock times in ``zone``, or None without dates. ``first_minute`` is
    the time of day at which the first step starts, where only that is known.
    """

    steps: int
    step_minutes: int
    starts: tuple[datetime, ...] | None = None
    zone: Zone | None = None
    first_minute: int | None = None

    @property
    def first_day(self) -> date | None:
        return self.starts[0].date() if self.starts else None

    @property
    def walls(self) -> list[int]:
        """Each step's start in wall-clock minutes. Without dates they count from a midnight."""
        if self.starts:
            return [minutes_of(start) for start in self.starts]
        return [(self.first_minute or 0) + n * self.step_minutes for n in range(self.steps)]

    @property
    def edges(self) -> list[datetime]:
        """When each dated step starts and the last one ends, with any zone's UTC offsets."""
        walls = [*self.walls, self.walls[-1] + self.step_minutes]
        if self.zone is None:
            return list(map(moment, walls))
        first = walls[0] - self.zone.offsets_at([walls[0] - self.zone.offsets_at(walls[:1])[0]])[0]
        instants = [first + n * self.step_minutes for n in range(len(walls))]
        pairs = zip(instants, self.zone.offsets_at(instants), strict=True)
        return [moment(at + ahead).replace(tzinfo=timezone(ahead * _MINUTE)) for at, ahead in pairs]

    @property
    def span(self) -> str:
        """The horizon's start and end as text, for messages."""
        ends = self.walls[0], self.walls[-1] + self.step_minutes
        return " to ".join(label(wall, bool(self.starts)) for wall in ends)
