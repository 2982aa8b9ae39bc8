import os
import re
import subprocess
import sys

import pytest

import fo_pipeline as fo
from tests.support.deployment import (
    ROOT,
    SECRETS,
    compose_config,
    compose_services,
    image_environment,
    random_secrets,
    tool,
)

DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text()


@pytest.fixture(scope="module")
def services():
    return compose_services(random_secrets())


def test_the_dockerfile_is_clean():
    done = tool("hadolint", "--failure-threshold=style", "docker/Dockerfile")
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_tag_that_a_reader_is_told_to_use_is_the_version():
    for text in (DOCKERFILE, (ROOT / "docs" / "deployment.md").read_text()):
        assert set(re.findall(r"fo-pipeline:(\d[\w.]*)", text)) == {fo.__version__}


def test_the_image_does_not_run_as_root():
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["10001:10001"]


def test_the_build_context_is_exactly_what_the_image_copies():
    copied = {name for line in re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()}
    patterns = (ROOT / "docker" / "Dockerfile.dockerignore").read_text().splitlines()
    assert "*" in patterns
    assert copied == {pattern[1:] for pattern in patterns if pattern.startswith("!")}
    assert [name for name in copied if not (ROOT / name).exists()] == []


def test_the_kernels_that_the_build_compiles_are_all_that_a_container_needs(tmp_path):
    def compile_kernels(cache):
        env = os.environ | {"FO_PIPELINE_BUILT_KERNELS": str(tmp_path / "built"), "NUMBA_CACHE_DIR": str(cache)}
        done = subprocess.run([sys.executable, "docker/compile_kernels.py"], cwd=ROOT, env=env, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return int(done.stdout.split()[1])

    assert compile_kernels(tmp_path / "built") > 0
    assert compile_kernels(tmp_path / "in a container") == 0
    built = image_environment()["FO_PIPELINE_BUILT_KERNELS"]
    assert f"RUN FO_PIPELINE_BUILT_KERNELS={built} NUMBA_CACHE_DIR={built} " in DOCKERFILE


def test_logs_and_the_history_of_runs_are_bounded(services):
    assert all(set(service["logging"]["options"]) == {"max-size", "max-file"} for service in services.values())
    assert "flow_runs" in services["prefect"]["environment"]["PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"]


@pytest.mark.parametrize("missing", SECRETS)
def test_the_stack_does_not_start_without_a_secret(missing):
    done = compose_config({**random_secrets(), missing: ""})
    assert done.returncode != 0
    assert missing in done.stderr


def test_only_loopback_ports_with_a_password_are_published(services):
    published = {(name, port["host_ip"]) for name, service in services.items() for port in service.get("ports", [])}
    assert published == {("prefect", "127.0.0.1"), ("runner", "127.0.0.1"), ("s3", "127.0.0.1")}


def test_every_service_is_the_one_image_confined(services):
    for service in services.values():
        assert service["image"] == f"fo-pipeline:{fo.__version__}"
        assert service["read_only"]
        assert service["cap_drop"] == ["ALL"]
        assert int(service["mem_limit"]) > 0
        assert not {"user", "privileged", "network_mode"} & set(service)


def test_what_must_not_be_in_memory_is_on_a_volume(services):
    def volumes(name):
        return {mount["target"] for mount in services[name]["volumes"] if mount["type"] == "volume"}

    assert all(services[name]["environment"]["TMPDIR"] in volumes(name) for name in ("runner", "worker"))
    assert services["prefect"]["environment"]["PREFECT_HOME"] in volumes("prefect")
    assert services["prefect"]["environment"]["PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE"].endswith(".filesystem")
