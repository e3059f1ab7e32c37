"""Reads a MATPOWER case file into a ``Grid``, with notes on the fields that are left out."""

import codecs
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.system import System
from pricemaker.grid.topology import with_one_reference_per_island
from pricemaker.io.matpower.case import Matrix, Value, build_case
from pricemaker.io.matpower.equipment import read_branches, read_buses, read_dc_lines
from pricemaker.io.matpower.generators import names_of, read_generators, read_labels
from pricemaker.io.matpower.matfile import read_matfile
from pricemaker.io.matpower.reserves import read_reserves
from pricemaker.io.matpower.script import read_script
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_NETWORK_BYTES

_OTHER_FORMATS = {".py", ".json", ".raw", ".csv", ".xls", ".xlsx", ".xml", ".nc", ".zip", ".gz"}


def read_matpower(path: Path, dc_lines: bool = False) -> Grid:
    """Read a ``.m`` or ``.mat`` case of format version 1 or 2, or raise ``InputError``."""
    source, (fields, text) = str(path), _read_fields(path)
    notes = omission_notes(fields, dc_lines)
    case = build_case(fields, source, notes)
    labels = read_labels(text, len(case.gen))
    with np.errstate(all="ignore"):  # Inf and NaN are checked column by column
        buses = tuple(read_buses(case.bus))
        branches = tuple(read_branches(case.branch, case.bus, notes))
        generators = tuple(read_generators(case, labels, notes))
        links = tuple(read_dc_lines(fields, source, case.bus, notes) if dc_lines else ())
    names = {name for row in range(len(labels)) for name in names_of(labels, row)}
    absent = tuple(sorted(names.difference(*(unit.names for unit in generators))))
    grid = Grid(path.stem, case.base_mva, buses, branches, generators, tuple(notes), links, absent)
    return with_one_reference_per_island(grid, source)


def with_matpower_reserves(system: System, path: Path, zones: Sequence[int] | None) -> System:
    """Add the reserves of the case at ``path`` to the system whose grid was read from it.

    A battery serves the ``zones``, as in ``read_reserves``.
    """
    grid, fields = system.grid, _read_fields(path)[0]
    gen = build_case(fields, str(path), []).gen
    reserves = read_reserves(fields, gen, grid, system.load.steps, zones)
    notes = tuple(note for note in grid.notes if note != _left_out("reserves"))
    return replace(system, grid=replace(grid, notes=notes), reserves=reserves)


def _read_fields(path: Path) -> tuple[dict[str, Value], str]:
    """Return the case's fields by name, and the file's text, which is empty for a MAT-file."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(f"{path} is not a MATPOWER case; export the network as .m or .mat")
    data = _read_bytes(path)
    if suffix == ".mat" or data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        return read_matfile(data, str(path)), ""
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; give a MATPOWER case as .m or .mat")
    return read_script(text, str(path)), text


def _read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file; give the path of a .m or .mat case")
        if path.stat().st_size > MAX_NETWORK_BYTES:
            raise InputError(
                f"{path} is over {MAX_NETWORK_BYTES / 1e6:g} MB; use a smaller network"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path") from error


def _decode(data: bytes) -> str:
    """Decode a case file. Only comments and names are not ASCII, so any code page will do."""
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    text = data.decode(encoding, errors="replace").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost"}
_LABELS = {"areas", "gentype", "genfuel", "name", "comments", "bus_geo", "internal"}
_RESULTS = {"f", "x", "et", "success", "iterations", "order", "om", "mu", "raw", "var", "lin"}
_RESULTS |= {"nle", "nli", "nln", "qdc", "nlc", "cost"}
_PARTS_OF = {"dclinecost": "dcline", "l": "A", "u": "A", "Cw": "N", "H": "N", "fparm": "N"}
_MEANINGS = {
    "dcline": "DC lines",
    "A": "Extra linear constraints",
    "N": "Extra costs",
    "storage": "The file's own storage units",
    "switch": "Switches",
    "reserves": "Reserve requirements",
    "if": "Interface flow limits",
    "softlims": "Soft limits",
    "branch_g": "Branch shunt conductances",
    "branch_r_asym": "Asymmetric branch resistances",
    "branch_x_asym": "Asymmetric branch reactances",
}
_REMEDIES = {"dcline": "; case.dc_lines=true adds them", "reserves": "; reserves=case adds them"}


def omission_notes(fields: dict[str, Value], dc_lines: bool) -> list[str]:
    """Return notes on the fields that could affect the result and are not modelled."""
    present = [name for name, value in fields.items() if _has_effect(name, value)]
    modelled = {"dcline"} if dc_lines else set()
    notes = [_left_out(name) for name in present if name in _MEANINGS.keys() - modelled]
    covered = {*_MEANINGS, *(part for part, whole in _PARTS_OF.items() if whole in present)}
    if others := [name for name in present if name not in covered]:
        notes.append(f"These fields are not understood and are left out: {', '.join(others)}.")
    return notes


def _left_out(name: str) -> str:
    return f"{_MEANINGS[name]} ({name}) are left out{_REMEDIES.get(name, '')}."


def _has_effect(name: str, value: Value) -> bool:
    if name in _READ | _LABELS | _RESULTS or name.endswith(("_name", "_names")) or "." in name:
        return False
    return bool(value.values.any()) if isinstance(value, Matrix) else not isinstance(value, str)
