"""Run the nightly audit on a release's stores as a site does: on S3, with an inbox and a webhook."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from filelock import FileLock

from tests.release import sample
from tests.support.command import fo_pipeline

# An archive knows an inbox by its full path, and a file by its name, size and time. All must be the same on every
# machine, which rules out a temporary folder, and S3, whose server sets the time.
SITE_FOLDER = Path("/tmp/fo-pipeline-release-test")
ARRIVED_S = 1_772_600_000
_SCRIPT = """
import json, sys
from flows.nightly_audit import nightly_audit
for parameters in json.loads(sys.argv[1]):
    print(nightly_audit.with_options(retries=0)(**parameters, return_state=True).type.value)
"""


def environment(s3_server, prefect_server, folder):
    settings = {"FO_PIPELINE_SITES": str(sample.write_sites(folder)), "FO_PIPELINE_RUN__WORKERS": "1"}
    return s3_server.environment | prefect_server.environment | settings


def append_and_audit(release, folder, env):
    """Add one more export, through the release's inbox if it had one, and audit it. Returns as `audit` does."""
    inbox = sample.unpack(release, folder / "released") / "inbox"
    if inbox.is_dir():
        sample.write_export("appended", inbox)
        return audit(release, folder, env, inbox)
    fo_pipeline("ingest", sample.write_export("appended", folder), "--archive", sample.urls(release)[0], env=env)
    return audit(release, folder, env)


def audit(release, folder, env, inbox=None):
    """One night that succeeds, and then one that fails. Returns all that the webhook was sent."""
    archive, results = sample.urls(release)
    nights = [
        {"archive": archive, "results": results, "reports": str(folder / "reports"), "inbox": inbox and "inbox"},
        {"archive": str(folder / "absent.zarr"), "results": str(folder / "absent")},
    ]
    with _webhook() as (url, messages), _site_with(inbox) as site:
        done = subprocess.run(
            [sys.executable, "-c", _SCRIPT, json.dumps(nights)],
            env={**os.environ, **env, "FO_PIPELINE_WEBHOOK_URL": url, "PYTHONPATH": str(sample.ROOT)},
            cwd=site,
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert done.stdout.split() == ["COMPLETED", "FAILED"], done.stderr
    return messages


@contextlib.contextmanager
def _site_with(inbox):
    with FileLock(SITE_FOLDER.with_suffix(".lock")):
        shutil.rmtree(SITE_FOLDER, ignore_errors=True)  # a killed run leaves it
        SITE_FOLDER.mkdir()
        try:
            for path in shutil.copytree(inbox, SITE_FOLDER / "inbox").iterdir() if inbox else ():
                os.utime(path, (ARRIVED_S, ARRIVED_S))
            yield SITE_FOLDER
        finally:
            shutil.rmtree(SITE_FOLDER)


@contextlib.contextmanager
def _webhook():
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", messages
        finally:
            server.shutdown()
