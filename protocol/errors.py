"""Failures that are shown to the user as one message, with no traceback."""


class TandemError(Exception):
    """The work failed for a named reason."""

    exit_status = 1


class InputError(TandemError):
    """Bad usage or a bad file; the message names the file, line or setting."""

    exit_status = 2


class NotRunning(TandemError):
    """There is no robot to talk to."""
