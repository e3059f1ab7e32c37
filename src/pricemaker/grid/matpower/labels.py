"""The names and fuels of units, from the cell arrays ``gen_name`` and ``genfuel``."""

import re

_TOKEN = re.compile(r"'((?:[^'\n]|'')*)'|%[^\n]*|(\})")
Labels = list[tuple[str, str]]  # a name and a fuel for each row of gen; either may be empty


def read_labels(text: str, count: int) -> Labels:
    """A list that does not fit ``count`` units is passed over, since labels change no price."""
    names, fuels = _cells(text, "gen_name"), _cells(text, "genfuel")
    if len(names) == 3 * count:  # name, type and fuel, as in RTS-GMLC
        names, fuels = names[::3], fuels or names[2::3]
    names = names if len(set(names)) == len(names) == count else [""] * count
    return list(zip(names, fuels if len(fuels) == count else [""] * count, strict=True))


def names_of(labels: Labels, row: int) -> tuple[str, ...]:
    """A unit also goes by the number of its row in ``gen``, counted from 1."""
    return tuple(filter(None, (labels[row][0], str(row + 1))))


def _cells(text: str, field: str) -> list[str]:
    cells = []
    if start := re.search(rf"^[ \t]*\w+\.{field}\s*=\s*\{{", text, re.MULTILINE):
        for token in _TOKEN.finditer(text, start.end()):
            if token[2]:
                break
            if token[1] is not None:
                cells.append(token[1].replace("''", "'").strip())
    return cells
