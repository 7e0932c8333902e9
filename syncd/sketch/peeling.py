"""Lists the ids in an IBF by taking out all those that are alone in a cell, round after round."""

from dataclasses import dataclass

import numpy as np

from syncd.sketch.elements import Words, seeds_of
from syncd.sketch.mapping import BATCH, Positions, Tags, levels_over, scatter, tags_of

MAX_ROUNDS = 1000
"""Honest cells take tens of rounds. Made-up ones could yield one id a round."""

_SIGN_OF_COUNT = np.zeros(256, np.int64)
_SIGN_OF_COUNT[[1, 255]] = 1, -1


@dataclass(frozen=True, slots=True, eq=False)
class Peeled:
    """The ids of `left - right` that only the left holds (`added`) and only the right (`removed`), sorted.

    Unless `complete`, they are just a part of the difference.
    """

    added: Words
    removed: Words
    complete: bool


def peel(start: int, id_sums: Words, tag_sums: Tags) -> Peeled:
    levels = levels_over(start, start + len(id_sums))
    known = slice(start - levels.start, start - levels.start + len(id_sums))
    # Padding to whole levels lets a subtraction ignore which cells were sent.
    sums, tags = (
        np.zeros(levels.stop - levels.start, np.uint64),
        np.zeros(levels.stop - levels.start, np.uint32),
    )
    sums[known], tags[known] = id_sums, tag_sums
    touched = np.zeros(len(sums), np.bool_)
    touched[known] = True
    found_ids, found_signs = [np.empty(0, np.uint64)], [np.empty(0, np.int64)]
    room = len(id_sums)  # every true id empties a cell for good

    for _ in range(MAX_ROUNDS):
        at = touched[known].nonzero()[0] + known.start
        touched.fill(False)
        at, ids, signs, seeds = _pure(sums, tags, at)
        room -= len(at)
        if not len(at) or room < 0:
            break
        undo = (-signs).view(np.uint64)
        undo_ids, undo_tags = ids * undo, tags_of(seeds) * undo.astype(np.uint32)
        for offset in range(0, len(at), BATCH):
            for members, cells in levels.place(seeds[offset : offset + BATCH]):
                members += offset
                at_home = (cells == at[members]).any(axis=0)
                if not at_home.all():
                    members, cells = members[at_home], cells[:, at_home]
                scatter(sums, tags, cells, undo_ids[members], undo_tags[members])
                touched[cells] = True
                found_ids.append(ids[members])
                found_signs.append(signs[members])

    ids, signs = np.concatenate(found_ids), np.concatenate(found_signs)
    ordered = np.sort(ids)
    complete = not (sums[known].any() or tags[known].any() or (ordered[1:] == ordered[:-1]).any())
    return Peeled(np.sort(ids[signs > 0]), np.sort(ids[signs < 0]), complete)


def _pure(sums: Words, tags: Tags, at: Positions) -> tuple[Positions, Words, Positions, Words]:
    """Of the cells `at`, one for each id that seems alone there; with that id, its sign and its seed."""
    cell_tags = tags[at]
    signs = _SIGN_OF_COUNT.take(cell_tags.astype(np.uint8))
    ids = sums[at] * signs.view(np.uint64)
    seeds = seeds_of(ids)
    pure = (cell_tags * signs.astype(np.uint32) == tags_of(seeds)).nonzero()[0]
    pure = one_each(ids, pure)
    return at[pure], ids[pure], signs[pure], seeds[pure]


def one_each(ids: Words, positions: Positions) -> Positions:
    """One of the positions for each id that they hold."""
    positions = positions[ids[positions].argsort()]
    ordered = ids[positions]
    return np.concatenate((positions[:1], positions[1:][ordered[1:] != ordered[:-1]]))
