"""Reads a connection string without ever repeating its password."""

import os
import re

from msgspec import Struct
from psycopg import Error
from psycopg.conninfo import conninfo_to_dict

from syncd.replica.source import SourceUnavailable

_PORTS = re.compile(r"[\d, ]*")


class Address(Struct, frozen=True):
    label: str
    """Names the database in messages."""
    given: frozenset[str]
    """The parameters that the string sets."""


def read_address(dsn: str) -> Address:
    """libpq quotes what it cannot parse, and takes the rest of a password with @ or / in it for a host."""
    try:
        parts = {name: str(value) for name, value in conninfo_to_dict(dsn).items()}
    except (Error, ValueError):
        parts = None
    if parts is None or "\0" in dsn or _is_misread(dsn, parts):
        raise SourceUnavailable(
            "the PostgreSQL connection string is malformed; write postgresql://USER@HOST:PORT/DATABASE, "
            "with any @, /, ? or % in a name or password percent-encoded, or `host=HOST dbname=DATABASE`"
        )
    name = parts.get("dbname") or os.environ.get("PGDATABASE")
    host = parts.get("host") or os.environ.get("PGHOST")
    label = f'PostgreSQL database "{name}"' if name else "the PostgreSQL database"
    return Address(f"{label} on {host}" if host else label, frozenset(parts))


def _is_misread(dsn: str, parts: dict[str, str]) -> bool:
    if not _PORTS.fullmatch(parts.get("port", "")):
        return True
    if any("://" in text or "password=" in text for name, text in parts.items() if "password" not in name):
        return True
    if not dsn.startswith(("postgresql://", "postgres://")):
        return False
    login = dsn.partition("://")[2].partition("?")[0].rpartition("@")[0]
    return "@" in login or "/" in login or "@" in parts.get("host", "")[1:]
