"""The errors a user can act on. Commands print them as one line, without a traceback."""


class PricemakerError(Exception):
    """The work cannot go on. The message names the cause and the fix."""


class InputError(PricemakerError, ValueError):
    """A file or setting is wrong or ambiguous."""
