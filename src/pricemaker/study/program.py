"""``ProgramMarket``: an outside program as the market, through a schedule file and a price file."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryDirectory

from pricemaker.io.prices import read_prices
from pricemaker.io.schedule import decision_columns
from pricemaker.io.tables.writing import csv_text
from pricemaker.problem import Follower
from pricemaker.reporting.run_result import by_step
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged, SolverError, quoted
from pricemaker.runtime.store import digest
from pricemaker.storage.plant import Channel

_FILES = {"{schedule}": "schedule.csv", "{prices}": "prices.csv"}
_LAST_BYTES = 2000  # of the program's output, in which its last line is sought


class ProgramMarket(Follower):
    """A market that is cleared by running a program, such as a script around your simulator.

    The program reads a CSV file with ``step`` and ``power_mw``, where charging is positive. It
    writes one with ``step`` and ``price`` in $/MWh. A fleet has ``power_mw_1``, ``price_1`` and so
    on. Several copies run at once, each with files of its own. If one hangs, crashes or writes
    nonsense, the run names it and leaves that schedule out.

    With ``reserves``, the schedule also has the MW that are sold of each product as ``NAME_mw``,
    and the prices need ``price_NAME``. A fleet has ``NAME_mw_1``, ``price_NAME_1`` and so on.

    Args:
        command: The program and its arguments, as a list that no shell sees. ``{schedule}`` and
            ``{prices}`` in an argument stand for the two paths. Without them, both are appended.
        max_minutes: The time after which the program is killed, with all that it has started. The
            default is 60.
        infeasible_status: The exit status by which the program says that the market cannot serve
            the schedule. The default is None, and then every status but 0 is a failure.
        independent_steps: Whether a step's price depends on that step's power alone. The default is
            False.
        fingerprint: A string that you change whenever the program or its data do. With it, answers
            are cached between runs in the same working folder. The default is None.

    Example:
        >>> import sys
        >>> from pricemaker import ProgramMarket, Study
        >>> script = "import sys; print('price', 20, 50, sep=chr(10), file=open(sys.argv[2], 'w'))"
        >>> market = ProgramMarket([sys.executable, "-c", script], max_minutes=1)
        >>> Study(market=market, steps=2).evaluate([10, -40]).profit
        1800.0
    """

    def __init__(
        self,
        command: Sequence[str | PathLike[str]],
        *,
        max_minutes: float = 60.0,
        infeasible_status: int | None = None,
        independent_steps: bool = False,
        fingerprint: str | None = None,
    ) -> None:
        if isinstance(command, str | PathLike) or not command:
            raise InputError(
                "market.command must be a list of the program and its arguments, such as "
                "[python, simulator.py]. No shell splits it."
            )
        words = [fspath(word) if isinstance(word, PathLike) else str(word) for word in command]
        if shutil.which(words[0]) is None:
            raise InputError(
                f"market.command starts with {quoted(words[0])}, which is no program that can be "
                "run. Give its path, or name its interpreter first."
            )
        named = [mark for mark in _FILES if any(mark in word for word in words)]
        if len(named) == 1:
            raise InputError(f"market.command has only {named[0]}. Give both paths, or neither.")
        if not 0 < max_minutes < 1e6 or infeasible_status == 0:
            raise InputError("market.max_minutes and market.infeasible_status must be above 0.")
        self._command, self._folder = words + ([] if named else [*_FILES]), Path.cwd()
        self._seconds, self._infeasible = 60 * max_minutes, infeasible_status
        self.independent_steps = independent_steps
        self.fingerprint = fingerprint and digest(fingerprint, words, infeasible_status)
        self.cache_scope = digest(str(self._folder))  # the program may read any file there
        self._name = f"The market's program {quoted(' '.join(words))}"
        self._reserves: Sequence[Channel] = ()

    def selling(self, reserves: Sequence[Channel]) -> "ProgramMarket":
        """Return this market for decisions whose last rows are these ``reserves``."""
        other = copy(self)
        other._reserves = reserves
        return other

    def respond(self, decision: Array) -> Array | None:
        """Run the program on MW (channels, steps), and return its prices in the same shape."""
        with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            folder, table = Path(scratch), by_step(decision_columns(decision, self._reserves))
            (folder / "schedule.csv").write_text(csv_text(table, table.itertuples(index=False)))
            status = self._run(folder)
            if status == self._infeasible:
                return None
            if status:
                how = f"exit status {status}" if status > 0 else f"signal {-status}"
                raise NotConverged(f"{self._name} ended with {how}.{_last_line(folder)}")
            if not (folder / "prices.csv").is_file():
                raise NotConverged(f"{self._name} wrote no price file.{_last_line(folder)}")
            try:
                shape = len(decision) - len(self._reserves), decision.shape[1]
                return read_prices(folder / "prices.csv", *shape, self._reserves)
            except InputError as error:
                raise NotConverged(f"{self._name} wrote no usable prices. {error}") from None

    def _run(self, folder: Path) -> int:
        """Return the program's exit status. Whatever it has started is killed when it ends."""
        words = self._command
        for mark, name in _FILES.items():
            words = [word.replace(mark, str(folder / name)) for word in words]
        with (folder / "output").open("wb") as output:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            except OSError as error:
                raise SolverError(f"{self._name} cannot be started: {error}.") from error
        try:
            with _ended_with_us(process.pid):
                return process.wait(self._seconds)
        except subprocess.TimeoutExpired:
            raise NotConverged(
                f"{self._name} gave no answer in {self._seconds:g} s, and was killed. "
                "If it needs longer, raise market.max_minutes."
            ) from None
        finally:
            with suppress(OSError, AttributeError):  # Windows has no process groups
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()


def cache_scope_of(follower: Follower) -> str:
    """Return the part of the cache for a follower. A program has one for its working folder.

    The folder is no part of the fingerprint, so that a run can be resumed after it has been moved.
    """
    return getattr(follower, "cache_scope", "")


@contextmanager
def _ended_with_us(group: int) -> Iterator[None]:
    """Have a process group killed if this process dies within the block, by whatever signal.

    A shell waits on a pipe, which the system closes when this process ends. Windows has no process
    groups, so there a program outlives a run that is killed.
    """
    if os.name != "posix":
        yield
        return
    command = "/bin/sh", "-c", f"read line; kill -s KILL -- -{group}"
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    ) as watcher:
        try:
            yield
        finally:
            watcher.kill()


def _last_line(folder: Path) -> str:
    """Return a sentence with the last line that the program printed, or "" if it printed none."""
    with (folder / "output").open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
        lines = file.read().decode(errors="replace").strip().splitlines()
    return f" Its last line was {lines[-1][-200:]!r}." if lines else ""
