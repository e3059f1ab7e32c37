"""A user's tables of available output and of commitment, matched to a system's units and steps."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.network import Network
from pricemaker.grid.system import System
from pricemaker.grid.unit_table import UnitTable, read_unit_table
from pricemaker.tables.source import listed, quoted

_NUMBERED = re.compile(r"(?:g|gen|generator|unit)[ _]?0*([0-9]+)")


def with_output(
    system: System, table: Any, fixed: Sequence[str | int], settings: LoadSettings
) -> System:
    """A unit may give up to its column, or if it is among the ``fixed`` ones, exactly that."""
    key = "case.unit_profile"
    system, columns = _read(system, table, settings, key)
    held = set(
        unit_positions(system.network, [str(name) for name in fixed], "case.fixed_units")
    ) - {None}
    output, units = dict(system.output), system.network.generators
    for k in held:
        if k is not None and k not in columns:
            raise InputError(
                f"case.fixed_units names {quoted(units[k].name)}; give it a column in {key}."
            )
    for k, mw in columns.items():
        _refuse(system, key, k, mw, mw < 0, "0 MW or more")
        output[k] = (mw if k in held else np.minimum(units[k].pmin_mw, mw)), mw
    note = f"{key} is read as MW for {len(columns)} units, of which {len(held)} are fixed."
    return _noted(replace(system, output=dict(sorted(output.items()))), note)


def with_commitment(system: System, table: Any, settings: LoadSettings) -> System:
    key = "case.commitment"
    system, columns = _read(system, table, settings, key)
    units = system.network.generators
    on = np.ones((system.load.steps, len(units)))
    for k, states in columns.items():
        _refuse(system, key, k, states, ~np.isin(states, (0, 1)), "0 or 1 for the whole step")
        on[:, k] = states
    if others := [units[k].name for k in system.stoppable() if k not in columns]:
        system = _noted(system, f"Units without a column in {key} stay on: {listed(others)}.")
    return replace(system, on=on)


def _read(
    system: System, given: Any, settings: LoadSettings, key: str
) -> tuple[System, dict[int, Array]]:
    load = system.load
    day = settings.day or (f"{load.starts[0]:%Y-%m-%d}" if load.starts else None)
    settings = replace(settings, day=day, step_minutes=round(60 * load.step_hours))
    table = _table(given, settings, key)
    if len(table.values) != load.steps:
        raise InputError(
            f"{key} has {len(table.values)} steps and the load {load.steps}. Give both one horizon."
        )
    if load.starts and table.starts and load.starts != table.starts:
        ours, theirs = next(
            (a, b) for a, b in zip(load.starts, table.starts, strict=True) if a != b
        )
        raise InputError(f"{key} has a step at {theirs} where the load has {ours}. Align them.")
    positions = unit_positions(system.network, table.titles, key)
    system = replace(system, load=replace(load, starts=load.starts or table.starts))
    system = _noted(system, *(f"{key}: {note}" for note in table.notes))
    if absent := [title for title, k in zip(table.titles, positions, strict=True) if k is None]:
        system = _noted(
            system, f"{key}: these units are not in service, and stay out: {listed(absent)}."
        )
    return system, {k: table.values[:, i] for i, k in enumerate(positions) if k is not None}


def _table(given: Any, settings: LoadSettings, key: str) -> UnitTable:
    if isinstance(given, str):
        return read_unit_table(Path(given), settings, key)
    with tempfile.TemporaryDirectory() as folder:  # a DataFrame is read as its file would be
        path, label = (
            Path(folder) / "DataFrame",
            "time" if given.index.dtype.kind == "M" else "step",
        )
        given = given if label == "time" else given.reset_index(drop=True)
        given.to_csv(path, index_label=label)
        return read_unit_table(path, replace(settings, decimal="point", encoding=None), key)


def unit_positions(network: Network, titles: Sequence[str], key: str) -> list[int | None]:
    """None stands for a unit that the network's file has, and the network does not."""
    known: dict[str, int | None] = dict.fromkeys(name.lower() for name in network.absent_units)
    known |= {name.lower(): k for k, unit in enumerate(network.generators) for name in unit.names}
    positions: list[int | None] = []
    for title in titles:
        name = title.lower()
        name = match[1] if name not in known and (match := _NUMBERED.fullmatch(name)) else name
        if name not in known:
            raise InputError(
                f"{key} names {quoted(title)}, and {network.name} has no such unit. "
                f"Choose from {listed(unit.name for unit in network.generators)}."
            )
        if known[name] is not None and known[name] in positions:
            raise InputError(f"{key} names the unit {quoted(title)} twice. Keep one.")
        positions.append(known[name])
    return positions


def _refuse(system: System, key: str, k: int, values: Array, bad: Array, wanted: str) -> None:
    if bad.any():
        step, name = int(np.argmax(bad)), quoted(system.network.generators[k].name)
        raise InputError(
            f"{key} has {values[step]:g} for {name} at {system.load.labels[step]}. Give {wanted}."
        )


def _noted(system: System, *notes: str) -> System:
    return replace(system, load=replace(system.load, notes=system.load.notes + notes))
