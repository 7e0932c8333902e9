"""The root of every error that a user can act on."""


class SyncdError(Exception):
    """Says in a line or two what happened, where, and what to do. It is shown without a traceback."""


class ChangesMissed(SyncdError):
    """A stream of changes ends here, and later changes are not in it."""


class NotFound(SyncdError):
    """There is no record under the key."""
