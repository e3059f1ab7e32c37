"""The errors that a user can act on, and helpers that word their messages.

Commands print these errors as one line, without a traceback.
"""

from collections.abc import Iterable


class PricemakerError(Exception):
    """The base class of pricemaker's errors. The message names the cause and the fix.

    Example:
        >>> from pricemaker import DcMarket, PricemakerError
        >>> try:
        ...     DcMarket(losses=True)
        ... except PricemakerError as error:
        ...     print(error)
        market.losses is not a setting. Correct its name or remove it.
    """


class InputError(PricemakerError, ValueError):
    """A file or setting is wrong or ambiguous.

    It is also a ``ValueError``. The message names a setting by the command's key, so
    ``market.ramp_fraction`` stands for ``AcRampingMarket(ramp_fraction=...)``.

    Example:
        >>> from pricemaker import AcRampingMarket, InputError
        >>> try:
        ...     AcRampingMarket(ramp_fraction=-1)
        ... except InputError as error:
        ...     print(error)
        market.ramp_fraction=-1 is not allowed: it must be greater than 0.
    """


class SolverError(PricemakerError):
    """A solver crashed or gave up.

    That does not show that the problem is infeasible, so it is never stored as an answer. Your own
    ``Follower`` may raise it too.

    Example:
        >>> from pricemaker import Follower, SolverError
        >>> class Unlicensed(Follower):
        ...     def respond(self, decision):
        ...         raise SolverError("The solver's licence has expired. Renew it.")
        >>> try:
        ...     Unlicensed().respond([[0.0]])
        ... except SolverError as error:
        ...     print(error)
        The solver's licence has expired. Renew it.
    """


class NotConverged(SolverError):
    """The solver ran and gave up on this one problem. It may well solve the next."""


class UnusableOutcome(NotConverged):
    """A follower returned NaN or an absurd number, which is how many solvers show a failure."""


def quoted(text: object) -> str:
    """Quote a user's text for a one-line message, cut to 60 characters."""
    plain = str(text)
    return repr(plain if len(plain) <= 60 else plain[:57] + "...")


def cause_of(error: BaseException) -> str:
    """Return an exception's type and the first line of its text, for use inside a sentence."""
    text = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def listed(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, leaving out the middle of a list longer than ``most``."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 2], "...", f"{words[-1]} ({len(words)} in all)"]
    return ", ".join(words)
