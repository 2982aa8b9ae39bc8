"""The deployed flows, on a real Prefect server."""

import contextvars
import logging
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

import pytest

from fo_pipeline.archive import write_recording
from fo_pipeline.errors import PipelineError
from fo_pipeline.pipeline.health.status import read_status
from fo_pipeline.pipeline.plan import Request
from fo_pipeline.readers import write_csv
from fo_pipeline.settings import load_settings
from tests.support import night, tones
from tests.support import results as made_up
from tests.support.command import BIN
from tests.support.night import answers
from tests.support.s3 import upload

CHECKOUT = Path(__file__).parents[2]


def artifact(server, results, key):
    runs = server.runs_on(results)
    return next(each["data"] for run in runs for each in server.of_run("artifacts", run) if each["key"] == key)


def status_of(archive, results):
    return read_status(Request(archive=archive, results=results, settings=load_settings()), datetime.now(UTC))


def linked_report(markdown):
    return Path(unquote(re.search(r"\]\(file://(.*?)\)", markdown)[1]))


def test_three_nights(flows, receiver, cluster, prefect_server, undisturbed, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "httpx")
    archive, results = night.write(tmp_path / "archive", 0, 130), str(tmp_path / "results")
    ids = [event["event_id"] for event in answers(undisturbed)]

    receiver.statuses = [503]
    with pytest.raises(PipelineError, match="status 503"):
        flows.nightly_audit(archive, results, scheduler=cluster.address)
    assert len(answers(results)) == 2
    assert "webhook did not take" in artifact(prefect_server, results, "nightly-audit")

    flows.nightly_audit(archive, results, scheduler=cluster.address)
    first_two = [event["event_id"] for event in answers(results)]
    assert receiver.posted() == first_two
    assert "Nothing is due" in artifact(prefect_server, results, "nightly-audit")

    night.write(archive, 130, 210)
    flows.nightly_audit(archive, results, scheduler=cluster.address)
    assert answers(results) == answers(undisturbed)
    assert receiver.posted() == [*first_two, ids[2]]
    report = linked_report(artifact(prefect_server, results, "nightly-audit"))
    assert ids[2] in report.read_text()
    assert receiver.messages[-1]["report"] == str(report)
    assert receiver.messages[-1]["text"].endswith(f"Report: {report}")

    runs = prefect_server.runs_on(results)
    seen = [runs, [prefect_server.of_run(kind, run) for run in runs for kind in ("logs", "artifacts")], caplog.text]
    assert receiver.secret not in repr(seen)
    assert not any(receiver.secret.encode() in file.read_bytes() for file in Path(results).rglob("*") if file.is_file())


def test_exports_dropped_on_s3_are_in_the_next_report(flows, s3, cluster, prefect_server, tmp_path, monkeypatch):
    monkeypatch.setenv("FO_PIPELINE_RUN__SETTLE_S", "0")
    stores = {name: f"{s3}/{name}" for name in ("archive", "results", "inbox")}

    def night_after(name, first, stop):
        (folder := tmp_path / name).mkdir()
        write_csv(night.recording().sel(time=slice(night.at(first), night.at(stop))), folder / f"{name}.csv")
        (folder / "failed.csv").write_text("Sorry, the export failed")
        upload(folder, stores["inbox"])
        flows.nightly_audit(
            **stores, reports=str(tmp_path / "reports"), scheduler=cluster.address, timezone="Asia/Tokyo"
        )
        return artifact(prefect_server, stores["results"], "nightly-audit")

    assert "no events" in night_after("quiet", 30, 50)
    summary = night_after("loud", 50, 70)
    assert "Ingested 1 export from the inbox" in summary
    assert re.search(r"Not ingested: s3://.*/failed\.csv", summary)
    (event,) = answers(stores["results"])
    assert event["frequency_hz"] == pytest.approx(night.PLANTED[0][2], abs=0.01)
    assert re.search(rf"{event['event_id']}.*2026-03-01 07:5.:.. JST", linked_report(summary).read_text())
    assert linked_report(summary).parent.name in (tmp_path / "reports/latest.html").read_text()


