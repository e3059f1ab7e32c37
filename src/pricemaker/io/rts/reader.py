"""Reads an RTS-GMLC folder into a ``System``: the grid, its load and the available output."""

from pathlib import Path

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.system import Availability, LoadProfile, System
from pricemaker.grid.topology import with_one_reference_per_island
from pricemaker.io.rts.equipment import read_branches, read_buses, read_dc_lines
from pricemaker.io.rts.series import read_pointers, read_series
from pricemaker.io.rts.units import read_units
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.values import check_horizon
from pricemaker.runtime.errors import InputError, listed, quoted

_BASE_MVA = 100.0


def source_folder(root: Path) -> Path:
    """Return the ``SourceData`` folder under ``root``, or ``root`` itself if it has none."""
    candidates = (root / "SourceData", root / "RTS_Data" / "SourceData")
    return next((path for path in candidates if path.is_dir()), root).resolve()


def read_system(root: Path, settings: LoadSettings, dc_lines: bool) -> System:
    """Read the folder's grid and its day-ahead series, for the days that ``settings`` choose."""
    check_horizon(settings)
    folder = source_folder(root)
    (buses, numbers, areas), pointers = read_buses(folder), read_pointers(folder)
    units, left_out, remarks = read_units(
        folder, numbers, {name for kind, name in pointers if kind == "PMax MW"}
    )
    if not units:
        raise InputError(f"{folder / 'gen.csv'} has no unit that generates; add one.")
    links = read_dc_lines(folder, numbers)
    notes = [f"Units that store energy are left out: {listed(left_out)}."] if left_out else []
    notes += ["DC lines are left out, as case.dc_lines asks."] if links and not dc_lines else []
    grid = Grid(
        root.resolve().name,
        _BASE_MVA,
        tuple(buses),
        tuple(read_branches(folder, numbers)),
        tuple(units),
        (*notes, *remarks),
        tuple(links) if dc_lines else (),
        tuple(left_out),
        tuple(map(str, numbers)) if any(isinstance(one, str) for one in numbers) else (),
    )
    grid = with_one_reference_per_island(grid, str(folder))
    pointers = {key: path for key, path in pointers.items() if key[1] not in left_out}
    totals = {name: sum(b.pd_mw for b in grid.buses if b.area == n) for name, n in areas.items()}
    _check_pointers(folder, list(pointers), totals, grid)
    series = read_series(pointers, settings)
    column = dict(zip(pointers, series.values.T, strict=True))
    steps = len(series.values)
    factor = {
        areas[a]: column["MW Load", a] / mw if mw else np.zeros(steps) for a, mw in totals.items()
    }
    factors = np.transpose([factor[bus.area] for bus in grid.buses])
    hours, labels = series.step_minutes / 60, series.labels or ()
    load = LoadProfile(factors, hours, labels, series.notes, series.starts, series.zone)
    return System(grid, load, _availability(folder, grid, column, steps))


def _check_pointers(
    folder: Path, keys: list[tuple[str, str]], loads_mw: dict[str, float], grid: Grid
) -> None:
    """Raise unless each area with load has a series, and each series a known area or unit."""
    path, units = folder / "timeseries_pointers.csv", {unit.name for unit in grid.generators}
    for area, mw in loads_mw.items():
        if (mw or not keys) and ("MW Load", area) not in keys:
            raise InputError(f"{path}: column 'Object' lacks area {quoted(area)}; add its MW Load.")
    for parameter, name in keys:
        if not (loads_mw.get(name) if parameter == "MW Load" else name in units):
            raise InputError(
                f"{path}: column 'Object' holds {quoted(name)}, which is neither a unit in gen.csv "
                "nor an area with load in bus.csv; correct it."
            )


def _availability(
    folder: Path, grid: Grid, column: dict[tuple[str, str], np.ndarray], steps: int
) -> Availability:
    """Return the output limits in MW of the units that have a 'PMin MW' or 'PMax MW' series."""
    output = Availability()
    for k, unit in enumerate(grid.generators):
        if {("PMax MW", unit.name), ("PMin MW", unit.name)} & column.keys():
            upper = column.get(("PMax MW", unit.name), np.full(steps, unit.pmax_mw))
            lower = column.get(("PMin MW", unit.name), np.minimum(unit.pmin_mw, upper))
            if (lower > upper).any():
                raise InputError(
                    f"{folder}: in period {np.argmax(lower > upper) + 1} the 'PMin MW' series of "
                    f"{quoted(unit.name)} is above its 'PMax MW'; correct one of them."
                )
            output[k] = lower, upper
    return output
