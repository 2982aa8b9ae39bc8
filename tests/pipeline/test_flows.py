"""The deployed flows, on a real Prefect server."""

import contextvars
import logging
import re
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import httpx
import psutil
import pytest

from fo_pipeline.archive import write_recording
from fo_pipeline.errors import PipelineError
from fo_pipeline.readers import write_csv
from tests.support import night, tones
from tests.support import results as made_up
from tests.support.command import BIN, fo_pipeline
from tests.support.night import answers
from tests.support.processes import free_ports, is_running, kill_tree, wait_until
from tests.support.s3 import upload

CHECKOUT = Path(__file__).parents[2]


@pytest.fixture
def flows(served):
    from fo_pipeline.pipeline import flows  # not at the top: importing Prefect creates its home folder

    return flows


def artifact(server, results, key):
    runs = server.runs_on(results)
    return next(each["data"] for run in runs for each in server.of_run("artifacts", run) if each["key"] == key)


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
    assert ([event["event_id"] for event in message["grew_severe"]], message["events"]) == ([grown.event_id], [])


def test_the_lake_report_is_linked(flows, undisturbed, prefect_server, tmp_path):
    results = str(shutil.copytree(undisturbed, tmp_path / "a (b) c"))
    flows.lake_report(results, days=None)
    page = linked_report(artifact(prefect_server, results, "lake-report")).read_text()
    assert all(event["event_id"] in page for event in answers(undisturbed))


def test_serve_runs_the_nightly_audit_on_its_schedule(launch, receiver, archive, undisturbed, tmp_path):
    port, results = free_ports(1)[0], tmp_path / "results"
    env = {
        "PREFECT_HOME": str(tmp_path / "home"),
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "FO_PIPELINE_RUN__WORKERS": "1",
        **night.SETTINGS,
    }
    stores = ("--archive", archive, "--results", results)
    serving = launch("serve", *stores, "--cron", "* * * * * */15", "--port", port, env=env)
    wait_until(lambda: receiver.messages or serving.poll() is not None, "a scheduled run", timeout=400)
    assert serving.poll() is None, serving.stdout.read()

    def completed():
        wanted = {"flow_runs": {"state": {"type": {"any_": ["COMPLETED"]}}}}
        runs = httpx.post(f"http://127.0.0.1:{port}/api/flow_runs/filter", json=wanted, timeout=120).json()
        return [run for run in runs if run["auto_scheduled"]]

    wait_until(completed, "the run to complete")
    assert (tmp_path / "home/concurrency_leases").is_dir()
    for headers, status in (
        ({"Origin": f"http://localhost:{port}"}, 200),
        ({"Origin": "https://page.example"}, 403),
        ({"Host": f"page.example:{port}"}, 403),
    ):
        assert (
            httpx.post(f"http://127.0.0.1:{port}/api/flows/filter", headers=headers, timeout=120).status_code == status
        )
    assert answers(results) == answers(undisturbed)
    children = psutil.Process(serving.pid).children(recursive=True)
    serving.send_signal(signal.SIGTERM)
    assert receiver.secret not in night.finish(serving)
    wait_until(lambda: not any(map(is_running, children)), "its processes to end", timeout=60)


def test_a_run_ends_when_serve_is_killed_and_frees_its_slot_at_the_restart(
    served, launch, prefect_server, archive, cluster, tmp_path
):
    results = tmp_path / "results"
    stores = ("--archive", archive, "--results", results, "--scheduler", cluster.address)
    serving = launch(
        "serve", *stores, "--min-severity=severe", "--no-standing", env={"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    )

    def deployed():
        return [each for each in prefect_server.find("deployments") if each["parameters"]["results"] == str(results)]

    wait_until(lambda: len(deployed()) == 3, "the deployments")
    nightly = next(each["parameters"] for each in deployed() if each["name"] == "nightly")
    assert (nightly["min_severity"], nightly["standing"]) == ("severe", False)
    backfill = next(each["id"] for each in deployed() if each["name"] == "on-request")
    with cluster.frozen():
        prefect_server.start_run(backfill)
        cluster.wait_until_all_workers_have_tasks()
        children = psutil.Process(serving.pid).children(recursive=True)
        assert children
        serving.kill()
        serving.wait()
        wait_until(lambda: not any(map(is_running, children)), "the run to end", timeout=60)

    def slots_taken():
        return sum(each["global_concurrency_limit"]["active_slots"] for each in deployed())

    assert slots_taken() == 1
    restarted = launch("serve", *stores)
    next(line for line in restarted.stdout if line.startswith("Serving"))
    assert slots_taken() == 0
    kill_tree(restarted)
    for each in deployed():
        httpx.delete(f"{prefect_server.api}/deployments/{each['id']}", timeout=120)


@pytest.mark.parametrize(
    ("options", "env", "words"),
    [
        (("--timezone", "Mars/Olympus"), {}, "not a schedule"),
        ((), {"FO_PIPELINE_WEBHOOK_URL": "a-token"}, "not an http or https URL"),
    ],
)
def test_serve_refuses_at_once_what_would_fail_in_the_night(tmp_path, options, env, words):
    stores = ("--archive", tmp_path / "archive", "--results", tmp_path / "results")
    refused = fo_pipeline("serve", *stores, *options, env={"PREFECT_HOME": str(tmp_path), **env}, expect=2)
    assert words in refused.stderr
    assert "a-token" not in refused.stderr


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
