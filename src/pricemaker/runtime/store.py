"""Named bundles of arrays on disk, for the run's journal and the cache, and their hash keys.

A bundle is a dictionary of arrays in an ``.npz`` file. It is read without pickle, so opening one
executes nothing.
"""

import hashlib
import io
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from numpy.lib.format import read_array

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError

FORMAT_VERSION = 1
Bundle = dict[str, Array]
_ENTRY_COUNT = slice(-12, -10)  # in the record that ends a zip file


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write a file so that a crash or a full disk leaves it either as it was or complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_format_version(found: Any, path: Path) -> None:
    if found != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this release reads {FORMAT_VERSION}. "
            "Upgrade pricemaker to open it."
        )


def digest(*parts: Any) -> str:
    """Hash arrays, and values that their ``repr`` fully describes, to 32 hexadecimal digits."""
    key = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            key.update(repr((part.shape, part.dtype)).encode() + part.tobytes())
        else:
            key.update(repr(part).encode())
        key.update(b"\0")
    return key.hexdigest()[:32]


@cache
def code_digest(*packages: str) -> str:
    """Hash this package's source, or that of some ``packages`` in it, and its libraries' versions.

    The hash is part of every cache key, so that no stale price is read after an edit or upgrade.
    """
    folders = [Path(__file__).parents[1] / package for package in packages or [""]]
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    libraries = [version(name) for name in ("casadi", "highspy", "numpy", "pyomo", "scipy")]
    return digest(libraries, *(hashlib.sha256(path.read_bytes()).digest() for path in sources))


def pack(bundle: Mapping[str, Any]) -> bytes:
    """Return a bundle as the content of an ``.npz`` file, with the format's version."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, format_version=FORMAT_VERSION, **bundle)
    return buffer.getvalue()


def unpack(content: bytes) -> Bundle:
    """Parse an ``.npz`` file, and raise an exception if it is damaged.

    ``np.load`` trusts a damaged directory or array header. Here an entry is read to its end, which
    checks its CRC, before it is parsed. The zip's last record tells how many entries there must be.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        bundle = {
            name.removesuffix(".npy"): read_array(
                io.BytesIO(archive.read(name)), allow_pickle=False
            )
            for name in archive.namelist()
        }
    if len(bundle) != int.from_bytes(content[_ENTRY_COUNT], "little"):
        raise zipfile.BadZipFile("The directory has lost entries.")
    return bundle


@dataclass(frozen=True)
class Store:
    """A folder of bundles, in which ``store / name`` is a subfolder.

    A store without a folder saves nothing and finds nothing.
    """

    folder: Path | None = None

    def __truediv__(self, name: str) -> "Store":
        return replace(self, folder=self.folder / name) if self.folder else self

    def load(self, name: str) -> Bundle | None:
        """Return a bundle, or None if it is absent or damaged and must be computed again."""
        if self.folder is None:
            return None
        path = self.folder / f"{name}.npz"
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            return None
        try:
            bundle = unpack(content)
            found = bundle.pop("format_version").item()
        except MemoryError:
            raise
        except Exception:  # zipfile and its codecs raise many unrelated types on damaged bytes
            return None
        check_format_version(found, path)
        return bundle

    def why_not_writable(self) -> str:
        """Return the system's reason why nothing can be saved here, or "" if it can."""
        if self.folder is None:
            return ""
        try:
            nearest = next(one for one in (self.folder, *self.folder.parents) if one.exists())
            TemporaryFile(dir=nearest).close()
        except OSError as error:
            return error.strerror or type(error).__name__
        return ""

    def exists(self) -> bool:
        return self.folder is not None and self.folder.exists()

    def names(self) -> list[str]:
        """List the bundles in this folder, damaged or not, without those in subfolders."""
        return sorted(path.stem for path in self.folder.glob("*.npz")) if self.folder else []

    def save(self, name: str, bundle: Mapping[str, Any]) -> None:
        if self.folder is not None:
            write_atomically(self.folder / f"{name}.npz", pack(bundle))

    def clear(self) -> None:
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)

    def load_or_compute(self, name: str, compute: Callable[[], Mapping[str, Any]]) -> Bundle:
        """Return the stored bundle, computing and storing it first if need be."""
        bundle = self.load(name)
        if bundle is None:
            bundle = {key: np.asarray(value) for key, value in compute().items()}
            self.save(name, bundle)
        return bundle


class Cache(Store):
    """A store that only saves time, so what it cannot read or write is computed again."""

    def load(self, name: str) -> Bundle | None:
        with suppress(OSError):
            return super().load(name)
        return None

    def save(self, name: str, bundle: Mapping[str, Any]) -> None:
        with suppress(OSError):
            super().save(name, bundle)
