"""Tells a day of 23 or 25 hours from a day with a lost or doubled row."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones


@cache
def clocks_change(since: datetime, minutes: int) -> bool:
    """Whether clocks anywhere go forward by that much (back, if negative) before the day ends."""
    before, after = since - timedelta(minutes=1), since.replace(hour=0) + timedelta(days=1)
    change = timedelta(minutes=minutes)
    return any(
        zone.utcoffset(after) == (zone.utcoffset(before) or timedelta()) + change
        for zone in _zones()
    )


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]
