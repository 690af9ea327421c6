"""Folds one series' ticks of one day into its daily value."""

import math
from fractions import Fraction

import msgspec

from repsi.market import DailyRule


class Tally(msgspec.Struct, array_like=True, gc=False):
    """Stored as it is, so fields may only be added at the end.

    `total` + `residue` is the sum to twice a double's precision, so the order of ticks leaves no trace in it,
    and the mean of equal ticks is exactly that value. A `pinned` value is an operator's, and ticks leave it.
    """

    value: float = math.nan
    stamp: float = -math.inf
    total: float = 0.0
    residue: float = 0.0
    count: float = 0.0
    pinned: bool = False

    def add(self, value: float) -> None:
        total = self.total + value
        added = total - self.total
        self.residue += (self.total - (total - added)) + (value - added)
        self.total = total
        self.count += 1

    def replace(self, rule: DailyRule, value: float | None, stamp: float) -> None:
        """Takes `value` as the day's figure so far; None withdraws it."""
        self.value, self.residue = math.nan if value is None else value, 0.0
        self.stamp = -math.inf if value is None else max(self.stamp, stamp)
        self.total = value or 0.0
        self.count = self.total if rule == "count" else float(value is not None)

    def settle(self, rule: DailyRule) -> None:
        """Brings `value` up to date after `add`."""
        if rule == "count":
            self.value = self.count
        elif rule == "sum":
            self.value = self.total + self.residue
        else:
            self.value = float(
                (Fraction(self.total) + Fraction(self.residue)) / Fraction(max(self.count, 1.0))
            )
