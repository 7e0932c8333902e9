"""What an exchange reports, and the totals of several."""

from collections.abc import Sequence
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import asdict, replace

from syncd.errors import SyncdError
from syncd.wire.exchange import Exchange


class Report(Struct, frozen=True, kw_only=True):
    """One exchange, or the totals of the several in `results`."""

    collection: str | None = None
    peer: str | None = None
    error: str | None = None
    estimate: int = 0
    round_trips: int = 0
    find_round_trips: int = 0
    sketch_bytes: int = 0
    record_bytes: int = 0
    results: Sequence["Report"] = ()


R = TypeVar("R", bound=Report)


def costed(report: R, exchange: Exchange) -> R:
    return replace(report, estimate=exchange.estimate, **asdict(exchange.cost))


def total(reports: Sequence[R]) -> R:
    first = reports[0]
    if all(report.error for report in reports):
        raise SyncdError(first.error)
    if len(reports) == 1:
        return first
    error = next((report.error for report in reports if report.error), None)
    return type(first)(**sums(reports), error=error, results=reports)


def sums(reports: Sequence[Report]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, example in asdict(reports[0]).items():
        values = [getattr(report, name) for report in reports]
        if isinstance(example, bool):
            found[name] = any(values)
        elif isinstance(example, int):
            found[name] = sum(values)
        elif isinstance(example, list):
            found[name] = [item for value in values for item in value]
    return found