def test_a_backfill_beside_the_nightly_audit_posts_nothing(flows, receiver, archive, cluster, undisturbed, tmp_path):
    stores = {"archive": archive, "results": str(tmp_path / "results"), "scheduler": cluster.address}
    flows.backfill(**stores, plan_only=True)
    assert not (tmp_path / "results").exists()
    with ThreadPoolExecutor() as pool:
        backfill = pool.submit(contextvars.copy_context().run, flows.backfill, **stores, end="2026-03-01")
        flows.nightly_audit(**stores, since="2026-03-01")
        backfill.result()
    assert answers(stores["results"]) == answers(undisturbed)
    assert receiver.posted() == [answers(undisturbed)[2]["event_id"]]


def test_a_night_that_fails_says_so_to_the_webhook(flows, receiver, archive, tmp_path):
    results = str(tmp_path / "results")
    for options in ({"archive": str(tmp_path / "unmounted")}, {"archive": archive, "scheduler": "tcp://[mistyped"}):
        with pytest.raises(PipelineError):
            flows.nightly_audit(results=results, **options)
    assert [(message["events"], len(message["problems"])) for message in receiver.messages] == [([], 1)] * 2
    assert "no archive is there" in receiver.messages[0]["text"]
    assert "not a scheduler's address" in receiver.messages[1]["problems"][0]


def test_a_night_with_only_an_alarm_and_old_news_posts_them_once(flows, receiver, cluster, prefect_server, tmp_path):
    seconds, archive, results = tones.seconds_of(600, rate=10), str(tmp_path / "archive"), str(tmp_path / "results")
    write_recording(archive, tones.recording_of(seconds, tones.mode(seconds, 0.8, 0.06, 0.01)))
    for severity in ("minor", "severe"):  # a run died before it could tell of this
        made_up.audit(results, -240, -216, [grown := made_up.event(-230, severity=severity)], archive=archive)
    for _ in range(2):
        flows.nightly_audit(archive, results, scheduler=cluster.address, since="2026-03-01", min_severity="severe")
        summary = artifact(prefect_server, results, "nightly-audit")
        (message,) = receiver.messages
        assert (message["alarms"][0]["alarm_id"] in summary) != ("Nothing is due" in summary)
        assert "Quiet" not in summary
    assert message["alarms"][0]["alarm_id"] in artifact(prefect_server, results, "audit")
    assert ([event["event_id"] for event in message["grew_severe"]], message["events"]) == ([grown.event_id], [])


def test_the_lake_report_is_linked(flows, undisturbed, prefect_server, tmp_path, monkeypatch):
    results = str(shutil.copytree(undisturbed, tmp_path / "a (b) c"))
    flows.lake_report(results, days=None)
    page = linked_report(artifact(prefect_server, results, "lake-report")).read_text()
    assert all(event["event_id"] in page for event in answers(undisturbed))
    monkeypatch.setenv("FO_PIPELINE_RUN__REPORTS_URL", "https://grid.example/pmu/")
    flows.lake_report(results, days=None)
    assert artifact(prefect_server, results, "lake-report").endswith("](https://grid.example/pmu/lake/index.html)")


