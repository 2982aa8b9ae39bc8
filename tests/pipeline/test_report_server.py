"""Reports in a browser: the links to them, and the server that `serve --serve-reports` runs."""

import http.client
import re
from contextlib import closing

import httpx
import pytest

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.pipeline.report_server import serving_reports
from fo_pipeline.report import write_report
from tests.support import results as made_up

LOGIN = ("admin", "pass:wörd")


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("FO_PIPELINE_REPORTS_AUTH", ":".join(LOGIN))


def test_every_page_of_a_report_is_served_to_those_with_the_password(tmp_path):
    made_up.audit(tmp_path, 0, 24, [event := made_up.event(1)])
    write_report(tmp_path, tmp_path / "reports/2026-03-02T020000Z")
    (tmp_path / "reports/latest.html").write_text("the latest")
    with serving_reports(str(tmp_path / "reports"), "0") as url, httpx.Client(auth=LOGIN, trust_env=False) as browser:
        assert url.startswith("http://127.0.0.1:")
        assert browser.get(url).text == "the latest"
        index = browser.get(f"{url}/2026-03-02T020000Z/")
        page = browser.get(index.url.join(re.search(r'href="(events/.*?\.html)', index.text)[1]))
        assert (page.headers["Content-Type"], event.event_id in page.text) == ("text/html; charset=utf-8", True)
        assert {browser.get(page.url, auth=login).status_code for login in (None, ("admin", "pass"))} == {401}
        assert browser.put(page.url, content="other").status_code == 501


def test_nothing_but_the_folders_pages_is_served(tmp_path):
    for name in ("outside.html", "reports/notes.txt"):
        storage.write_bytes(tmp_path / name, b"private")
    header = next(httpx.BasicAuth(*LOGIN).auth_flow(httpx.Request("GET", "/"))).headers["Authorization"]
    with serving_reports(str(tmp_path / "reports"), "0") as url:
        for path in ("/../outside.html", "/%2e%2e/outside.html", f"/{tmp_path}/outside.html", "/notes.txt", "/no.html"):
            with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as connection:  # httpx tidies paths
                connection.request("GET", path, headers={"Authorization": header})
                assert connection.getresponse().status == 404, path


def test_an_address_that_cannot_be_used_is_refused(tmp_path):
    with serving_reports(str(tmp_path), "0") as url:
        for address in ("reports", "70000", url.removeprefix("http://")):
            with pytest.raises(fo.InputError, match="--serve-reports"), serving_reports(str(tmp_path), address):
                pass


@pytest.mark.parametrize("url", ["s3://grid/reports", "https://ann:a-token@grid.example", "https://x.example/?a-token"])
def test_a_base_url_that_no_browser_opens_or_that_holds_a_secret_is_refused(url):
    with pytest.raises(fo.InputError, match=r"run\.reports_url") as refusal:
        fo.load_settings(overrides={"run.reports_url": url})
    assert "a-token" not in str(refusal.value)


def test_the_operators_settings_make_nothing_due_and_are_not_stored():
    changed = fo.Settings(run={"reports_url": "https://grid.example", "stale_hours": 3, "overdue_hours": 4})
    assert (changed.fingerprint(), changed.as_json()) == (fo.Settings().fingerprint(), fo.Settings().as_json())
