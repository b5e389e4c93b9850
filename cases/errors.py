"""Errors that the user can fix. The command line prints them without a traceback."""


class InputError(ValueError):
    """A file, name or option cannot be used. The message names the cause."""


class CaseError(InputError):
    """A case cannot be read, or describes something that is not supported."""
