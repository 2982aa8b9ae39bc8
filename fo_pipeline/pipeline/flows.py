"""The flows that a site deploys. Their parameters are plain text, and never secret."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact

from fo_pipeline import __version__, storage
from fo_pipeline.channels.mapping import load_mapping
from fo_pipeline.errors import PipelineError
from fo_pipeline.events import Severity
from fo_pipeline.pipeline.audit import run
from fo_pipeline.pipeline.faults import describe
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.pipeline.on_prefect.serving import exit_with_runner
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.pipeline.summary import AuditFailed, Summary, plan_sentences, report_link
from fo_pipeline.pipeline.webhook import Outbox, WebhookFailed, post_failure, webhook_url
from fo_pipeline.report import nightly, write_report
from fo_pipeline.report.digest import digest
from fo_pipeline.settings import load_settings
from fo_pipeline.spans import DAY, MICROSECOND, Span, floor, union
from fo_pipeline.times import instant


@flow(name="nightly-audit", version=__version__)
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
    webhook = webhook_url()
    report, problems, arrivals = None, list[str](), list[str]()
    try:
        request = replace(_request(archive, results, settings, mapping, scheduler), start=since)
        if inbox:
            rules, request = load_mapping(mapping), replace(request, mapping=None)
            with _noted_in(problems):  # what the archive already has is still worth auditing
                arrivals = take_in(inbox, archive, rules, request.settings.run, scheduler).sentences()
                get_run_logger().info("%s", "\n".join(arrivals))
        plan = Plan.for_run(request)
        outbox = Outbox(plan.store.url, min_severity, standing) if webhook else None
        if outbox:
            onsets = (Span(event.start, event.start + MICROSECOND) for event in plan.long_events)
            outbox.watch(union([*plan.parts, *onsets]))  # one that the filters held back may grow to pass them
        summary, seen = _summary_of_run(plan, keep_news=bool(outbox)), list[str]()
        if outbox:
            with _noted_in(problems):
                outbox.owe(summary.grew_severe)
                summary.mark_told()
        with _noted_in(problems):
            report = _report_of_run(summary, reports, timezone)
        with _noted_in(problems):
            seen = digest(plan.store.url, summary.recorded, plan.wanted)
        if outbox and webhook:
            with _noted_in(problems):
                get_run_logger().info("Posted %d events and alarms.", outbox.deliver(webhook, report))
        markdown = summary.markdown(report, [*seen, *arrivals, *problems])
        create_markdown_artifact(markdown, key="nightly-audit", description="Last night's audit")
    except Exception as error:
        _tell_of_failure(webhook, [*arrivals, *problems, describe(error)], report)
        raise
    if problems := [*summary.problems(), *problems]:
        _tell_of_failure(webhook, problems, report)
        raise PipelineError("\n".join(problems))


@flow(name="backfill", version=__version__)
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
    plan = Plan(request) if plan_only else Plan.for_run(request)
    create_markdown_artifact("\n\n".join(plan_sentences(plan)), key="backfill-plan", description="What was due")
    if not plan_only:
        run(plan)


@flow(name="lake-report", version=__version__)
def lake_report(results: str, reports: str | None = None, days: int | None = 30, timezone: str | None = None) -> str:
    """Write a report of the stored results: which sources keep coming back.

    Args:
        results: The results store.
        reports: It goes into `lake` in this folder. By default, the folder is `reports` in the results store.
        days: How far back from now it looks. Empty for all time.
        timezone: Of the times in the report, such as Europe/Oslo. By default, UTC.
    """
    start = None if days is None else datetime.now(UTC) - timedelta(days=days)
    report = write_report(results, storage.join(_reports(results, reports), "lake"), start, timezone=timezone)
    create_markdown_artifact(report_link(report), key="lake-report", description="The report of the results store")
    return report


def _request(archive: str, results: str, settings: str | None, mapping: str | None, scheduler: str | None) -> Request:
    return Request(
        archive=archive,
        results=results,
        settings=load_settings(settings),
        mapping=Path(mapping) if mapping else None,
        scheduler=scheduler,
    )


def _summary_of_run(plan: Plan, *, keep_news: bool) -> Summary:
    try:
        return run(plan, keep_news=keep_news)
    except AuditFailed as failed:
        return failed.summary
    except PipelineError as error:  # it could not begin; the artifact should say so, and events may still be owed
        return Summary(plan, stopped_by=describe(error))


def _tell_of_failure(webhook: str | None, problems: list[str], report: str | None) -> None:
    try:
        if webhook:
            post_failure(webhook, problems, report)
    except WebhookFailed as error:
        get_run_logger().warning("%s", error)


def _reports(results: str, reports: str | None) -> str:
    return reports or storage.join(results, "reports")


def _report_of_run(summary: Summary, reports: str | None, timezone: str | None) -> str | None:
    """Report on the latest days that the run audited. With nothing new, show the last day as the hole that it is."""
    plan, now = summary.plan, datetime.now(UTC)
    if not plan.store.ranges():
        return None
    covered = union(plan.parts)[-1] if plan.parts else Span(instant(now) - DAY, instant(now))
    reports = _reports(plan.store.url, reports)
    folder = nightly.dated_folder(reports, now)
    report = write_report(plan.store.url, folder, floor(covered.start, DAY), covered.end, timezone=timezone)
    nightly.tidy(reports, now, plan.settings.run.keep_reports_days)
    return report


@contextmanager
def _noted_in(problems: list[str]) -> Iterator[None]:
    """The later steps are still worth taking when this one fails."""
    try:
        yield
    except (PipelineError, OSError) as error:
        problems.append(describe(error))
