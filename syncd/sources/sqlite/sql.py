"""Writing SQL safely, and reading the little that SQLite's pragmas do not tell."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from msgspec.msgpack import Ext

from syncd.sources.rows import Cell, Cells

PREFIX = "_syncd_"
"""Begins the name of everything that syncd installs."""

_TOKEN = re.compile(
    r"""--[^\n]*|/\*.*?(?:\*/|\Z)|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]"""
    r"|[\w$\x80-\U0010ffff]+|\s+|.",
    re.DOTALL,
)


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def bind(cells: Sequence[Cell]) -> tuple[list[str], Sequence[object]]:
    """A placeholder and a parameter for each cell. Python cannot bind invalid text, so it goes as a blob."""
    if Ext not in map(type, cells):
        return ["?"] * len(cells), cells
    marks = ["+CAST(? AS TEXT)" if isinstance(cell, Ext) else "?" for cell in cells]
    return marks, [cell.data if isinstance(cell, Ext) else cell for cell in cells]


def bind_rows(rows: Sequence[Cells]) -> tuple[str, Sequence[object]]:
    """A VALUES clause and its parameters."""
    cells = list(chain.from_iterable(rows))
    if Ext not in map(type, cells):
        return "VALUES " + ", ".join([f"({', '.join('?' * len(rows[0]))})"] * len(rows)), cells
    marks, parameters = bind(cells)
    by_row = zip(*[iter(marks)] * len(rows[0]), strict=True)
    return f"VALUES ({'), ('.join(map(', '.join, by_row))})", parameters


def tokens(sql: str) -> list[str]:
    """Joined again they mean the same, with a space for each comment."""
    return [" " if t.isspace() or t.startswith(("--", "/*")) else t for t in _TOKEN.findall(sql)]


def words(sql: str) -> list[str]:
    """The tokens in lower case, without the spaces."""
    return [token.lower() for token in tokens(sql) if token != " "]


def names_in(sql: str) -> set[str]:
    """In lower case, every word that could be a column's name."""
    return {word[1:-1].replace(word[0] * 2, word[0]) if word[0] in '"`[' else word for word in words(sql)}


def index_parts(create_index: str) -> tuple[list[str], str | None]:
    """The indexed expressions without their directions, and the condition of a partial index."""
    rest = iter(tokens(create_index))
    while next(rest) != "(":
        pass
    terms = [re.sub(r"(?i)(?<![\w$])(asc|desc)$", "", term) for term in _bracketed(rest)]
    return terms, "".join(rest).strip()[len("where") :].strip() or None


def generating_names(create_table: str) -> set[str]:
    """The names that the table's generated columns are computed from."""
    names: set[str] = set()
    rest, previous = iter(tokens(create_table)), ""
    for token in rest:
        if token == "(" and previous.lower() == "as":
            names |= names_in(" ".join(_bracketed(rest)))
        if token != " ":
            previous = token
    return names


def _bracketed(rest: Iterator[str]) -> list[str]:
    """Consumes a list up to its closing bracket."""
    items, depth = [""], 0
    for token in rest:
        depth += (token == "(") - (token == ")")
        if depth < 0:
            break
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]
