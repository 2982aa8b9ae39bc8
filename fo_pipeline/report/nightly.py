"""The folder of nightly reports: one dated folder a run, and a page that leads to the latest."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta

from fo_pipeline import storage
from fo_pipeline.report.folder import INDEX, ReportFolder, put_pages
from fo_pipeline.report.templating import render

LATEST = "latest.html"
_STAMP, _STAMPED = "%Y-%m-%dT%H%M%SZ", re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z")


def dated_folder(reports: str, now: datetime) -> str:
    return storage.join(reports, f"{now.astimezone(UTC):{_STAMP}}")


def tidy(reports: str, now: datetime, keep_days: float | None) -> None:
    """After writing `dated_folder`: point to it, and remove the reports that are older than `keep_days`."""
    newest, oldest = (f"{now.astimezone(UTC) - timedelta(days=days):{_STAMP}}" for days in (0, keep_days or 0))
    put_pages(reports, {LATEST: render("latest.html", {"target": f"{newest}/{INDEX}"})})
    for name in storage.names(reports) if keep_days else ():
        if _STAMPED.fullmatch(name) and name < oldest:
            ReportFolder.remove(storage.join(reports, name))
