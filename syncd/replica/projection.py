"""A range's records, cut down to some columns and counted.

Each distinct row and its count make one element. So two multisets compare as sets, with the usual sketches.
"""

from collections import Counter
from collections.abc import Sequence
from hashlib import blake2b

import numpy as np
from msgspec import Struct, msgpack

from syncd.errors import SyncdError
from syncd.index import Index, View
from syncd.replica.elements import hashed_elements
from syncd.replica.ranges import Range
from syncd.replica.reader import Reader
from syncd.replica.replica import Replica
from syncd.sketch import Elements

MAX_PROJECTED = 2_000_000

_encode = msgpack.Encoder(order="sorted").encode


class Tally(Struct, frozen=True, gc=False, array_like=True):
    row: bytes
    """A msgpack array of the columns' values."""
    count: int


def project(replica: Replica, scope: Range, columns: Sequence[str]) -> list[Tally]:
    """Reads the whole range from the source. Columns match in any letter case, and a missing value is nil."""
    store, source, reader = replica.ledger.store, replica.source, Reader(replica.source)
    wanted, met = [column.lower() for column in columns], set[str]()
    counts = Counter[bytes]()
    with replica.view(scope) as view:
        if view.fingerprint().count > MAX_PROJECTED:
            raise SyncdError(f"the range holds over {MAX_PROJECTED:,} records; compare a smaller one")
        for chunk in view.chunks():
            ids = set(chunk.ids.tolist())
            entries = store.by_row(sorted(set(chunk.refs.tolist())))
            for keys in reader.steps(
                [each.key for each in entries if each.shown and each.revisions[0].id in ids]
            ):
                for record in filter(None, reader.read(keys).values()):
                    row = {name.lower(): cell for name, cell in source.show(record.key, record.value).items()}
                    met.update(row)
                    counts[_encode([_plain(row.get(name)) for name in wanted])] += 1
    schema = replica.ledger.schema
    known = met | {*schema.key, *schema.columns} if met or schema.columns else set(wanted)
    for name in wanted:
        if name not in known:
            raise SyncdError(
                f'there is no column "{name[:100]}"; choose from {", ".join(sorted(known)[:30])}'
            )
    return [Tally(*each) for each in counts.items()]


def view_of(tallies: Sequence[Tally]) -> View:
    """Each element's ref is its position."""
    index, elements = Index(8), elements_of(tallies)
    index.insert(elements.ids, elements)
    return index.view(None, None)


def elements_of(tallies: Sequence[Tally]) -> Elements:
    hashes = b"".join(blake2b(each.row + each.count.to_bytes(8), digest_size=16).digest() for each in tallies)
    return hashed_elements(hashes, np.arange(len(tallies)))


def _plain(cell: object) -> object:
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63 else cell
