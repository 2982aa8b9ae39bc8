"""One Prefect server, one Dask cluster and one undisturbed audit serve all of these tests."""

import contextlib
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

import pytest

from fo_pipeline.pipeline.audit import run
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.settings import load_settings
from tests.support import night
from tests.support.cluster import DaskCluster, PrefectServer
from tests.support.processes import kill_tree


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    server = PrefectServer(tmp_path_factory.mktemp("prefect"))
    yield server  # still starting, while the other fixtures do; `using_server` waits for it
    server.stop()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory, s3_server):
    cluster = DaskCluster(tmp_path_factory.mktemp("dask"), s3_server.environment)
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.stop()


@pytest.fixture(scope="session")
def using_server(prefect_server):
    """A context in which this process and its children use the shared server and quick settings."""

    @contextlib.contextmanager
    def context():
        prefect_server.wait()
        with mock.patch.dict(os.environ, prefect_server.environment | night.SETTINGS):
            from prefect.events.worker import EventsWorker
            from prefect.logging.handlers import APILogWorker
            from prefect.settings import PREFECT_API_URL, temporary_settings

            with temporary_settings({PREFECT_API_URL: prefect_server.api}):
                try:
                    yield
                finally:
                    EventsWorker.drain_all()
                    APILogWorker.drain_all()

    return context


@pytest.fixture
def served(using_server):
    with using_server():
        yield


@pytest.fixture
def flows(served):
    from fo_pipeline.pipeline import flows  # not at the top: importing Prefect creates its home folder

    return flows


@pytest.fixture
def audit(prefect_server, cluster, served):
    """Audit in this process, through the real flow. `start` and `end` are minutes of the night."""

    def audit(archive, results, start=None, end=None, settings=None, **options):
        start, end = (None if minute is None else night.at(minute) for minute in (start, end))
        options = {"scheduler": cluster.address, "settings": load_settings(overrides=settings), **options}
        return run(Plan.for_run(Request(archive=str(archive), results=str(results), start=start, end=end, **options)))

    return audit


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """The whole night. Tests only read it."""
    return night.write(tmp_path_factory.mktemp("night") / "archive.zarr")


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, using_server, archive, cluster):
    """The results store of one audit of the whole night. Tests only read it."""
    results = str(tmp_path_factory.mktemp("undisturbed"))
    with using_server():
        run(Plan(Request(archive=archive, results=results, settings=load_settings(), scheduler=cluster.address)))
    assert len(night.answers(results)) == len(night.PLANTED)
    return results


@pytest.fixture
def launch():
    """`night.launch`, and whatever is still running when the test ends is killed."""
    started = []

    def launch(*arguments, **options):
        started.append(night.launch(*arguments, **options))
        return started[-1]

    yield launch
    for process in started:
        kill_tree(process)
        process.stdout.close()


@pytest.fixture
def receiver(monkeypatch):
    """The webhook, and the heartbeat's monitor. It answers with each of `statuses` in turn, and then with 200."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.take(server.messages, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def do_GET(self):
            self.take(server.heartbeats, self.path)

        def take(self, taken, item):
            status = server.statuses.pop(0) if server.statuses else 200
            if status == 200:
                taken.append(item)
            self.send_response(status)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.statuses, server.messages, server.heartbeats, server.secret = [], [], [], "T0-hook-token"
        server.posted = lambda: [event["event_id"] for message in server.messages for event in message["events"]]
        monkeypatch.setenv("FO_PIPELINE_WEBHOOK_URL", f"http://127.0.0.1:{server.server_port}/{server.secret}")
        server.heartbeat_url = f"http://127.0.0.1:{server.server_port}/beat/{server.secret}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
