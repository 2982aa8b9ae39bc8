"""The speed and memory of an audit. A day is 100 terminals, five variables, 30 frames a second and 20 events.

    python -m benchmarks.audit [--quick] [--only PART ...]

It needs two idle cores, Linux, about 25 minutes, and 12 GB of temporary disk, which it frees.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import commands, distant_s3, lake, long_event, scans
from benchmarks.speed.inputs import Archives, Size

QUICK = Size(hours=2, terminals=30, events=2, block_hours=1, short_hours=1 / 3, nights=50, event_days=8)
PARTS = {
    "scan": scans.on_dask,
    "day": commands.whole_day,
    "busy": commands.busy_day,
    "start-up": commands.start_up,
    "s3": distant_s3.scan_from_s3,
    "one-core": scans.on_one_core,
    "lake": lake.after_many_nights,
    "long-event": long_event.night_by_age,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a small size that only shows that it runs")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    print("| Figure | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        archives = Archives(Path(folder), QUICK if options.quick else Size())
        for part in options.only:
            for row in PARTS[part](archives):
                print(row, flush=True)


if __name__ == "__main__":
    main()
