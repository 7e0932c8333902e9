"""The root of every error that a user can act on."""


class SyncdError(Exception):
    """Says in a line or two what happened, where, and what to do. It is shown without a traceback."""
