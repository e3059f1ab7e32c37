"""Readings between steps, such as NYISO adds to its five-minute loads."""

from collections import Counter

from pricemaker.tables.slots import Slot


def find_strays(slots: list[Slot], step: int, ending: bool) -> dict[Slot, tuple[int, float]]:
    """For each reading between steps: its step's start, and how far into that step it is."""
    phase = Counter(slot.start % step for slot in slots).most_common(1)[0][0]
    sharp = {slot.start for slot in slots if step <= 5 and not slot.stamp.second}
    sign, strays = -1 if ending else 1, {}  # times that end their steps reach backwards
    for slot in slots:
        if slot.start % step != phase or (slot.stamp.second and slot.start in sharp):
            whole, rest = divmod(sign * (60 * (slot.start - phase) + slot.stamp.second), 60 * step)
            strays[slot] = (phase + sign * whole * step, rest / (60 * step))
    return strays


def nearest(stray: Slot, passes: list[Slot]) -> Slot:
    """Of the passes of a repeated step, the one in the stray's time zone or else nearest to it."""
    zone = stray.stamp.offset_minutes
    return min(passes, key=lambda s: (s.stamp.offset_minutes != zone, abs(s.row - stray.row)))
