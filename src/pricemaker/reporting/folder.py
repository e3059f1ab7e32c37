"""The run folder: its stored settings, its lock, and the checks that make resuming safe.

It holds data only, and every file is written atomically.
"""

import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import yaml

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import FORMAT_VERSION, Store, check_format_version, write_atomically

SUPERSEDED = "superseded"
WINNER = "winner"  # the subfolder with the run of an investment's best candidate
# Counts the corrections to how files become series and scenarios. A folder without it has 1.
_INPUT_RULES = 3


@dataclass(frozen=True)
class RunFolder:
    """The folder that holds one run's settings, journal and results.

    ``config.yaml`` marks the run as started, and ``result.json``, written last, as finished.
    """

    path: Path

    @property
    def started(self) -> bool:
        return (self.path / "config.yaml").exists()

    @property
    def finished(self) -> bool:
        return (self.path / "result.json").exists()

    @property
    def journal(self) -> Store:
        """The store of intermediate results, from which an interrupted run continues."""
        return Store(self.path / "journal")

    def refuse_finished(self) -> None:
        if self.finished:
            raise InputError(
                f"{self.path} holds a finished run, which is never overwritten. "
                "Choose another folder."
            )

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other processes out of the folder. The system frees the lock after a kill."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / ".lock", blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"Another run is working in {self.path}. Wait or stop it.") from None
        try:
            yield
        finally:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()

    def set_aside_if_outdated(self, sums: dict[str, str], revised: Mapping[str, int]) -> bool:
        """Move the journal away if earlier rules explain why only ``revised`` checksums differ.

        ``revised`` maps a checksum's name to the number of the input rules that last changed it.
        The stored settings stay, and take the new ``sums``. Returns whether that was done.
        """
        if not self.started:
            return False
        rules = (before := self.read_config()).get("input_rules", 1)
        if (
            not set()
            < _changed(before, sums)
            <= {name for name in revised if rules < revised[name]}
        ):
            return False
        self.write(f"{SUPERSEDED}/stored_config.yaml", (self.path / "config.yaml").read_bytes())
        with suppress(FileNotFoundError):
            (self.path / "journal").rename(self.path / SUPERSEDED / "journal")
        self._write_config(before["config"], before["overrides"], sums)
        return True

    def start(self, config: dict[str, Any], overrides: Sequence[str], sums: dict[str, str]) -> None:
        """Store a new run's settings, or check that a resumed run's input files are unchanged.

        ``sums`` are the checksums of the inputs, by name.
        """
        (self.path / "failure.json").unlink(missing_ok=True)
        if self.started:
            before = self.read_config()
            if _changed(before, sums):
                is_older = before.get("input_rules", 1) < _INPUT_RULES
                misread = ", or an older release misread it" * is_older
                raise InputError(
                    f"The dataset, network, load or scenario file has changed since the run in "
                    f"{self.path} began{misread}. Restore it, or start a new run."
                )
            return
        versions = {"python": platform.python_version(), "packages": _installed_packages()}
        self.write_json("versions.json", versions)
        self._write_config(config, overrides, sums)

    def _write_config(
        self, config: dict[str, Any], overrides: Sequence[str], sums: dict[str, str]
    ) -> None:
        stored: dict[str, Any] = {"overrides": list(overrides), "input_rules": _INPUT_RULES}
        stored["inputs"] = sums["inputs"]
        stored |= {"checksums": {k: v for k, v in sums.items() if k != "inputs"}, "config": config}
        text = yaml.safe_dump({"format_version": FORMAT_VERSION} | stored, sort_keys=False)
        self.write("config.yaml", text)

    def mark_failed(self, message: str, overrides: Sequence[str]) -> None:
        """Record in ``failure.json`` why a job of a sweep failed, unless its run had finished."""
        if not self.finished:
            with suppress(OSError):
                self.write_json("failure.json", {"error": message, "overrides": list(overrides)})

    def write(self, name: str, content: bytes | str) -> None:
        write_atomically(self.path / name, content)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        versioned = {"format_version": FORMAT_VERSION} | content
        self.write(name, json.dumps(versioned, indent=2, allow_nan=False) + "\n")

    def read_config(self) -> dict[str, Any]:
        return self._read("config.yaml", yaml.safe_load)

    def read_json(self, name: str) -> dict[str, Any]:
        return self._read(name, json.loads)

    def _read(self, name: str, parse: Any) -> dict[str, Any]:
        path = self.path / name
        try:
            content: dict[str, Any] = parse(path.read_text(encoding="utf-8"))
            version = content["format_version"]
        except (ValueError, KeyError, TypeError, yaml.YAMLError) as error:
            raise InputError(
                f"{path} is damaged or was not written by pricemaker. Choose another folder."
            ) from error
        check_format_version(version, path)
        return content


def _changed(stored: dict[str, Any], sums: dict[str, str]) -> set[str]:
    """Return the names of the checksums that ``config.yaml`` holds with another value."""
    known = stored.get("checksums", {}) | {"inputs": stored["inputs"]}
    return {name for name, value in sums.items() if known.get(name, value) != value}


@cache
def _installed_packages() -> dict[str, str]:
    """Return the version of each installed package, by name."""
    found = (one.metadata for one in distributions())  # each access parses the file again
    return dict(sorted({one["Name"]: one["Version"] for one in found if one["Name"]}.items()))
