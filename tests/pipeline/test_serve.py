"""`serve`, on its own Prefect server and on a site's."""

import re
import shutil
import signal

import httpx
import psutil
import pytest

from fo_pipeline.errors import InputError
from tests.support import night
from tests.support.command import fo_pipeline
from tests.support.night import answers
from tests.support.processes import free_ports, is_running, kill_tree, wait_until

QUICK = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}


@pytest.fixture
def deployed(prefect_server, served):
    """The deployments on the shared server, by name. Other tests leave some, so the test starts and ends with none."""

    def delete_all():
        for each in prefect_server.find("deployments"):
            httpx.delete(f"{prefect_server.api}/deployments/{each['id']}", timeout=120)

    delete_all()
    yield lambda: {each["name"]: each for each in prefect_server.find("deployments")}
    delete_all()


def until_line(process, start):
    seen = []
    for line in process.stdout:
        if line.startswith(start):
            return line
        seen.append(line)
    raise AssertionError("".join(seen))


def test_serve_keeps_its_schedule_and_outlasts_its_server(launch, receiver, archive, undisturbed, tmp_path):
    port, results = free_ports(1)[0], tmp_path / "results"
    env = {
        "PREFECT_HOME": str(tmp_path / "home"),
        "PREFECT_CLIENT_MAX_RETRIES": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "FO_PIPELINE_RUN__WORKERS": "1",
        **QUICK,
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

    (server,) = (one for one in psutil.Process(serving.pid).children() if "--scheduling" in one.cmdline())
    assert "flow_runs" in server.environ()["PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"]
    server.kill()
    until_line(serving, "WARNING: Nothing is served")
    until_line(serving, "Serving")
    earlier = len(completed())
    wait_until(lambda: len(completed()) > earlier, "a run on the server that took its place")

    children = psutil.Process(serving.pid).children(recursive=True)
    serving.send_signal(signal.SIGTERM)
    assert receiver.secret not in night.finish(serving)
    wait_until(lambda: not any(map(is_running, children)), "its processes to end", timeout=60)


def test_a_night_that_is_killed_is_marked_crashed_and_told_of(
    deployed, launch, receiver, prefect_server, archive, cluster, tmp_path
):
    results = tmp_path / "results"
    stores = ("--archive", archive, "--results", results, "--scheduler", cluster.address)
    serving = launch("serve", *stores, "--min-severity=severe", "--no-standing", env=QUICK)
    wait_until(lambda: len(deployed()) == 3, "the deployments")
    nightly = deployed()["nightly"]
    assert (nightly["parameters"]["min_severity"], nightly["parameters"]["standing"]) == ("severe", False)

    def states():
        return [run["state_type"] for run in prefect_server.runs_on(results)]

    def processes_of_a_night(earlier):
        prefect_server.start_run(nightly["id"])
        wait_until(lambda: states() == ["RUNNING", "RUNNING", *earlier], "the night and its audit")
        return psutil.Process(serving.pid).children(recursive=True)

    def slots_taken():
        return sum(each["global_concurrency_limit"]["active_slots"] for each in deployed().values())

    with cluster.frozen():
        for process in processes_of_a_night([]):  # as for lack of memory
            process.kill()
        wait_until(lambda: receiver.messages and states() == ["CRASHED"] * 2, "word of it", timeout=60)
        children = processes_of_a_night(["CRASHED"] * 2)
        assert children
        serving.kill()
        serving.wait()
        wait_until(lambda: not any(map(is_running, children)), "the run to end", timeout=60)

    assert slots_taken() == 1
    restarted = launch("serve", *stores, env=QUICK)
    until_line(restarted, "Serving")
    assert (slots_taken(), states()) == (0, ["CRASHED"] * 4)
    assert [message["problems"][0][:18] for message in receiver.messages] == ["The run was killed"] * 2


def test_a_second_archive_needs_a_name_of_its_own(deployed, launch, prefect_server, tmp_path):
    def stores(name):
        return "--archive", tmp_path / name / "archive", "--results", tmp_path / name / "results"

    def archives():
        return {name: each["parameters"].get("archive") for name, each in deployed().items() if "nightly" in name}

    first, east, west = launch("serve", *stores("east"), env=QUICK), *(str(stores(n)[1]) for n in ("east", "west"))
    wait_until(lambda: len(deployed()) == 3, "the deployments")
    refused = night.finish(launch("serve", *stores("west")), expect=2)
    assert re.search(f"nightly-audit/nightly: it has --archive {east}.*--name", refused)
    named = launch("serve", *stores("west"), "--name=west")
    wait_until(lambda: len(deployed()) == 6, "the second set")
    kill_tree(named)
    assert archives() == {"nightly": east, "nightly-west": west}

    httpx.delete(f"{prefect_server.api}/deployments/{deployed()['nightly']['id']}", timeout=120)
    wait_until(lambda: "nightly" in deployed(), "a deployment that the server lost to be made again")
    launch("serve", *stores("west"), "--replace")
    assert f"it has --archive {west}" in night.finish(first, expect=2)
    assert archives()["nightly"] == west


def test_the_same_path_on_another_host_is_another_archive(flows, deployed, tmp_path):
    from fo_pipeline.pipeline.on_prefect import deployments

    def as_served():
        return [deployments.deployment(flows.backfill, "on-request", {"archive": "/pmu", "results": str(tmp_path)})]

    as_served()[0].apply()
    deployments.refuse_if_taken(as_served())
    shutil.rmtree(tmp_path)
    with pytest.raises(InputError, match="perhaps on another host"):
        deployments.refuse_if_taken(as_served())


@pytest.mark.parametrize(
    ("options", "env", "words"),
    [
        (("--timezone", "Mars/Olympus"), {}, "not a schedule"),
        ((), {"FO_PIPELINE_WEBHOOK_URL": "a-token"}, "not an http or https URL"),
        (("--serve-reports", "0"), {"FO_PIPELINE_REPORTS_AUTH": "a-token"}, "only behind a password"),
    ],
)
def test_serve_refuses_at_once_what_would_fail_in_the_night(tmp_path, options, env, words):
    stores = ("--archive", tmp_path / "archive", "--results", tmp_path / "results")
    refused = fo_pipeline("serve", *stores, *options, env={"PREFECT_HOME": str(tmp_path), **env}, expect=2)
    assert words in refused.stderr
    assert "a-token" not in refused.stderr
