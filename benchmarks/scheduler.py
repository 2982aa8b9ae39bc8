"""What coordination costs on a ten-year plan, and from that an estimate of a backfill's time by cluster size.

    python -m benchmarks.scheduler [--quick]

The archive has 2,000 terminals, a few minutes of data at each end, and nothing between. Planning, scheduling and
committing cost the same as for a full one; scanning and locating are timed on the data that is there.
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

from distributed import Client, Future

from benchmarks.speed import inputs
from fo_pipeline.archive import Archive, write_recording
from fo_pipeline.pipeline.audit import run
from fo_pipeline.pipeline.on_dask import work
from fo_pipeline.pipeline.on_dask.cluster import Cluster
from fo_pipeline.pipeline.on_dask.local_cluster import local_cluster
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.pipeline.progress import spoken
from fo_pipeline.results import RangeRecord
from fo_pipeline.scanning import Scan
from fo_pipeline.spans import DAY, Span
from fo_pipeline.times import duration

EVENTS_A_DAY = 20
WORKERS = (10, 20, 50, 100, 200, 500)
_TASKS_IN_FLIGHT = 2 * max(WORKERS)
_DATA_HOURS = 1 / 3


@dataclass(frozen=True)
class PlanSize:
    terminals: int = 2000
    days: int = 3653
    days_committed: int = 60


QUICK = PlanSize(terminals=50, days=100, days_committed=5)


def _nothing(job: bytes, block: Span) -> None:
    pass


def seconds_a_task(plan: Plan, client: Client) -> float:
    """Send every block of the plan as a task that does nothing. Client and scheduler share this process."""
    cluster, job = Cluster(client, plan.settings.run), work.pack(plan.archive, plan.settings)
    blocks, in_flight, started = plan.blocks(plan.held), deque[Future](), time.process_time()
    for block in blocks:
        in_flight.append(cluster.submit(_nothing, job, block, name=f"scan-{block}", priority=0))
        if len(in_flight) > _TASKS_IN_FLIGHT:
            cluster.outcome(in_flight.popleft())
    while in_flight:
        cluster.outcome(in_flight.popleft())
    return (time.process_time() - started) / len(blocks)


def seconds_a_day(request: Request, first_day: Span, days: int) -> float:
    """Audit empty days through the real flow: a Prefect task and a commit for each."""
    from fo_pipeline.pipeline.on_prefect.prefect_api import prefect_api  # Prefect reads its environment when imported

    with prefect_api() as wait_for_api:
        wait_for_api()
        run(Plan(replace(request, start=first_day.start, end=first_day.end)))  # pays for the imports
        return inputs.seconds(run, Plan(replace(request, start=first_day.end, end=first_day.end + days * DAY))) / days


def seconds_to_keep_scans(plan: Plan, scan: Scan, days: int) -> float:
    """Look for a day's scans in the store and then add them, which an empty day does not need."""
    started = time.perf_counter()
    for part in plan.parts[:days]:
        blocks = [block.bounds for block in plan.blocks(part)]
        plan.store.fetch_scans(dict.fromkeys(blocks, "key"))
        plan.store.keep_scans(dict.fromkeys(blocks, ("key", scan)))
    return (time.perf_counter() - started) / days


def seconds_to_replan(plan: Plan) -> float:
    """What each night pays to learn that nothing in a store with a record for every day is due."""
    records = [
        RangeRecord(
            start=part.start,
            end=part.end,
            status="no_data",
            read_start=part.start,
            read_end=part.end,
            revision=plan.archive.revision(*part.bounds),
        )
        for part in plan.parts
    ]
    plan.store.replace(records, settings=plan.settings, archive=plan.archive_url)
    return inputs.seconds(Plan, plan.request)


def extend(archive: Archive, path: Path, days: int) -> None:
    """Add a minute of data every few years, so that the archive spans `days`."""
    minute = archive.read(archive.start, archive.start + duration(60))
    for day in [*range(1000, days - 1, 1000), days - 1]:
        write_recording(path, minute.assign_coords(time=minute["time"] + day * DAY))


def print_sizing(days: int, scan_s: float, locate_s: float, client_s: float) -> None:
    """Workers share the scanning and locating; the client's work for a day is not shared."""
    print(f"\nEstimate, at {EVENTS_A_DAY} events a day\n")
    print(f"| Workers | One year | {days} days | Limited by |\n|---|---|---|---|")
    for workers in WORKERS:
        workers_s = (scan_s + EVENTS_A_DAY * locate_s) / workers
        hours, limit = max(workers_s, client_s) / 3600, "workers" if workers_s > client_s else "the client"
        print(f"| {workers} | {spoken(365 * hours)} | {spoken(days * hours)} | {limit} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a small size that only shows that it runs")
    size = QUICK if parser.parse_args().quick else PlanSize()
    work.tune_process()
    with tempfile.TemporaryDirectory() as name:
        os.environ.update(PREFECT_HOME=f"{name}/prefect", PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="ERROR")
        path = Path(name) / "archive.zarr"
        archive = inputs.build_archive(path, terminals=size.terminals, hours=_DATA_HOURS, events=1)
        locate_s, started = inputs.locating_seconds(archive), time.process_time()
        scan = inputs.scan(archive, inputs.first_hours(archive, _DATA_HOURS))
        scan_s = (time.process_time() - started) * 24 / _DATA_HOURS
        extend(archive, path, size.days)
        request = Request(archive=str(path), results=f"{name}/results")
        plan_s, plan = inputs.seconds(Plan, request), Plan(request)
        with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
            task_s = seconds_a_task(plan, client)
            day_s = seconds_a_day(
                replace(request, scheduler=cluster.scheduler_address), plan.parts[2], size.days_committed
            )
        day_s += seconds_to_keep_scans(plan, scan, size.days_committed)
        print(f"{len(archive.terminals)} terminals, {len(plan.parts)} days, {len(plan.blocks(plan.held))} blocks\n")
        print("| Cost | Measured |\n|---|---|")
        print(f"| Planning, with nothing audited | {plan_s:.2f} s |")
        print(f"| Planning, with every day audited | {seconds_to_replan(plan):.2f} s |")
        print(f"| One Dask task: CPU of client and scheduler | {1000 * task_s:.2f} ms |")
        print(f"| One day's Prefect task, stored scans and commit | {day_s:.2f} s |")
        print(f"| Scanning one day, on one core | {scan_s:.0f} s |")
        print(f"| Locating one event, on one core | {locate_s:.1f} s |")
        print_sizing(len(plan.parts), scan_s, locate_s, day_s + (DAY / plan.block + EVENTS_A_DAY) * task_s)


if __name__ == "__main__":
    main()
