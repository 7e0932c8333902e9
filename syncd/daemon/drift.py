"""The buckets of a drift chart, as commands report them."""

from itertools import pairwise

from msgspec import Struct, field

from syncd.replica.axis import AxisType, show_coordinate
from syncd.wire.drift import Profile


class Bucket(Struct, frozen=True):
    low: int | float | str = field(name="from")
    high: int | float | str = field(name="to")
    estimate: int


def buckets_of(profile: Profile, axis: AxisType) -> tuple[Bucket, ...]:
    bounds = pairwise(show_coordinate(axis, edge) for edge in profile.edges)
    return tuple(Bucket(*ends, count) for ends, count in zip(bounds, profile.estimates, strict=True))
