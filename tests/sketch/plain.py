"""protocol/sketches.md in plain Python, one element at a time."""

import struct

WORD = 2**64


def seed(x):
    x = (x + 0x9E3779B97F4A7C15) % WORD
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB % WORD
    return x ^ x >> 31


def tag(id):
    return seed(id) >> 40 << 8 | 1


def cells(id, stop):
    heavy, found = seed(id) % 64 < 13, []
    for level in range(16):
        first, size = (2 ** (level + 4),) * 2 if level else (0, 32)
        stripes = 6 if heavy else 1 if level else 3
        for stripe in range(stripes if first < stop else 0):
            a, b = first + size * stripe // stripes, first + size * (stripe + 1) // stripes
            found.append(a + ((seed(id) * (seed(a) | 1) % WORD >> 32) * (b - a) >> 32))
    return [cell for cell in found if cell < stop]


def cell_bytes(id_sum, tag_sum):
    return struct.pack("<QI", id_sum % WORD, tag_sum % 2**32)


def ibf(ids, start, stop):
    sums, tags = [0] * stop, [0] * stop
    for id in ids:
        for cell in cells(id, stop):
            sums[cell] += id
            tags[cell] += tag(id)
    return b"".join(map(cell_bytes, sums[start:], tags[start:]))


def peel(data):
    table = list(struct.iter_unpack("<QI", data))
    found, waiting = {1: [], -1: []}, list(range(len(table)))
    while waiting:
        at = waiting.pop()
        for sign in (1, -1):
            id = sign * table[at][0] % WORD
            if sign * table[at][1] % 2**32 == tag(id) and at in cells(id, len(table)):
                found[sign].append(id)
                for cell in cells(id, len(table)):
                    table[cell] = (
                        (table[cell][0] - sign * id) % WORD,
                        (table[cell][1] - sign * tag(id)) % 2**32,
                    )
                    waiting.append(cell)
    return sorted(found[1]), sorted(found[-1]), not any(map(any, table))


def estimator(ids, width, bits):
    counters = [0] * width
    for id in ids:
        counters[(seed(id) >> 8) % width] += -1 if seed(id) & 128 else 1
    return b"".join((counter % 2**bits).to_bytes(bits // 8, "little") for counter in counters)


def cells_for(estimate):
    return min((71 * estimate + 49) // 50 + 40, 2**20)


def more_cells(have):
    return min(have + have // 4 + 64, 2**20)
