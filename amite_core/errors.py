"""The exceptions that users see. Each message is one line that names the cause and the remedy."""


class AmiteError(Exception):
    """Base of every error raised on purpose."""


class InputError(AmiteError, ValueError):
    """An argument or a file is wrong."""


class UnsupportedError(InputError):
    """The input is valid, but uses something that amite-core does not handle."""


class TooLargeError(InputError):
    """The request is past a documented size limit."""


class ContradictionError(AmiteError):
    """A proof and a value that was reached disagree, so an assumption is broken and no result can be trusted."""
