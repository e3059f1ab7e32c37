"""Reads and writes a dataset of schedules and prices: an ``.npz`` file, or a user's own table."""

import json
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.io.prices import price_columns, prices_in, reserve_price_columns
from pricemaker.io.schedule import net_power_in, reserve_titles, set_apart, sold_mw
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.numbers import read_numbers
from pricemaker.io.tables.reading import read_given
from pricemaker.io.tables.source import Source
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.limits import MAX_DATASET_VALUES
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import FORMAT_VERSION, Bundle, check_format_version, pack, unpack
from pricemaker.storage.plant import Channel

_LARGEST_BYTES = 20 * MAX_DATASET_VALUES  # decisions and outcomes in double precision, and more
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}


@dataclass(frozen=True)
class DatasetFile:
    """``decisions`` (samples, channels, steps) with their ``outcomes`` (samples, outputs, steps).

    For storage these are MW with purchases positive, and $/MWh. ``held_out`` marks the samples for
    the test. ``check`` is the real outcome of the best of them, where the labels are approximate.
    ``about`` has what else the file says: ``title``, ``step_minutes``, ``independent_steps``, the
    settings of its ``batteries``, and its ``reserves``. ``notes`` tell the user how it was read.
    """

    decisions: Array
    outcomes: Array
    held_out: Array | None = None
    check: Array | None = None
    about: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_bytes(self) -> bytes:
        """Return the content of the ``.npz`` file."""
        about = {k: json.dumps(v) if k == "batteries" else v for k, v in self.about.items()}
        arrays = {k: getattr(self, k) for k in ("decisions", "outcomes", "held_out", "check")}
        return pack({key: value for key, value in (arrays | about).items() if value is not None})


def read_dataset(given: Any, channels: int, reserves: Sequence[Channel] = ()) -> DatasetFile:
    """Read a dataset from a path or a DataFrame.

    A table has columns for so many ``channels``, of which the last are the ``reserves``.
    Nothing in the file is run: an ``.npz`` file is read without pickle.
    """
    if not is_pandas(given) and (arrays := _arrays_in(Source(Path(given)))) is not None:
        return _from_arrays(arrays, Source(Path(given)))
    return _from_table(read_given(given, Source, "dataset"), channels - len(reserves), reserves)


def _arrays_in(source: Source) -> Bundle | None:
    """Return the arrays of an ``.npz`` file, or None if the file is of another kind."""
    if source.path.is_dir():
        raise source.error("is a folder; give the dataset.npz in it.")
    is_named_so = source.path.suffix.lower() == ".npz" and source.path.exists()
    try:
        with zipfile.ZipFile(source.path) as archive:
            entries = archive.infolist()
    except (OSError, zipfile.BadZipFile) as error:
        if is_named_so:
            raise source.error("is cut off or is no .npz file; copy or write it again.") from error
        return None
    if not is_named_so and not all(entry.filename.endswith(".npy") for entry in entries):
        return None
    if sum(entry.file_size for entry in entries) > _LARGEST_BYTES:
        raise source.error(f"holds more than {MAX_DATASET_VALUES:,} decisions; use fewer samples.")
    try:
        return unpack(source.path.read_bytes())
    except Exception as error:  # zipfile and NumPy raise many unrelated types on damaged bytes
        raise source.error(
            "is damaged, or holds Python objects; write it again with arrays of numbers."
        ) from error


def _from_arrays(arrays: Bundle, source: Source) -> DatasetFile:
    check_format_version(
        arrays.get("format_version", np.array(FORMAT_VERSION)).tolist(), source.path
    )
    if not {"decisions", "outcomes"} <= arrays.keys():
        raise source.error(
            f"has the arrays {listed(map(quoted, arrays)) or 'none'}; give decisions and outcomes, "
            "each of shape (samples, batteries, steps)."
        )
    decisions, outcomes = (_samples(arrays, name, source) for name in ("decisions", "outcomes"))
    if decisions.shape[::2] != outcomes.shape[::2]:
        raise source.error(
            f"has decisions of shape {decisions.shape} and outcomes of shape {outcomes.shape}; "
            "give both the same samples and steps."
        )
    held_out, check = arrays.get("held_out"), arrays.get("check")
    if held_out is not None:
        if held_out.shape != (len(decisions),) or not np.isin(held_out, (0, 1)).all():
            raise source.error(
                f"held_out must be True or False for each of {len(decisions)} samples."
            )
        held_out = held_out.astype(bool)
    kinds: dict[str, Any] = {"title": str, "step_minutes": float, "independent_steps": bool}
    kinds["reserves"] = str
    try:
        about = {key: kind(arrays[key].item()) for key, kind in kinds.items() if key in arrays}
        if "batteries" in arrays:
            about["batteries"] = [dict(one) for one in json.loads(arrays["batteries"].item())]
        check = None if check is None else check.astype(float)
    except (ValueError, TypeError) as error:
        raise source.error(
            "has a title, step_minutes, independent_steps, batteries, reserves or check that "
            "cannot be read; correct it or leave it out."
        ) from error
    return DatasetFile(decisions, outcomes, held_out, check, about)


