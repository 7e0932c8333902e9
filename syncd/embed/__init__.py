"""A node inside a Python program. Its names are public as `syncd.NAME`."""

import logging

from syncd.embed.collection import Changes, Collection, Records
from syncd.embed.node import Node, open_node
from syncd.embed.results import Change, Differences, Joined, Record, Synced

__all__ = [
    "Change",
    "Changes",
    "Collection",
    "Differences",
    "Joined",
    "Node",
    "Record",
    "Records",
    "Synced",
    "open_node",
]

# Without any handler, logging would print warnings to the program's standard error.
logging.getLogger("syncd").addHandler(logging.NullHandler())
