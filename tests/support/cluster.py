"""A real Dask scheduler with worker processes, and a real Prefect server, each started by its own command."""

import contextlib
import os
import signal
import subprocess

import httpx
import psutil
from distributed import Client

from tests.support.command import BIN
from tests.support.processes import free_ports, kill_tree, wait_until

_LEAN = {
    "OMP_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


def start_service(folder, name, *arguments, env=None, within=()):
    with (folder / f"{name}.log").open("a") as log:
        command = [*within, BIN / name, *map(str, arguments)]
        return subprocess.Popen(command, stdout=log, stderr=log, cwd=folder, env={**os.environ, **(env or {})})


class DaskCluster:
    """Workers have no nanny, so one that is killed stays dead until `add_worker`."""

    def __init__(self, folder, environment=None):
        self._folder, self._environment = folder, {**_LEAN, **(environment or {})}
        self._port, self.scheduler, self.workers = free_ports(1)[0], None, []
        self.address = f"tcp://127.0.0.1:{self._port}"

    def start(self, workers=2):
        self.scheduler = self._start("scheduler", f"--port={self._port}")
        for _ in range(workers):
            self.add_worker()
        with self.client() as client:
            wait_until(lambda: len(client.nthreads()) == workers, "the workers")

    def add_worker(self, *within):
        """`within` is a command that runs the worker, such as `env` or `unshare`."""
        flags = ("--nthreads=1", "--no-nanny", "--death-timeout=240", f"--local-directory={self._folder}")
        self.workers.append(self._start("worker", self.address, *flags, within=within))

    def stop(self):
        for process in filter(None, [self.scheduler, *self.workers]):
            kill_tree(process)
        self.workers.clear()

    def client(self):
        return Client(self.address, timeout=240, set_as_default=False)

    @contextlib.contextmanager
    def frozen(self):
        """Hold every worker still, so that a fault strikes while a run is sure to be under way."""
        held = [psutil.Process(worker.pid) for worker in self.workers if worker.poll() is None]
        for process in held:
            process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            for process in held:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.send_signal(signal.SIGCONT)

    def wait_until_all_workers_have_tasks(self):
        with self.client() as client:
            wait_until(lambda: all(client.processing().values()), "tasks on every worker")

    def _start(self, *arguments, within=()):
        loopback = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        return start_service(self._folder, "dask", *arguments, *loopback, env=self._environment, within=within)


class PrefectServer:
    def __init__(self, folder):
        port = free_ports(1)[0]
        self.api = f"http://127.0.0.1:{port}/api"
        self.environment = {"PREFECT_API_URL": self.api, "PREFECT_HOME": str(folder)}
        quick = {
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
            "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
        }
        arguments = ("server", "start", "--host=127.0.0.1", f"--port={port}", "--no-ui")
        self._process = start_service(folder, "prefect", *arguments, env=self.environment | quick)

    def wait(self):
        wait_until(self._answers, "the Prefect server")

    def stop(self):
        kill_tree(self._process)

    def find(self, kind, **filters):
        """Flow runs, task runs, artifacts, logs or deployments, through the REST API."""
        return httpx.post(f"{self.api}/{kind}/filter", json=filters, timeout=120).raise_for_status().json()

    def start_run(self, deployment_id):
        """A server whose SQLite file is busy asks its clients to try again."""
        url = f"{self.api}/deployments/{deployment_id}/create_flow_run"
        wait_until(lambda: httpx.post(url, json={}, timeout=120).is_success, "the run to be scheduled", timeout=60)

    def runs_on(self, results):
        runs = self.find("flow_runs", sort="START_TIME_DESC", flow_runs={"start_time": {"is_null_": False}})
        return [run for run in runs if run["parameters"].get("results") == str(results)]

    def of_run(self, kind, run):
        if kind == "logs":
            return self.find(kind, logs={"flow_run_id": {"any_": [run["id"]]}})
        return self.find(kind, flow_runs={"id": {"any_": [run["id"]]}})

    def _answers(self):
        assert self._process.poll() is None, "the Prefect server ended"
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{self.api}/health").is_success
        return False
