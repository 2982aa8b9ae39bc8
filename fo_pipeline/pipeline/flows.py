"""The flows that a site deploys. Their parameters are plain text, and never secret."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from prefect import Flow, State, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import FlowRun

from fo_pipeline import __version__, storage
from fo_pipeline.channels.mapping import load_mapping
from fo_pipeline.errors import PipelineError
from fo_pipeline.events import Severity
from fo_pipeline.pipeline.audit import run
from fo_pipeline.pipeline.faults import describe
from fo_pipeline.pipeline.health.freshness import newest_data, staleness
from fo_pipeline.pipeline.health.nights import last_night, record_night
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.pipeline.on_prefect.killed_runs import mark_parts_of, shown_alive
from fo_pipeline.pipeline.on_prefect.serving import exit_with_runner
from fo_pipeline.pipeline.outgoing import heartbeat_url, send, webhook_url
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.pipeline.report_links import ReportLink
from fo_pipeline.pipeline.summary import AuditFailed, Summary, plan_sentences, report_link
from fo_pipeline.pipeline.webhook import Outbox, post_failure
from fo_pipeline.report import nightly, write_report
from fo_pipeline.settings import RunSettings, load_settings
from fo_pipeline.spans import DAY, MICROSECOND, Span, floor, union
from fo_pipeline.times import instant

log = logging.getLogger(__name__)
_REFUSALS_POSTED = 10


def _on_crashed(flow: Flow[..., Any], flow_run: FlowRun, state: State) -> None:
    tell_of_killed_run(flow.name, flow_run)
    mark_parts_of(flow_run)


@flow(name="nightly-audit", version=__version__, on_crashed=[_on_crashed])
def nightly_audit(
    archive: str,
    results: str,
    reports: str | None = None,
    since: str | None = None,
    settings: str | None = None,
    mapping: str | None = None,
    scheduler: str | None = None,
    min_severity: Severity | None = None,
    standing: bool | None = None,
    inbox: str | None = None,
    timezone: str | None = None,
) -> None:
    """Ingest what has arrived; audit all that is new, late, failed or was missed; report it; post what is new.

    Args:
        archive: The Zarr archive, a folder or s3://bucket/key.
        results: The results store.
        reports: Where each run writes its report. By default, `reports` in the results store.
        since: Leave what is older than this ISO time to a backfill.
        settings: A TOML file of settings.
        mapping: A TOML file that describes the exports in the inbox or, with no inbox, someone else's archive.
        scheduler: A Dask scheduler. By default, worker processes start on this machine.
        min_severity: Post only events at least this severe. Alarms, and events that grow severe, are always posted.
        standing: False to post no line that has stood for days, and true to post only those.
        inbox: A folder, glob or s3:// URL where exports arrive.
        timezone: Of the times in the report, such as Europe/Oslo. By default, UTC.
    """
    exit_with_runner()
    webhook, logger = webhook_url(), get_run_logger()
    report, problems, arrivals, refusals = None, list[str](), list[str](), list[str]()
    try:
        with shown_alive():
            heartbeat = heartbeat_url()
            request = replace(_request(archive, results, settings, mapping, scheduler), start=since)
            if inbox:
                rules, request = load_mapping(mapping), replace(request, mapping=None)
                with _noted_in(problems):  # what the archive already has is still worth auditing
                    intake = take_in(inbox, archive, rules, request.settings.run, scheduler)
                    arrivals, refusals = intake.sentences(), _refusals(intake.newly_refused)
                    if webhook:
                        Outbox(results, min_severity, standing).owe_warnings(refusals)
                    logger.info("%s", "\n".join(arrivals))
            plan, began = Plan.for_run(request), instant(datetime.now(UTC))
            outbox = Outbox(plan.store.url, min_severity, standing) if webhook else None
            summary, stale = _audit(plan, outbox, problems), list[str]()
            with _noted_in(problems):
                newest = newest_data(plan.held, plan.store.ranges(), began)
                stale += filter(None, [staleness(plan.archive_url, newest, began, plan.settings.run.stale_hours)])
            with _noted_in(problems):
                report = _report_of_run(summary, reports, timezone)
            if outbox and webhook:
                with _noted_in(problems):
                    logger.info("Posted %d events and alarms.", outbox.deliver(webhook, report, stale))
            markdown = summary.markdown(report, [*stale, *arrivals, *problems])
            create_markdown_artifact(markdown, key="nightly-audit", description="Last night's audit")
            if not (problems := [*summary.problems(), *problems]):
                record_night(results, [*stale, *refusals])
    except Exception as error:
        _tell_of_failure(results, [*arrivals, *problems, describe(error)], report)
        raise
    if problems:
        _tell_of_failure(results, problems, report)
        raise PipelineError("\n".join(problems))
    if stale or refusals:
        logger.warning("The night was not sound. %s", " ".join([*stale, *refusals]))
    elif heartbeat:
        _call_heartbeat(heartbeat, request.settings.run)


@flow(name="backfill", version=__version__, on_crashed=[_on_crashed])
def backfill(
    archive: str,
    results: str,
    start: str | None = None,
    end: str | None = None,
    redo: bool = False,
    plan_only: bool = False,
    settings: str | None = None,
    mapping: str | None = None,
    scheduler: str | None = None,
) -> None:
    """Audit what is due in a range, a day at a time. Run it again to resume.

    Args:
        archive: The Zarr archive, a folder or s3://bucket/key.
        results: The results store.
        start: An ISO time. By default, the archive's start.
        end: An ISO time. By default, the archive's end.
        redo: Also redo what was audited under other settings or an older method.
        plan_only: Leave the plan as an artifact, and audit nothing.
        settings: A TOML file of settings.
        mapping: A TOML file that describes someone else's archive.
        scheduler: A Dask scheduler. By default, worker processes start on this machine.
    """
    exit_with_runner()
    request = _request(archive, results, settings, mapping, scheduler)
    request = replace(request, start=start, end=end, redo="outdated" if redo else "nothing")
    with shown_alive():
        plan = Plan(request) if plan_only else Plan.for_run(request)
        create_markdown_artifact("\n\n".join(plan_sentences(plan)), key="backfill-plan", description="What was due")
        if not plan_only:
            run(plan)


@flow(name="lake-report", version=__version__)
def lake_report(
    results: str,
    reports: str | None = None,
    days: int | None = 30,
    timezone: str | None = None,
    settings: str | None = None,
) -> str:
    """Write a report of the stored results: which sources keep coming back.

    Args:
        results: The results store.
        reports: It goes into `lake` in this folder. By default, the folder is `reports` in the results store.
        days: How far back from now it looks. Empty for all time.
        timezone: Of the times in the report, such as Europe/Oslo. By default, UTC.
        settings: A TOML file of settings, for `run.reports_url`.
    """
    exit_with_runner()
    start = None if days is None else datetime.now(UTC) - timedelta(days=days)
    reports, reports_url = reports_folder(results, reports), load_settings(settings).run.reports_url
    with shown_alive():
        page = write_report(results, storage.join(reports, "lake"), start, timezone=timezone)
    link = report_link(ReportLink.of(page, reports, reports_url))
    create_markdown_artifact(link, key="lake-report", description="The report of the results store")
    return page


def reports_folder(results: str, reports: str | None) -> str:
    return storage.normalized(reports) if reports else storage.join(results, "reports")


def tell_of_killed_run(flow_name: str | None, flow_run: FlowRun) -> None:
    """A night that was killed is a night that failed, unless one has ended since it began."""
    if flow_name != nightly_audit.name or not (results := flow_run.parameters.get("results")):
        return
    began, ended = flow_run.start_time or flow_run.expected_start_time or datetime.now(UTC), None
    with _logged():
        ended = last_night(results).ended
    if not ended or ended < began:
        _tell_of_failure(results, ["The run was killed. The next one resumes its work."], None)


def _request(archive: str, results: str, settings: str | None, mapping: str | None, scheduler: str | None) -> Request:
    return Request(
        archive=archive,
        results=results,
        settings=load_settings(settings),
        mapping=Path(mapping) if mapping else None,
        scheduler=scheduler,
    )


def _refusals(texts: Sequence[str]) -> list[str]:
    more = [f"Not ingested: {len(texts) - _REFUSALS_POSTED:,} more, which `fo-pipeline status` lists."]
    return [f"Not ingested: {text}" for text in texts[:_REFUSALS_POSTED]] + more * (len(texts) > _REFUSALS_POSTED)


def _audit(plan: Plan, outbox: Outbox | None, problems: list[str]) -> Summary:
    """Audit what is due, and leave the outbox owing what that found."""
    if outbox:
        onsets = (Span(event.start, event.start + MICROSECOND) for event in plan.long_events)
        outbox.watch(union([*plan.parts, *onsets]))  # one that the filters held back may grow to pass them
    try:
        summary = run(plan, keep_news=bool(outbox))
    except AuditFailed as failed:
        summary = failed.summary
    except PipelineError as error:  # it could not begin; the artifact should say so, and events may still be owed
        summary = Summary(plan, stopped_by=describe(error))
    if outbox:
        with _noted_in(problems):
            outbox.owe(summary.grew_severe)
            summary.mark_told()
    return summary


def _tell_of_failure(results: str, problems: list[str], report: ReportLink | None) -> None:
    """Either may be out of reach, and that may be the failure."""
    with _logged():
        if webhook := webhook_url():
            post_failure(webhook, problems, report)
    with _logged():
        record_night(results, problems)


def _call_heartbeat(url: str, settings: RunSettings) -> None:
    """The night stays sound if this fails. The monitor then raises its own alarm."""
    for wait_s in (0, *[settings.retry_delay_s] * settings.retries):
        time.sleep(wait_s)
        if not (cause := send(url)):
            return
    get_run_logger().warning("The heartbeat URL did not take the call (%s).", cause)


def _report_of_run(summary: Summary, reports: str | None, timezone: str | None) -> ReportLink | None:
    """Report on the latest days that the run audited. With nothing new, show the last day as the hole that it is."""
    plan, now = summary.plan, datetime.now(UTC)
    if not plan.store.ranges():
        return None
    covered = union(plan.parts)[-1] if plan.parts else Span(instant(now) - DAY, instant(now))
    reports = reports_folder(plan.store.url, reports)
    folder = nightly.dated_folder(reports, now)
    page = write_report(plan.store.url, folder, floor(covered.start, DAY), covered.end, timezone=timezone)
    nightly.tidy(reports, now, plan.settings.run.keep_reports_days)
    return ReportLink.of(page, reports, plan.settings.run.reports_url)


@contextmanager
def _noted_in(problems: list[str]) -> Iterator[None]:
    """The later steps are still worth taking when this one fails."""
    try:
        yield
    except (PipelineError, OSError) as error:
        problems.append(describe(error))


@contextmanager
def _logged() -> Iterator[None]:
    try:
        yield
    except (PipelineError, OSError) as error:
        log.warning("%s", describe(error))
