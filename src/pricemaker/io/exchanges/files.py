"""Finds the files under a path, and opens archives in memory. Nothing is unpacked to disk."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pricemaker.io.tables.source import Source
from pricemaker.runtime.limits import MAX_ARCHIVE_BYTES, MAX_CURVE_FILE_BYTES

_CODECS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh9": bz2.open}
_DAMAGE = EOFError, OSError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error


def files_under(path: Path) -> list[Path]:
    """Return the file at ``path``, or those in that folder and its subfolders, less hidden ones."""
    if not path.exists():
        raise Source(path).error("does not exist; set case.curves to a file, folder or archive.")
    if not path.is_dir():
        return [path]
    found = sorted(one for one in path.rglob("*") if not _is_hidden(one.relative_to(path)))
    return [one for one in found if one.is_file()]


def contents_of(path: Path) -> Iterator[tuple[Path, bytes]]:
    """Yield the name and content of each file in a tar or zip archive, or of the file itself."""
    total = 0
    try:
        for name, stream in _streams(path):
            with stream:
                data = stream.read(MAX_CURVE_FILE_BYTES + 1)
            if len(data) > MAX_CURVE_FILE_BYTES or (total := total + len(data)) > MAX_ARCHIVE_BYTES:
                raise Source(name).error(
                    f"passes the limit of {MAX_CURVE_FILE_BYTES / 1e6:g} MB for a file, or "
                    f"{MAX_ARCHIVE_BYTES / 1e9:g} GB for an archive; split it by month or year."
                )
            yield name, data
    except (*_DAMAGE, RuntimeError) as error:  # the last is zipfile's for a password
        raise Source(path).error(
            f"is cut off, damaged or locked ({error}); download it again."
        ) from error


def _streams(path: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                for entry in archive.infolist():
                    if not (entry.is_dir() or _is_hidden(PurePosixPath(entry.filename))):
                        yield path / entry.filename.lstrip("/"), archive.open(entry)
                return
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            for member in tar:
                is_wanted = member.isfile() and not _is_hidden(PurePosixPath(member.name))
                if is_wanted and (stream := tar.extractfile(member)):
                    yield path / member.name.lstrip("/"), stream
        return
    opener = next((codec for mark, codec in _CODECS.items() if start.startswith(mark)), open)
    yield path, opener(path, "rb")


def _is_hidden(name: Path | PurePosixPath) -> bool:
    return any(part != ".." and part.startswith((".", "__MACOSX", "~$")) for part in name.parts)
