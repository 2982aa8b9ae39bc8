"""The compose stack's own commands, environments and health checks, as plain processes."""

import json
import re
import time

import httpx
import pytest

from fo_pipeline.readers import write_csv
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid
from tests.support.deployment import Processes, compose_services, random_secrets


def bring_up(processes, services):
    """Start each service once those that it depends on are ready, as compose does."""

    def healthy(name):
        time.sleep(1)  # each probe starts a Python
        return processes.run(name, services[name]["healthcheck"]["test"][1:], {}).returncode == 0

    ready = set()
    for name, service in sorted(services.items(), key=lambda item: len(item[1].get("depends_on", {}))):
        for other, need in service.get("depends_on", {}).items():
            if other in ready:
                continue
            ready.add(other)
            if need["condition"] == "service_healthy":
                processes.wait_for(other, lambda other=other: healthy(other))
            else:
                assert processes.exit_code(other) == 0, processes.log(other)
        processes.start(name, service["command"], service.get("environment", {}))


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.stop()


def test_the_stack_audits_an_export_behind_its_passwords(processes, tmp_path):
    secrets = random_secrets()
    services = compose_services(secrets)
    services["runner"]["environment"]["PREFECT_RUNNER_POLL_FREQUENCY"] = "1"
    services["runner"]["environment"]["FO_PIPELINE_RUN__SETTLE_S"] = "0"
    services["runner"]["environment"]["FO_PIPELINE_RUN__STALE_HOURS"] = "0"
    services["prefect"]["environment"]["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"
    bring_up(processes, services)

    def in_runner(*command):
        done = processes.run("runner", command, services["runner"]["environment"])
        assert done.returncode == 0, done.stdout + done.stderr + processes.log("runner")
        return done.stdout

    grid = synthetic_grid(machines=6)
    forcing = Forcing("governor", "Plant03", 0.9, 600, 180)
    write_csv(
        Scenario(grid, 840, [forcing], pmus=Pmus(sites=grid.generators, rate=10)).recording(), tmp_path / "pmu.csv"
    )
    in_runner("python", "-c", "import s3fs; s3fs.S3FileSystem().put('../pmu.csv', 'grid/inbox/pmu.csv')")

    with httpx.Client(base_url=processes.local("http://prefect:4200"), trust_env=False, timeout=60) as prefect:
        assert prefect.get("/").is_success
        assert prefect.post("/api/deployments/filter").status_code == 401
        assert prefect.get(processes.local("http://s3:8333/grid")).status_code == 403
        prefect.auth = ("admin", secrets["PREFECT_PASSWORD"])
        processes.wait_for("runner", lambda: prefect.get("/api/deployments/name/nightly-audit/nightly").is_success)
    in_runner("prefect", "deployment", "run", "nightly-audit/nightly", "--watch", "--watch-interval=1")

    (event,) = json.loads(in_runner("fo-pipeline", "events", "--results=s3://grid/results", "--format=json"))
    assert event["candidates"][0]["site"] == forcing.site
    with httpx.Client(auth=("admin", secrets["PREFECT_PASSWORD"]), trust_env=False, timeout=60) as browser:
        artifacts = browser.post(processes.local("http://prefect:4200/api/artifacts/filter")).json()
        (link,) = re.findall(r"]\((.*?)\)", next(one["data"] for one in artifacts if one["key"] == "nightly-audit"))
        assert event["event_id"] in browser.get(link).text
        assert browser.get(link, auth=None).status_code == 401
    stores = ("--archive=s3://grid/pmu.zarr", "--results=s3://grid/results")
    assert in_runner("fo-pipeline", "status", *stores).startswith("Healthy.")
    listening = processes.listening_addresses()
    assert {service for service, _ in listening} >= {"s3", "prefect", "scheduler", "worker", "runner"}
    assert {(service, address) for service, address in listening if address != "127.0.0.1"} == set()
    for name in services:
        assert not [key for key in ("S3_SECRET_KEY", "PREFECT_PASSWORD") if secrets[key] in processes.log(name)]
