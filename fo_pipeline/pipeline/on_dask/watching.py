"""A part's alarms and always-loud channels, from the scans of as much time around it as decides them."""

from __future__ import annotations

import numpy as np

from fo_pipeline.band_rms.raising import alarms_in, stretches_by_alarm, view_needed
from fo_pipeline.band_rms.stretches import LOUD
from fo_pipeline.band_rms.usual import loud_channels
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.on_dask.tracks import PartScan
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.results.alarms import Watch
from fo_pipeline.spans import Span, overlaps, union
from fo_pipeline.times import aware

_HOUR = np.timedelta64(1, "h")


def watch_part(found: PartScan, plan: Plan, scans: Scans) -> tuple[Watch, Span]:
    """Of the whole hours that the part touches, with the span that decided them.

    Blocks that failed are added to the failures of `found`.
    """
    hours = view = found.part.rounded_out(_HOUR)
    loud, seen, failed = np.empty(0, LOUD), set[Span](), union(failure.span for failure in found.failures)
    while blocks := [block for block in plan.blocks(view) if block not in seen]:
        scanned, failures = scans.gather([block for block in blocks if not overlaps(block, failed)])
        seen.update(blocks)
        # Earlier data that have expired only leave it unknown what was usual then.
        found.failures += [one for one in failures if not (one.gone and one.span.end <= found.part.start)]
        loud = np.concatenate([loud, *(scan.loud for scan in scanned.values())])
        needed = view_needed(loud, hours)
        view = Span(min(view.start, needed.start), max(view.end, needed.end))
    by_start = stretches_by_alarm(loud, hours)
    alarms = [(alarm, by_start[alarm.start]) for alarm in alarms_in(loud, hours, plan.archive)]
    loud_hours = [
        ((aware(hour.start), aware(hour.end)), channel)
        for hour in (hours & plan.held).cut(_HOUR)
        for channel in loud_channels(loud, hour, plan.archive)
    ]
    return Watch(alarms, loud_hours), view
