"""From a case file to a network."""

import codecs
from pathlib import Path

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.matpower.case import build_case
from pricemaker.grid.matpower.dc_lines import read_dc_lines
from pricemaker.grid.matpower.equipment import read_branches, read_buses
from pricemaker.grid.matpower.generators import read_generators
from pricemaker.grid.matpower.labels import names_of, read_labels
from pricemaker.grid.matpower.matfile import read_matfile
from pricemaker.grid.matpower.omissions import omission_notes
from pricemaker.grid.matpower.script import read_script
from pricemaker.grid.matpower.values import Value
from pricemaker.grid.network import Network
from pricemaker.grid.references import with_one_reference_per_island
from pricemaker.limits import MAX_NETWORK_BYTES

_OTHER_FORMATS = {".py", ".json", ".raw", ".csv", ".xls", ".xlsx", ".xml", ".nc", ".zip", ".gz"}


def read_matpower(path: Path, dc_lines: bool = False) -> Network:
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
    network = Network(
        path.stem, case.base_mva, buses, branches, generators, tuple(notes), links, absent
    )
    return with_one_reference_per_island(network, source)


def _read_fields(path: Path) -> tuple[dict[str, Value], str]:
    """And the text that they were read from, if it is text."""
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
    """Only comments and names hold non-ASCII text, so the code page does not matter."""
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    text = data.decode(encoding, errors="replace").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")
