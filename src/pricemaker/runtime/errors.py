"""The errors a user can act on. Commands print them as one line, without a traceback."""

from collections.abc import Iterable


class PricemakerError(Exception):
    """The work cannot go on. The message names the cause and the fix."""


class InputError(PricemakerError, ValueError):
    """A file or setting is wrong or ambiguous."""


class SolverError(PricemakerError):
    """A solver failed. That says nothing about the problem, so it is never stored as an answer."""


class NotConverged(SolverError):
    """The solver ran and gave up on this one problem. It may well solve the next."""


def quoted(text: object) -> str:
    """A user's text, fit for a one-line message."""
    plain = str(text)
    return repr(plain if len(plain) <= 60 else plain[:57] + "...")


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, with the middle of a long list left out."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 2], "...", f"{words[-1]} ({len(words)} in all)"]
    return ", ".join(words)
