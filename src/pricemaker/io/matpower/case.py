"""The tables of a MATPOWER case, checked for shape and converted to format version 2."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricemaker.io.matpower import columns
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_BUSES


class UnreadableError(InputError):
    """A statement in a case file cannot be evaluated. It is fatal only if the case needs it."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """A numeric MATLAB matrix from a case file, with two axes."""

    values: NDArray[np.float64]
    lines: tuple[int, ...] = ()  # the line of each row, in a text file


@dataclass(frozen=True)
class Unknown:
    """A placeholder for a value that could not be evaluated.

    ``reason`` is the error message to report if the value turns out to be needed.
    """

    reason: str


Value = float | str | Matrix | Unknown


Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class CaseTable:
    """One MATPOWER table, such as ``bus``, whose errors name the row and line in the file.

    ``values`` has shape (rows, columns). ``rows`` holds each row's index in the whole table, and
    ``lines`` the line of each of the whole table's rows. ``source`` names the file.
    """

    source: str
    name: str
    values: NDArray[np.float64]
    rows: NDArray[np.int64]
    lines: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        """Return a column by its MATPOWER name. An optional one that is absent is all zeros."""
        index = columns.POSITIONS[column] - 1
        return self.values[:, index] if index < self.values.shape[1] else np.zeros(len(self))

    def select(self, which: Mask | slice) -> "CaseTable":
        """Return the chosen rows, which keep their original numbers for messages."""
        return CaseTable(self.source, self.name, self.values[which], self.rows[which], self.lines)

    def records(self, *names: str) -> Iterator[tuple[float, ...]]:
        """Iterate over the rows, as tuples of the named columns."""
        return zip(*(self[name].tolist() for name in names), strict=True)

    def error(self, index: int, problem: str) -> InputError:
        row = int(self.rows[index])
        line = f", line {self.lines[row]}" if self.lines else ""
        return InputError(f"{self.source}{line}: {self.name} row {row + 1} {problem}")

    def refuse(self, bad: Mask, problem: str, *shown: str) -> None:
        """Raise for the first ``bad`` row. Its ``shown`` columns fill the {} in ``problem``."""
        if bad.any():
            index = int(bad.argmax())
            raise self.error(index, problem.format(*(f"{self[c][index]:.12g}" for c in shown)))

    def require_finite(self, *names: str) -> None:
        for name in names:
            self.refuse(~np.isfinite(self[name]), f"has {name} = {{}}; give a finite number", name)

    def require_range(self, low: str, high: str) -> None:
        """Raise unless some finite value lies between the two columns in every row."""
        valid = (self[low] <= self[high]) & (self[low] < np.inf) & (self[high] > -np.inf)
        problem = f"has {low} = {{}} and {high} = {{}}, which no value meets; correct the limits"
        self.refuse(~valid, problem, low, high)


@dataclass(frozen=True)
class MatpowerCase:
    """The base power and the four required tables of a MATPOWER case, in format version 2."""

    base_mva: float
    bus: CaseTable
    gen: CaseTable
    branch: CaseTable
    gencost: CaseTable


def check_bus_count(count: int, source: str) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{source} has more than {MAX_BUSES:,} buses; use a smaller network")


def build_case(fields: dict[str, Value], source: str, notes: list[str]) -> MatpowerCase:
    """Check a file's ``fields`` and return them as a case. Warnings are added to ``notes``."""
    bus = table_of(fields, source, "bus", 13)
    check_bus_count(len(bus), source)
    gen, branch = table_of(fields, source, "gen", 10), table_of(fields, source, "branch", 11)
    if "gencost" not in fields or not len(gencost := table_of(fields, source, "gencost", 4)):
        fix = "add one (from pandapower, export with mode='opf')"
        raise InputError(f"{source} has no gencost table, and prices need costs; {fix}")
    base_mva = matrix_of(fields, source, "baseMVA").values
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError(f"{source}: baseMVA is not a positive number; set it to one, such as 100")
    if _is_version_1(fields, source, gen, branch):
        if gen.values.shape[1] > 10 or branch.values.shape[1] > 11:
            notes.append(
                "The case is in format version 1, so gen columns after 10 and branch columns "
                "after 11 count as results and are left out; set version = '2' if they are limits."
            )
        gen = CaseTable(source, gen.name, gen.values[:, :10], gen.rows, gen.lines)
        branch = CaseTable(source, branch.name, branch.values[:, :11], branch.rows, branch.lines)
    if branch.values.shape[1] == 12:
        raise branch.error(0, "has ANGMIN without ANGMAX; give 11 columns, or 13 or more")
    if gen.values.shape[1] < 16 and gen.values[:, 10:].any():
        raise gen.error(0, "ends inside the capability curve; give 10 columns, or 16 or more")
    return MatpowerCase(base_mva.item(), bus, gen, branch, gencost)


def _is_version_1(fields: dict[str, Value], source: str, gen: CaseTable, branch: CaseTable) -> bool:
    if "version" not in fields:  # a version 1 branch table has 11, 15 or 17 columns
        return gen.values.shape[1] < 21 and branch.values.shape[1] not in (13, 21)
    version = fields["version"]
    if isinstance(version, Matrix) and version.values.size == 1:
        version = version.values.item()
    if version not in ("1", "2", 1.0, 2.0):
        raise InputError(f"{source}: the format version is not '1' or '2'; set it to one of them")
    return version in ("1", 1.0)


def matrix_of(fields: dict[str, Value], source: str, name: str) -> Matrix:
    """Return the field ``name`` as a matrix, or raise an ``InputError`` if it is not one."""
    value = fields.get(name)
    if value is None:
        raise InputError(f"{source} does not define mpc.{name}; give a complete MATPOWER case")
    if isinstance(value, Unknown):
        raise InputError(value.reason)
    if isinstance(value, str):
        raise InputError(f"{source}: {name} is text; write it as numbers, without quotes")
    return value if isinstance(value, Matrix) else Matrix(np.array([[value]]))


def table_of(fields: dict[str, Value], source: str, name: str, width: int) -> CaseTable:
    """Return the field ``name`` as a table, which must have at least ``width`` columns."""
    matrix = matrix_of(fields, source, name)
    values = matrix.values if matrix.values.size else np.empty((0, width))
    table = CaseTable(source, name, values, np.arange(len(values)), matrix.lines)
    if values.shape[1] < width:
        raise table.error(0, f"has {values.shape[1]} columns; give at least {width}")
    return table
