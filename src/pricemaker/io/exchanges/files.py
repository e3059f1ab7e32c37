"""Finds the files under a path, and opens archives in memory. Nothing is unpacked to disk."""

import bz2
import gzip
import io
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
_HEAD_BYTES = 512  # a tar archive's first header, which is padded with zeros
_DEEPEST = 4  # archives within archives
_DAMAGE = EOFError, OSError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error


def files_under(path: Path, key: str = "case.curves") -> list[Path]:
    """Return the file at ``path``, or those in that folder and its subfolders, less hidden ones."""
    if not path.exists():
        raise Source(path).error(f"does not exist; set {key} to a file, folder or archive.")
    if not path.is_dir():
        return [path]
    return sorted(_files_in(path, set()))


def _files_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the files in a folder and below it, following links to folders not yet ``seen``."""
    seen.add(folder.resolve())
    for one in sorted(one for one in folder.iterdir() if not _is_hidden(Path(one.name))):
        if one.is_file():
            yield one
        elif not one.exists():
            raise Source(one).error("is a link to nothing; restore what it links to, or remove it.")
        elif one.is_dir() and one.resolve() not in seen:
            yield from _files_in(one, seen)


def contents_of(path: Path) -> Iterator[tuple[Path, bytes]]:
    """Yield the name and content of the file, or of each that it holds as a tar or zip archive.

    Archives and compressed files within an archive are opened too.
    """
    total = 0

    def unpacked(name: Path, file: IO[bytes], depth: int) -> Iterator[tuple[Path, bytes]]:
        nonlocal total
        try:
            for own, stream in _members(name, file):
                data = stream.read(MAX_CURVE_FILE_BYTES + 1)
                total += len(data) * (stream is not file or not depth)
                if len(data) > MAX_CURVE_FILE_BYTES or total > MAX_ARCHIVE_BYTES:
                    raise Source(own).error(
                        f"passes the limit of {MAX_CURVE_FILE_BYTES / 1e6:g} MB for a file, or "
                        f"{MAX_ARCHIVE_BYTES / 1e9:g} GB for an archive; split it by month or year."
                    )
                if stream is file:
                    yield own, data
                elif depth < _DEEPEST:
                    yield from unpacked(own, io.BytesIO(data), depth + 1)
                else:
                    raise Source(own).error(f"lies in over {_DEEPEST} archives; unpack them.")
        except (*_DAMAGE, RuntimeError) as error:  # the last is zipfile's for a password
            raise Source(name).error(
                f"is cut off, damaged or locked ({error}); download it again."
            ) from error

    with path.open("rb") as file:
        yield from unpacked(path, file, 0)


def _members(path: Path, file: IO[bytes]) -> Iterator[tuple[Path, IO[bytes]]]:
    """Yield the name and stream of each file that ``file`` packs, or else that file itself."""
    start = file.read(_HEAD_BYTES)
    file.seek(0)
    codec = next((codec for mark, codec in _CODECS.items() if start.startswith(mark)), None)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                for entry in archive.infolist():
                    if not (entry.is_dir() or _is_hidden(PurePosixPath(entry.filename))):
                        with archive.open(entry) as stream:
                            yield path / entry.filename.lstrip("/"), stream
                return
    elif (codec or b"\0" in start) and tarfile.is_tarfile(file):
        file.seek(0)
        with tarfile.open(fileobj=file) as tar:
            for member in tar:
                is_wanted = member.isfile() and not _is_hidden(PurePosixPath(member.name))
                if is_wanted and (content := tar.extractfile(member)):
                    yield path / member.name.lstrip("/"), content
        return
    file.seek(0)
    yield path, codec(file, "rb") if codec else file


def _is_hidden(name: Path | PurePosixPath) -> bool:
    return any(part != ".." and part.startswith((".", "__MACOSX", "~$")) for part in name.parts)
