"""A figure with its target."""

from __future__ import annotations

from typing import NamedTuple


class Row(NamedTuple):
    figure: str
    measured: str
    target: str = ""
    is_met: bool = True

    def __str__(self) -> str:
        return f"| {self.figure} | {self.measured} | {self.target}{'' if self.is_met else ': missed'} |"


def ratio(figure: str, over_s: float, under_s: float) -> Row:
    return Row(figure, f"{over_s / under_s:.2f}x ({over_s:.2f} s / {under_s:.2f} s)")


def at_most(figure: str, over_s: float, under_s: float, limit: float) -> Row:
    return Row(*ratio(figure, over_s, under_s)[:2], f"{limit}x or less", over_s / under_s <= limit)


def at_least(figure: str, over_s: float, under_s: float, limit: float) -> Row:
    return Row(*ratio(figure, over_s, under_s)[:2], f"{limit}x or more", over_s / under_s >= limit)
