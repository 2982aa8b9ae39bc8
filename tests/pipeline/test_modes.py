"""The modes that an event is compared with."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from fo_pipeline import detect
from fo_pipeline.pipeline.on_dask.tracks import scan_part
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.rating.resonance import modes_known_at
from fo_pipeline.settings import load_settings
from fo_pipeline.spans import Span
from fo_pipeline.times import aware, duration
from tests.support import night, results


@pytest.mark.parametrize("block_hours", [1, 24])
def test_they_do_not_depend_on_how_the_run_was_cut(archive, tmp_path, block_hours):
    settings = load_settings(overrides={"run.block_hours": block_hours})
    plan = Plan(Request(archive=archive, results=str(tmp_path), settings=settings))
    starts = [night.at(minute) for minute in range(night.MINUTES)]

    def scanned(block):
        modes = [replace(results.mode(0), start=aware(start)) for start in starts if start in block]
        return results.scan(1, modes)

    scans = SimpleNamespace(gather=lambda blocks: ({block: scanned(block) for block in blocks}, []))
    onset = night.at(150)
    track = SimpleNamespace(start=onset)
    expected = [aware(start) for start in starts if onset - detect.REACH - duration(3600) <= start <= onset]
    for first in (night.START, onset, onset + detect.REACH):  # the last is the latest part that follows this track
        found = scan_part(Span(first, onset + np.timedelta64(1, "D")), plan, scans)
        assert [mode.start for mode in modes_known_at(track, found.modes)] == expected
