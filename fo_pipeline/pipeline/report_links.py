"""Where a report is kept, and where a browser finds it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from fo_pipeline import storage


class ReportLink(NamedTuple):
    page: str  # a path, or an s3:// URL
    web_url: str | None = None

    @classmethod
    def of(cls, page: str, reports: str, reports_url: str | None) -> ReportLink:
        """`reports_url` is where the folder `reports` is served, if it is."""
        within = page.removeprefix(storage.join(reports, ""))
        return cls(page, f"{reports_url.rstrip('/')}/{quote(within)}" if reports_url else None)

    @property
    def url(self) -> str:
        return self.web_url or (quote(self.page, safe=":/") if storage.is_s3(self.page) else Path(self.page).as_uri())

    def __str__(self) -> str:
        return self.web_url or self.page
