from __future__ import annotations

import sys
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
) -> None:
    """Run the nightly audit on its schedule.

    It also runs the lake report on its own, and backfills on request.
    It uses the Prefect server that PREFECT_API_URL or the active profile names, and otherwise starts one on 127.0.0.1.
    Set FO_PIPELINE_WEBHOOK_URL to have new events posted there; --min-severity and --no-standing choose which.
    """
    from fo_pipeline import storage
    from fo_pipeline.channels.mapping import load_mapping
    from fo_pipeline.pipeline import flows, webhook
    from fo_pipeline.pipeline.on_prefect import serving
    from fo_pipeline.settings import load_settings
    from fo_pipeline.times import instant

    # Refuse now what would otherwise fail in the night. The archive need not exist yet.
    load_settings(settings)
    load_mapping(mapping)
    webhook.webhook_url()
    if since:
        instant(since)
    places = {"archive": archive, "results": results, "reports": reports, "mapping": mapping, "settings": settings}
    places["inbox"] = inbox or None
    parameters = {name: storage.normalized(url) for name, url in places.items() if url is not None}
    shared = {**parameters, "since": since, "scheduler": scheduler, "min_severity": min_severity, "standing": standing}
    shared["timezone"] = timezone
    deployments = [
        serving.deployment(flows.nightly_audit, "nightly", shared, serving.cron(cron, timezone)),
        serving.deployment(flows.backfill, "on-request", shared | ({"mapping": None} if inbox else {})),
        serving.deployment(flows.lake_report, "scheduled", shared, serving.cron(report_cron, timezone)),
    ]

    def announce(api: str) -> None:
        print(f"Serving the nightly audit ({cron}, {timezone}) on {api}. Ctrl-C stops it.", file=sys.stderr, flush=True)

    serving.serve(deployments, port, announce)
