"""Stored alarms, the channels that are always loud, and the circuits that do not measure the grid."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fo_pipeline.band_rms.alarm import Alarm, LoudChannel
from fo_pipeline.errors import InputError
from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import IN_RANGE, OpenPeriod, Period


@dataclass(frozen=True)
class Watch:
    """What an audit's watch for alarms found. The store finds each alarm's event, from its loud stretches."""

    alarms: list[tuple[Alarm, np.ndarray]] = field(default_factory=list)
    loud_hours: list[tuple[Period, LoudChannel]] = field(default_factory=list)


def read_alarms(lake: Lake, bounds: OpenPeriod, *, unexplained: bool = False) -> list[dict[str, Any]]:
    """Those that share time with the period, in order of start; with `unexplained`, only those that have no event."""
    wanted = "event_id IS NULL" if unexplained else "true"
    return lake.rows(f"FROM alarms WHERE {IN_RANGE} AND {wanted} ORDER BY start, alarm_id", bounds)


def find_alarm(lake: Lake, alarm_id: str) -> dict[str, Any]:
    if rows := lake.rows("FROM alarms WHERE alarm_id = ?", [alarm_id]):
        return rows[0]
    remedy = '`fo-pipeline query "FROM alarms"` lists the ids.'
    raise InputError(repr(alarm_id), "no stored alarm has this id", remedy)


def read_loud_channels(lake: Lake, bounds: OpenPeriod) -> list[dict[str, Any]]:
    """One row for each channel that was loud in the period as it usually is, at its peak; the loudest come first."""
    edges = [edge or open_end for edge, open_end in zip(bounds, ("-infinity", "infinity"), strict=True)]
    return lake.rows("FROM loud_channels_between(?, ?)", edges)


def read_unsound_circuits(lake: Lake, bounds: OpenPeriod) -> list[dict[str, Any]]:
    """Each whole spell that shares time with the period, in order of start."""
    return lake.rows(f"FROM unsound_circuits WHERE {IN_RANGE} ORDER BY start, terminal", bounds)
