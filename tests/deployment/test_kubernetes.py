import os
import subprocess
import sys
from pathlib import Path

import httpx
import jsonschema
import pytest
import yaml

import fo_pipeline as fo
from tests.support import deployment

CRDS = Path(sys.prefix, "dask-operator/dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds")


@pytest.fixture(scope="module")
def resources():
    return deployment.manifests()


@pytest.fixture(scope="module")
def containers(resources):
    return {name: pod["containers"][0] for name, pod in deployment.pods(resources).items()}


def closed(schema):
    """The same schema, refusing the unknown fields that Kubernetes would silently drop."""
    if not isinstance(schema, dict):
        return schema
    strict = {key: closed(value) for key, value in schema.items()}
    return {"additionalProperties": False, **strict} if "properties" in schema else strict


def test_built_in_resources_and_the_dask_pods_are_valid(resources, tmp_path):
    built_in = [item for (kind, _), item in resources.items() if not kind.startswith("Dask")]
    for name, part in resources["DaskCluster", "dask"]["spec"].items():
        built_in.append({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": part["spec"]})
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(built_in))
    done = deployment.tool("kubernetes-validate", "--strict", tmp_path / "all.yaml")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("passed for resource") == len(built_in), done.stdout


@pytest.mark.skipif(not CRDS.is_dir() and not os.environ.get("CI"), reason="`make test` installs the Dask schemas")
@pytest.mark.parametrize("kind", ["DaskCluster", "DaskAutoscaler"])
def test_dask_resources_fit_the_operators_schema(resources, kind):
    definition = yaml.load((CRDS / f"{kind.lower()}.yaml").read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    (version,) = definition["spec"]["versions"]
    resource = resources[kind, "dask"]
    assert resource["apiVersion"] == f"{definition['spec']['group']}/{version['name']}"
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
    validator.validate(resource["spec"])
    assert not validator.is_valid({**resource["spec"], "misspelt": 1})


def test_every_pod_is_the_one_image_confined_and_limited(resources):
    pods = deployment.pods(resources)
    assert set(pods) == {"prefect", "runner", "scheduler", "worker"}
    for pod in pods.values():
        (container,) = pod["containers"]
        assert container["image"].endswith(f"/fo-pipeline:{fo.__version__}")
        assert pod["securityContext"]["runAsNonRoot"]
        assert not pod["automountServiceAccountToken"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert {kind: set(amounts) for kind, amounts in container["resources"].items()} == {
            "requests": {"cpu", "memory"},
            "limits": {"cpu", "memory"},
        }
        assert {mount["name"] for mount in container["volumeMounts"]} == {volume["name"] for volume in pod["volumes"]}


def test_secrets_are_references_and_nothing_is_exposed(resources, containers):
    assert not {kind for kind, _ in resources} & {"Secret", "Ingress"}
    written = [
        item["name"] for container in containers.values() for item in container.get("env", []) if "value" in item
    ]
    written += resources["ConfigMap", "environment"]["data"]
    assert [
        name for name in written if any(word in name for word in ("KEY", "AUTH", "TOKEN", "WEBHOOK", "HEARTBEAT"))
    ] == []
    services = [item["spec"] for (kind, _), item in resources.items() if kind == "Service"]
    services.append(resources["DaskCluster", "dask"]["spec"]["scheduler"]["service"])
    assert {service["type"] for service in services} == {"ClusterIP"}


def test_the_pods_run_the_commands_of_the_compose_stack(resources, containers):
    services = deployment.compose_services(deployment.random_secrets())
    by_operator = {"DASK_SCHEDULER_ADDRESS": "tcp://dask-scheduler:8786", "DASK_WORKER_NAME": "one"}
    variables = {**resources["ConfigMap", "environment"]["data"], **by_operator}
    for name, container in containers.items():
        arguments = [word for word in deployment.expanded(container["args"], variables) if word != "--name=one"]
        assert [word.replace("//dask-", "//") for word in arguments] == services[name]["command"]


def test_the_prefect_server_keeps_its_leases_on_its_volume_and_drops_old_runs(containers):
    variables = {item["name"]: item.get("value") for item in containers["prefect"]["env"]}
    assert variables["PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE"].endswith(".filesystem")
    assert "flow_runs" in variables["PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"]
    assert {"name": "data", "mountPath": variables["PREFECT_HOME"]} in containers["prefect"]["volumeMounts"]


def test_an_upgrade_replaces_every_pod(resources):
    done = subprocess.run(["make", "-s", "deploy", "KUBECTL=echo"], cwd=deployment.ROOT, capture_output=True, text=True)
    deleting, applying, restarting = (line.split() for line in done.stdout.splitlines())
    ((namespace, cluster),) = ((r["metadata"]["namespace"], n) for (k, n), r in resources.items() if k == "DaskCluster")
    assert deleting[:5] == ["--namespace", namespace, "delete", "daskcluster", cluster]
    assert applying == ["apply", "--kustomize", "infra"]
    assert set(restarting[4:]) == {f"deployment/{name}" for kind, name in resources if kind == "Deployment"}


def test_the_scheduler_answers_the_probe_the_autoscaler_and_prometheus(resources, containers, tmp_path):
    scheduler, processes = containers["scheduler"], deployment.Processes(tmp_path)
    assert resources["DaskAutoscaler", "dask"]["spec"]["cluster"] == "dask"

    def get(path):
        try:
            return httpx.get(processes.local(f"http://dask-scheduler:8787{path}"), trust_env=False)
        except httpx.TransportError:
            return None

    try:
        processes.start("scheduler", scheduler["args"], {item["name"]: item["value"] for item in scheduler["env"]})
        assert processes.wait_for("scheduler", lambda: get(scheduler["livenessProbe"]["httpGet"]["path"])).is_success
        assert get("/api/v1/adaptive_target").json() == {"workers": 0}
        assert "dask_scheduler_workers" in get("/metrics").text
    finally:
        processes.stop()