def _samples(arrays: Bundle, name: str, source: Source) -> Array:
    """Return an array as (samples, channels, steps). One of two axes has a single channel."""
    values = arrays[name]
    if values.dtype.kind not in "iuf" or values.ndim not in (2, 3) or not values.size:
        raise source.error(
            f"has {name} of shape {values.shape} and type {values.dtype}; "
            "give numbers of shape (samples, batteries, steps)."
        )
    values = values.reshape(len(values), -1, values.shape[-1]).astype(float)
    if (bad := np.flatnonzero(~np.isfinite(values).all(axis=(1, 2)))).size:
        raise source.error(
            f"has NaN or infinity in {name}[{bad[0]}]; leave out the samples that did not clear."
        )
    return values


def _from_table(table: Table, batteries: int, reserves: Sequence[Channel]) -> DatasetFile:
    """Read a table with a row for each sample and step, in any order."""
    sold, table = set_apart(table, reserve_titles(reserves, batteries))
    of_reserve, table = reserve_price_columns(table, reserves, batteries)
    names, step = table.named("sample"), table.named("step", "hour", "period")
    prices, flags = price_columns(table, batteries), table.named("held", "heldout")
    if names is None or step is None or not prices:
        end = "" if batteries == 1 else f"_1 to _{batteries}"
        raise table.source.error(
            f"has the columns {listed(quoted(column.title) for column in table.columns)}; "
            f"give sample, step, power_mw{end} and price{end}."
        )
    others = [column for column in table.columns if column not in (names, step, flags, *prices)]
    power, samples = net_power_in(table, others, batteries), _rows_by_sample(table, names, step)
    power = np.vstack([power, 0.0 - sold_mw(table, sold, list(range(len(table.lines))))])
    money = prices_in(table, prices + of_reserve)
    held_out = None if flags is None else _held_out(table, flags, samples)
    decisions, outcomes = (values[:, samples].swapaxes(0, 1) for values in (power, money))
    return DatasetFile(decisions, outcomes, held_out, notes=table.notes)


def _rows_by_sample(table: Table, names: Column, step: Column) -> Array:
    """Return the table's row for each sample and step, after checking that none is missing."""
    numbers, rows = read_numbers(table, step, range(len(table.lines))), dict[str, list[int]]()
    for row, name in enumerate(names.cells):
        if not name:
            raise table.source.error("the sample has no name; fill it in.", table.lines[row])
        rows.setdefault(name, []).append(row)
    first, last = numbers.min(), numbers.max()
    for name, own in rows.items():
        own.sort(key=numbers.__getitem__)
        if len(own) != last - first + 1 or (numbers[own] != first + np.arange(len(own))).any():
            raise table.source.error(
                f"sample {quoted(name)} has the steps {listed(f'{n:g}' for n in numbers[own])}; "
                f"give it one row for each step from {first:g} to {last:g}.",
                table.lines[own[0]],
            )
    by_name = sorted(rows, key=lambda name: (len(name), name))  # so the rows' order changes nothing
    return np.array([rows[name] for name in by_name])


def _held_out(table: Table, column: Column, samples: Array) -> Array:
    cells = (re.sub(r"[.,]0*$", "", cell.lower()) for cell in column.cells)
    flags = np.array([_FLAGS.get(cell, -1) for cell in cells], dtype=int)[samples]
    if (wrong := (flags < 0) | (flags != flags[:, :1])).any():
        row = samples[wrong][0]
        raise table.source.error(
            f"{quoted(column.title)} holds {quoted(column.cells[row])}; "
            "give 1 in all rows of a held-out sample, and 0 in all rows of the others.",
            table.lines[row],
        )
    return flags[:, 0].astype(bool)
