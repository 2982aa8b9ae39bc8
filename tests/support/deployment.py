"""Read docker/ and infra/ through their own tools, and run their commands as plain processes on loopback."""

import contextlib
import json
import os
import re
import secrets
import shutil
import subprocess
from pathlib import Path

import psutil
import yaml

from tests.support.command import BIN
from tests.support.processes import free_ports, kill_tree, wait_until

ROOT = Path(__file__).resolve().parents[2]
SECRETS = ("S3_ACCESS_KEY", "S3_SECRET_KEY", "PREFECT_PASSWORD")
PORTS = ("4200", "4280", "8333", "8786", "8787")

# In a container these are private. Here they would collide with those of other tests.
_WEED_PORTS = [
    "s3.port.grpc",
    *(f"{part}.port{kind}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")),
]
_WEED_FLAGS = (
    "-filer.localSocket=filer.sock",
    "-s3.localSocket=s3.sock",
    "-volume.minFreeSpace=50MiB",
    "-volume.max=40",
)


def tool(name, *arguments, env=None):
    return subprocess.run([BIN / name, *arguments], capture_output=True, text=True, env=env, cwd=ROOT, timeout=200)


def random_secrets():
    return {name: secrets.token_hex(16) for name in SECRETS}


def compose_config(variables):
    arguments = ("-f", "docker/compose.yaml", "--env-file", os.devnull, "config", "--format", "json")
    return tool("docker-compose", *arguments, env=variables)


def compose_services(variables):
    done = compose_config(variables)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def manifests():
    done = tool("kubectl", "kustomize", "infra")
    assert (done.returncode, done.stderr) == (0, "")
    return {(item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(done.stdout)}


def pods(resources):
    """The spec of each pod, by the name of its one container."""
    specs = [item["spec"]["template"]["spec"] for (kind, _), item in resources.items() if kind == "Deployment"]
    specs += [part["spec"] for part in resources["DaskCluster", "dask"]["spec"].values()]
    return {spec["containers"][0]["name"]: spec for spec in specs}


def expanded(arguments, variables):
    """As Kubernetes expands $(NAME)."""
    return [re.sub(r"\$\((\w+)\)", lambda match: variables[match[1]], argument) for argument in arguments]


def image_environment():
    block = re.search(r"^ENV ((?:.*\\\n)*.*)", (ROOT / "docker" / "Dockerfile").read_text(), re.MULTILINE)[1]
    return dict(re.findall(r"(\w+)=(\S+)", block))


class Processes:
    """Each service gets its image's environment and folders of its own. Hosts become loopback, and ports free ones."""

    def __init__(self, folder):
        self._folder, self._running = folder, {}
        numbers = free_ports(len(PORTS) + len(_WEED_PORTS))
        self._ports = dict(zip([*PORTS, *_WEED_PORTS], numbers, strict=True))

    def local(self, text, service=""):
        home = self._folder / service
        folders = {"/tmp": home, "/data": home / "data", "/config": ROOT / "docker" / "config"}
        text = re.sub(r"(?<=//)[\w-]+(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(rf"(?<=[:=])({'|'.join(PORTS)})\b", lambda match: str(self._ports[match[0]]), text)
        return re.sub(r"(?<![^=])/(tmp|data|config)\b", lambda match: str(folders[match[0]]), text)

    def start(self, service, command, environment):
        if command[0] == "weed":
            command = [*command, *_WEED_FLAGS, *(f"-{name}={self._ports[name]}" for name in _WEED_PORTS)]
        if command[:2] == ["dask", "worker"]:
            command = [*command, "--host=127.0.0.1"]  # or it takes every interface, as a container needs
        launch = self._launch(service, command, environment)
        with (self._folder / f"{service}.log").open("w") as log:
            self._running[service] = subprocess.Popen(**launch, stdout=log, stderr=log)

    def run(self, service, command, environment):
        """Run a command as if inside a service's container."""
        return subprocess.run(
            **self._launch(service, command, environment), capture_output=True, text=True, timeout=300
        )

    def wait_for(self, service, condition):
        def ready():
            assert self._running[service].poll() is None, self.log(service)
            return condition()

        return wait_until(ready, service)

    def exit_code(self, service):
        return self._running[service].wait(timeout=240)

    def log(self, service):
        return (self._folder / f"{service}.log").read_text()

    def listening_addresses(self):
        """Pairs of a service and an address."""
        addresses = set()
        for service, root in [
            (name, psutil.Process(one.pid)) for name, one in self._running.items() if one.poll() is None
        ]:
            for process in [root, *root.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    addresses |= {
                        (service, link.laddr.ip) for link in process.net_connections() if link.status == "LISTEN"
                    }
        return addresses

    def stop(self):
        for process in self._running.values():
            kill_tree(process)
        shutil.rmtree(self._folder / "s3", ignore_errors=True)
        for name in _WEED_PORTS:  # a killed SeaweedFS leaves its sockets
            Path(f"/tmp/seaweedfs-{name.partition('.')[0]}-grpc-{self._ports[name]}.sock").unlink(missing_ok=True)

    def _launch(self, service, command, environment):
        (self._folder / service / "data").mkdir(parents=True, exist_ok=True)
        variables = {name: self.local(value, service) for name, value in {**image_environment(), **environment}.items()}
        variables["PATH"] = f"{BIN}{os.pathsep}{os.defpath}"
        del variables["NUMBA_CACHE_DIR"], variables["FO_PIPELINE_BUILT_KERNELS"]  # the checkout's kernels stand in
        variables["PYTHONPATH"] = str(ROOT)
        return {
            "args": [self.local(word, service) for word in command],
            "env": variables,
            "cwd": self._folder / service,
        }