def test_the_heartbeat_follows_each_sound_night_and_no_other(
    flows, receiver, archive, undisturbed, prefect_server, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG, "httpx")
    results = str(shutil.copytree(undisturbed, tmp_path / "results"))
    monkeypatch.setenv("FO_PIPELINE_HEARTBEAT_URL", receiver.heartbeat_url)
    monkeypatch.setenv("FO_PIPELINE_RUN__REPORTS_URL", "https://grid.example/pmu")
    assert not status_of(archive, results).healthy

    receiver.statuses = [503]  # it is called again
    flows.nightly_audit(archive, results)
    sound = status_of(archive, results)
    assert (sound.healthy, len(receiver.heartbeats), receiver.messages) == (True, 1, [])
    assert "Nothing is due" in artifact(prefect_server, results, "nightly-audit")

    with monkeypatch.context() as stricter:
        stricter.setenv("FO_PIPELINE_RUN__STALE_HOURS", "24")
        flows.nightly_audit(archive, results)
    (post,) = receiver.messages
    (warning,) = post["warnings"]
    assert re.match("Stale data: .* end at 2026-03-01 01:30:00 UTC", warning)
    assert post["report_url"] == post["report"].replace(f"{results}/reports", "https://grid.example/pmu")
    assert post["text"].endswith(f"{warning}\nReport: {post['report_url']}")
    assert re.search(
        f"Stale data.*]\\({post['report_url']}\\)", artifact(prefect_server, results, "nightly-audit"), re.S
    )
    assert warning in status_of(archive, results).problems[0]

    with pytest.raises(PipelineError):
        flows.nightly_audit(str(tmp_path / "unmounted"), results)
    failed = status_of(archive, results)
    assert "no archive is there" in failed.problems[0]
    assert failed.last_night > failed.last_sound_night == sound.last_sound_night

    receiver.statuses = [503, 503]  # a monitor that is away spoils no night
    flows.nightly_audit(archive, results)
    assert (status_of(archive, results).healthy, len(receiver.heartbeats)) == (True, 1)
    logs = [prefect_server.of_run("logs", run) for run in prefect_server.runs_on(results)]
    assert receiver.secret not in repr([logs, prefect_server.runs_on(results), caplog.text])
    assert not any(receiver.secret.encode() in file.read_bytes() for file in Path(results).rglob("*") if file.is_file())


def test_a_refused_file_is_posted_once_though_the_webhook_was_away(flows, receiver, cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("FO_PIPELINE_RUN__SETTLE_S", "0")
    monkeypatch.setenv("FO_PIPELINE_HEARTBEAT_URL", receiver.heartbeat_url)
    stores = night.write(tmp_path / "archive", 0, 10), str(tmp_path / "results")
    (inbox := tmp_path / "inbox").mkdir()

    def night_with(*names):
        for name in names:
            (inbox / name).write_text("Sorry, the export failed")
        flows.nightly_audit(*stores, inbox=str(inbox), scheduler=cluster.address)
        return status_of(*stores)

    receiver.statuses = [503]
    with pytest.raises(PipelineError, match="status 503"):
        night_with("monday.csv")
    assert status_of(*stores).posts_owed == 1
    assert not night_with("tuesday.csv").healthy
    assert receiver.heartbeats == []
    status = night_with()
    assert (status.healthy, status.posts_owed, len(status.refused_files), len(receiver.heartbeats)) == (True, 0, 2, 1)
    failure, post = receiver.messages
    assert "did not take word of missing data" in failure["problems"][0]
    assert [re.search(r"\w+\.csv", line)[0] for line in post["warnings"]] == ["monday.csv", "tuesday.csv"]


def test_prefect_yaml_deploys_flows_that_a_worker_runs(
    served, prefect_server, undisturbed, archive, tmp_path, monkeypatch
):
    results = shutil.copytree(undisturbed, tmp_path / "results")
    for name, value in {"ARCHIVE": archive, "RESULTS": results, "CHECKOUT": CHECKOUT}.items():
        monkeypatch.setenv(f"FO_PIPELINE_{name}", str(value))

    def prefect(*arguments):
        done = subprocess.run(
            [BIN / "prefect", "--no-prompt", *arguments], cwd=CHECKOUT, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    prefect("work-pool", "create", "fo-pipeline", "--type", "process")
    prefect("deploy", "--all")
    deployed = {each["name"]: each for each in prefect_server.find("deployments")}
    assert set(deployed) == {"nightly", "on-request", "scheduled"}
    assert deployed["nightly"]["schedules"][0]["schedule"]["cron"] == "0 2 * * *"

    prefect_server.start_run(deployed["nightly"]["id"])
    prefect("worker", "start", "--pool", "fo-pipeline", "--run-once")
    assert "Nothing is due" in artifact(prefect_server, results, "nightly-audit")
