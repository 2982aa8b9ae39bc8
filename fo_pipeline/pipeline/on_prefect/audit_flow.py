"""The Prefect flow of an audit: one coarse task a part, each of which fans out on Dask."""

from __future__ import annotations

import math
import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from prefect import Task, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.futures import PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from fo_pipeline import __version__, detect
from fo_pipeline.errors import PipelineError
from fo_pipeline.pipeline.faults import PartFailed, describe, is_passing
from fo_pipeline.pipeline.on_dask.auditor import Auditor, PartOutcome
from fo_pipeline.pipeline.on_prefect.killed_runs import shown_alive
from fo_pipeline.pipeline.progress import Progress
from fo_pipeline.pipeline.summary import AuditFailed, Summary
from fo_pipeline.spans import DAY, iso
from fo_pipeline.storage import StorageError

_MOST_PARTS_AT_ONCE = 256
_BACKOFF = 3

Part = TypeVar("Part")  # a span to audit, or an event to carry on


def run_flow(auditor: Auditor, progress: Progress) -> Summary:
    plan, summary = auditor.plan, Summary(auditor.plan)

    # The parameters only describe the run in Prefect's UI. Connections and credentials must not become parameters.
    @flow(
        name="audit",
        flow_run_name="audit {start} to {end}",
        version=__version__,
        task_runner=ThreadPoolTaskRunner(_MOST_PARTS_AT_ONCE),
        persist_result=False,
    )
    def audit(archive: str, results: str, start: str, end: str, fingerprint: str) -> None:
        try:
            with shown_alive():
                _audit_all(auditor, progress, summary)
        except (PipelineError, OSError) as error:
            summary.stopped_by = describe(error)
        finally:
            auditor.cluster.stop()  # the task runner waits for its threads
        try:
            summary.read_back()
        except (PipelineError, OSError) as error:
            summary.stopped_by = summary.stopped_by or describe(error)
        create_markdown_artifact(summary.markdown(), key="audit", description="What this audit did")
        if summary.failed:
            raise AuditFailed(summary)

    spans = sorted([*plan.parts, *plan.outside]) or [plan.wanted]
    audit(plan.archive_url, plan.store.url, iso(spans[0].start), iso(spans[-1].end), plan.settings.fingerprint())
    return summary


def _audit_all(auditor: Auditor, progress: Progress, summary: Summary) -> None:
    plan, logger = auditor.plan, get_run_logger()
    for outcome in _outcomes(auditor, auditor.record_as_empty, plan.outside):
        summary.add(outcome)
    parts, done, settled = plan.parts, list(plan.parts), set[str]()
    while True:
        for outcome in _outcomes(auditor, auditor.audit, parts):
            summary.add(outcome)
            settled |= {event.event_id for event in outcome.events}
            progress.finished_part()
            logger.info("%s", progress)
        long_events = [event for event in plan.long_events_due() if event.event_id not in settled]
        settled |= {event.event_id for event in long_events}
        for outcome in _outcomes(auditor, auditor.carry_on, long_events):
            summary.add(outcome)
        ran = [*summary.events, *summary.carried_on.values()]
        if not (parts := plan.affected_by((span.padded(detect.REACH) for span in ran), done)):
            break
        done += parts
        progress.add(parts)
    auditor.compact()


def _outcomes(auditor: Auditor, work: Callable[[Part], PartOutcome], parts: Iterable[Part]) -> Iterator[PartOutcome]:
    """Keep enough parts going to fill the cluster at its present size, and yield each as it ends."""
    waiting, running = deque(parts), dict[PrefectFuture[None], list[PartOutcome]]()
    ended: queue.SimpleQueue[PrefectFuture[None]] = queue.SimpleQueue()
    blocks_per_part = DAY / auditor.plan.block
    while waiting or running:
        enough = min(1 + math.ceil(2 * max(auditor.cluster.threads(), 1) / blocks_per_part), _MOST_PARTS_AT_ONCE)
        while waiting and len(running) < enough:
            attempts: list[PartOutcome] = []
            future = _task(auditor, work, waiting.popleft(), attempts).submit()
            running[future] = attempts
            future.add_done_callback(ended.put)
        with suppress(queue.Empty):
            future = ended.get(timeout=1)
            with suppress(PartFailed):  # it is recorded, and the other parts go on; any other error ends the run
                future.result()
            yield running.pop(future)[-1]


def _task(
    auditor: Auditor, work: Callable[[Part], PartOutcome], part: Part, attempts: list[PartOutcome]
) -> Task[[], None]:
    """Outcomes go to `attempts` and are not the task's result, which Prefect would search and hold until the end."""
    settings = auditor.plan.settings.run

    def audit_part() -> None:
        context = TaskRunContext.get()
        if context and (retry := context.task_run.run_count - 1):
            auditor.cluster.pause(settings.retry_delay_s * _BACKOFF ** (retry - 1))  # Prefect's wait ignores Ctrl-C
        try:
            attempts.append(work(part))
        except StorageError as error:
            raise StorageError(describe(error)) from None  # Prefect logs it
        if failures := attempts[-1].failures:
            raise PartFailed(failures)

    return Task(
        audit_part,
        name="audit part",
        task_run_name=f"audit {part}",
        cache_policy=NO_CACHE,
        retries=settings.retries,
        retry_condition_fn=_worth_a_retry,
    )


def _worth_a_retry(task: Any, task_run: Any, state: Any) -> bool:
    return is_passing(state.data)
