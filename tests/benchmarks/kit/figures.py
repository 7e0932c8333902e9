"""Measured values and their targets."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    label: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self):
        return (self.at_most is not None and not self.value <= self.at_most) or (
            self.at_least is not None and not self.value >= self.at_least
        )

    def __str__(self):
        bounds = (("at most", self.at_most), ("at least", self.at_least))
        target = ", ".join(f"{word} {_number(bound)}" for word, bound in bounds if bound is not None)
        verdict = target and f"{target:<20} {'MISSED' if self.missed else 'met'}"
        return f"{self.label:<58} {_number(self.value):>11} {self.unit:<3} {verdict}".rstrip()


def timed(action, *arguments, **options):
    """The action's result, and its seconds on the wall clock."""
    began = time.perf_counter()
    result = action(*arguments, **options)
    return result, time.perf_counter() - began


def _number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
