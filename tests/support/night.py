"""A small archive around one midnight, and ways to audit it and to compare the outcome."""

import functools
import json
import os
import signal
import subprocess

import numpy as np

from fo_pipeline.archive import write_recording
from fo_pipeline.results import ResultsStore, event_records
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from fo_pipeline.times import duration, instant
from tests.support.command import COMMAND

START = instant("2026-02-28T22:00:00Z")
MINUTES = 210
# Onset and length in minutes, and frequency. The first crosses a block's edge, and the second midnight.
PLANTED = ((57, 6, 0.43), (112, 28, 1.31), (190, 5, 0.87))
SETTINGS = {
    "FO_PIPELINE_RUN__BLOCK_HOURS": "1",
    "FO_PIPELINE_RUN__RETRY_DELAY_S": "0",
    "FO_PIPELINE_RUN__RETRIES": "1",
    "FO_PIPELINE_RUN__STALE_HOURS": "0",  # the night is long past
}


def at(minute):
    return START + duration(60 * minute)


@functools.cache
def recording(planted=PLANTED, minutes=MINUTES):
    grid = synthetic_grid(seed=0, machines=6)
    forcings = [
        Forcing("governor", grid.generators[number], hz, 60 * onset, 60 * length)
        for number, (onset, length, hz) in enumerate(planted)
    ]
    pmus = Pmus(sites=grid.generators, rate=10)
    return Scenario(grid, 60 * minutes, forcings, pmus=pmus, start=START).recording()


def write(archive, first=0, stop=MINUTES, data=None):
    """Add the minutes [first, stop) to an archive."""
    data = recording() if data is None else data
    write_recording(archive, data.isel(time=slice(*np.searchsorted(data["time"].values, [at(first), at(stop)]))))
    return str(archive)


def answers(results):
    """The stored events with their candidates, less the URL of the archive."""
    rows = json.loads(json.dumps(event_records(results), default=str))
    return [{name: value for name, value in row.items() if name != "archive"} for row in rows]


def statuses(results):
    """(first minute, end minute, status) of each recorded range."""
    minute = np.timedelta64(1, "m")
    return [((r.start - START) / minute, (r.end - START) / minute, r.status) for r in ResultsStore(results).ranges()]


def launch(*arguments, env=None, command=(COMMAND,)):
    """Start a command in a process group of its own, as a shell would."""
    return subprocess.Popen(
        [*command, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env={**os.environ, **(env or {})},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it as ignored
    )


def finish(process, expect=0):
    output = process.communicate(timeout=400)[0]
    assert process.returncode == expect, output
    assert "Traceback" not in output, output
    return output
