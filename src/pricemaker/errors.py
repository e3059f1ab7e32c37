"""The errors a user can act on. Commands print them as one line, without a traceback."""


class PricemakerError(Exception):
    """The work cannot go on. The message names the cause and the fix."""


class InputError(PricemakerError, ValueError):
    """A file or setting is wrong or ambiguous."""


class SolverError(PricemakerError):
    """A solver failed. That says nothing about the problem, so it is never stored as an answer."""


class NotConverged(SolverError):
    """The solver ran and gave up on this one problem. It may well solve the next."""
