from __future__ import annotations

import sys
from contextlib import ExitStack
from typing import Annotated

import typer

from fo_pipeline.cli.auditing import Scheduler
from fo_pipeline.cli.options import ArchiveUrl, MappingFile, MinSeverity, ResultsUrl, SettingsFile, Standing


def serve(
    archive: ArchiveUrl,
    results: ResultsUrl,
    reports: Annotated[
        str | None, typer.Option(metavar="URL", help="Where reports go.  [default: reports, in the results store]")
    ] = None,
    cron: Annotated[str, typer.Option(metavar="SCHEDULE", help="When the nightly audit runs.")] = "0 2 * * *",
    report_cron: Annotated[str, typer.Option(metavar="SCHEDULE", help="When the lake report runs.")] = "0 6 * * 1",
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="Of both schedules, and of the times in reports.")
    ] = "UTC",
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="The nightly audit leaves older data to a backfill.")
    ] = None,
    scheduler: Scheduler = None,
    mapping: MappingFile = None,
    settings: SettingsFile = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Of the Prefect server that this command starts.")] = 4200,
    min_severity: MinSeverity = None,
    standing: Standing = None,
    inbox: Annotated[
        str | None, typer.Option(metavar="URL", help="Ingest what arrives here before each audit, under --mapping.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Added to the deployments' names, for a second archive.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take over deployments that were made for other stores.")
    ] = False,
    serve_reports: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Serve the reports on this port of 127.0.0.1, or at HOST:PORT."),
    ] = None,
) -> None:
    """Run the nightly audit on its schedule.

    It also runs the lake report on its own, and backfills on request.
    It uses the Prefect server that PREFECT_API_URL or the active profile names, and otherwise starts one on 127.0.0.1.
    Set FO_PIPELINE_WEBHOOK_URL to have new events posted there; --min-severity and --no-standing choose which.
    FO_PIPELINE_HEARTBEAT_URL is called after each sound night. --serve-reports needs user:password in
    FO_PIPELINE_REPORTS_AUTH.
    """
    from fo_pipeline import storage
    from fo_pipeline.channels.mapping import load_mapping
    from fo_pipeline.pipeline import flows, outgoing
    from fo_pipeline.pipeline.on_prefect import deployments, serving
    from fo_pipeline.pipeline.report_server import serving_reports
    from fo_pipeline.settings import load_settings
    from fo_pipeline.times import instant

    # Refuse now what would otherwise fail in the night. The archive need not exist yet.
    load_settings(settings)
    load_mapping(mapping)
    outgoing.webhook_url()
    outgoing.heartbeat_url()
    suffix = deployments.suffix(name)
    nights, weeks = deployments.cron(cron, timezone), deployments.cron(report_cron, timezone)
    if since:
        instant(since)
    places = {"archive": archive, "results": results, "reports": reports, "mapping": mapping, "settings": settings}
    places["inbox"] = inbox or None
    parameters = {key: storage.normalized(url) for key, url in places.items() if url is not None}
    shared = {**parameters, "since": since, "scheduler": scheduler, "min_severity": min_severity, "standing": standing}
    shared["timezone"] = timezone
    served = [
        deployments.deployment(flows.nightly_audit, f"nightly{suffix}", shared, nights),
        deployments.deployment(flows.backfill, f"on-request{suffix}", shared | ({"mapping": None} if inbox else {})),
        deployments.deployment(flows.lake_report, f"scheduled{suffix}", shared, weeks),
    ]

    def announce(api: str) -> None:
        print(f"Serving the nightly audit ({cron}, {timezone}) on {api}. Ctrl-C stops it.", file=sys.stderr, flush=True)

    with ExitStack() as stack:
        if serve_reports:
            url = stack.enter_context(serving_reports(flows.reports_folder(results, reports), serve_reports))
            print(f"The reports are at {url}.", file=sys.stderr, flush=True)
        serving.serve(served, port, replace=replace, on_ready=announce, on_killed=flows.tell_of_killed_run)
