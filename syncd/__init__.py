"""syncd keeps a range of records equal across machines, with no server."""

from typing import TYPE_CHECKING

from syncd.errors import ChangesMissed, NotFound, SyncdError

__all__ = [
    "Change",
    "Changes",
    "ChangesMissed",
    "Collection",
    "Differences",
    "Joined",
    "Node",
    "NotFound",
    "Record",
    "Records",
    "SyncdError",
    "Synced",
    "open_node",
]

if TYPE_CHECKING:
    from syncd.embed import (
        Change,
        Changes,
        Collection,
        Differences,
        Joined,
        Node,
        Record,
        Records,
        Synced,
        open_node,
    )
else:

    def __getattr__(name):
        """Every command imports this package, so a node's code loads on first use."""
        if name not in __all__:
            raise AttributeError(f"module 'syncd' has no attribute {name!r}")
        import syncd.embed

        return getattr(syncd.embed, name)

    def __dir__():
        return sorted({*globals(), *__all__})
