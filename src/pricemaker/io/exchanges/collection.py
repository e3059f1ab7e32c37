"""Reads each file under a path once, into the cache, for the readers of curves, prices and bids."""

import hashlib
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.io.exchanges.files import contents_of, files_under
from pricemaker.io.tables.large_workbook import as_csv_if_large
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.reading import as_file
from pricemaker.io.tables.source import Source
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.local_pool import available_cores
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import Bundle, Store, code_digest, digest

_MOST_THREADS, _MOST_NOTES = 4, 8
_SMALL_BYTES = 3_000_000  # up to which a file may also have totals and remarks below its rows


def cached_files(
    path: Path, key: str, parse: Callable[[Path], Bundle], hints: Any, cache: Store
) -> list[Bundle]:
    """Return what ``parse`` makes of each file or archive under ``path``, the setting ``key``.

    The repr of ``hints`` must tell all that ``parse`` depends on, other than the file.
    """

    def read(file: Path) -> Bundle:
        with file.open("rb") as stream:
            content = hashlib.file_digest(stream, "sha256").hexdigest()
        name = digest(code_digest("io", "exchange", "grid"), key, hints, content, file.name)
        return (cache / "exchange").load_or_compute(name, lambda: parse(file))

    # Unpacking, hashing and pandas all let other threads run.
    with ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as threads:
        try:
            return list(threads.map(read, files_under(path, key)))
        finally:
            threads.shutdown(cancel_futures=True)


class OtherTable(InputError):
    """A file holds nothing of what is being read, so it is left out if it lies beside others."""

    @staticmethod
    def of(error: InputError) -> "OtherTable":
        return OtherTable(str(error))


def long_table(source: Source, data: bytes) -> LongTable:
    """Return the table in a file's content, or raise ``OtherTable`` if it has none."""
    source, data = as_csv_if_large(source, data)
    try:
        return LongTable(source, data, at_once=len(data) < _SMALL_BYTES)
    except InputError as error:
        raise OtherTable.of(error) from error


@dataclass(frozen=True)
class Tables:
    """The arrays of each file that was read, with that file's ``name`` and its ``notes``.

    ``source`` names all files in messages, and ``notes`` tell the user how they were understood.
    """

    source: str
    files: list[Bundle]
    notes: list[str]

    def the_one(self, name: str, what: str, advice: str) -> str:
        """Return the text that the files have under ``name``, or raise if two of them differ."""
        found = {str(one[name]): str(one["name"]) for one in self.files if str(one[name])}
        if len(found) > 1:
            both = " and ".join(f"{own} in {quoted(file)}" for own, file in [*found.items()][:2])
            raise InputError(f"{self.source} mixes two {what}: {both}. {advice}")
        return next(iter(found), "")


def read_tables(
    given: Any,
    key: str,
    source_of: Callable[[Path], Source],
    read: Callable[[Source, bytes], Bundle],
    hints: Any,
    cache: Store,
) -> Tables:
    """Read the DataFrame, file, folder or archive that is ``given`` in the setting ``key``.

    ``read`` turns one file's content into arrays, or raises ``OtherTable``. It may depend on the
    ``hints``, whose repr is part of the cache's key.
    """

    def read_one(source: Source, data: bytes) -> Bundle:
        try:
            found = read(source, data)
        except OtherTable as error:
            found = {"why": np.array(str(error))}
        return found | {"name": np.array(source.path.name)}

    def parse(file: Path) -> Bundle:
        each = (read_one(source_of(path), data) for path, data in contents_of(file))
        return {f"{n}.{name}": own for n, one in enumerate(each) for name, own in one.items()}

    if is_pandas(given):
        source, files = key, [read_one(*as_file(given, source_of(Path(key))))]
    else:
        source, files = str(given), []
        hints = replace(source_of(path := Path(source)), keys={}), hints
        for bundle in cached_files(path, key, parse, hints, cache):
            members: dict[str, Bundle] = defaultdict(dict)
            for entry, values in bundle.items():
                number, _, name = entry.partition(".")
                members[number][name] = values
            files += members.values()
    kept, others = ([one for one in files if ("why" in one) == out] for out in (False, True))
    if not kept:
        whys = [str(one["why"]) for one in others[:3]]
        raise InputError(" ".join(whys) or f"{source} is empty. Set {key} to a folder of files.")
    notes = list(dict.fromkeys(note for one in kept for note in one["notes"].tolist()))
    if (more := len(notes) - _MOST_NOTES) > 0:
        notes[_MOST_NOTES:] = [f"{more} more notes on {key} are not shown."]
    if others:
        names = listed((quoted(str(one["name"])) for one in others), 6)
        notes.append(f"These files of {key} are left out: {names}. {others[0]['why']}")
    return Tables(source, kept, notes)
