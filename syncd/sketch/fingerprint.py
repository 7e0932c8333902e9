"""The count and the sum of a set's hashes, which tell whether two sets are equal."""

from __future__ import annotations

from dataclasses import dataclass

from syncd.sketch.linear import Columns

_MODULUS = 1 << 128


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """`total` is the sum of `high << 64 | id` modulo 2^128. The `count` of a difference may be negative."""

    count: int
    total: int

    @staticmethod
    def of(elements: Columns) -> Fingerprint:
        # The ids are summed in halves because their carries belong to the upper word.
        lower = int((elements.ids & 0xFFFFFFFF).sum()) + (int((elements.ids >> 32).sum()) << 32)
        return Fingerprint(len(elements.ids), (lower + (int(elements.highs.sum()) << 64)) % _MODULUS)

    def __add__(self, other: Fingerprint) -> Fingerprint:
        return Fingerprint(self.count + other.count, (self.total + other.total) % _MODULUS)

    def __sub__(self, other: Fingerprint) -> Fingerprint:
        return Fingerprint(self.count - other.count, (self.total - other.total) % _MODULUS)


@dataclass(frozen=True, slots=True)
class FingerprintSketch:
    @property
    def nbytes(self) -> int:
        return 24

    def encode(self, elements: Columns) -> Fingerprint:
        return Fingerprint.of(elements)
