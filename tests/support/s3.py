"""A real S3 server for tests: SeaweedFS on loopback.

Take the `s3` fixture for the URL of an empty prefix; it also sets the AWS variables, which child processes inherit.
"""

import json
import secrets
import subprocess
import uuid

import botocore.config
import botocore.exceptions
import botocore.session
import pytest

from fo_pipeline import storage
from tests.support.command import BIN
from tests.support.processes import free_ports, kill_tree, wait_until

BUCKET = "tests"
_PORTS = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
_FLAGS = (
    *("-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.electionTimeout=1s"),
    *("-master.volumeSizeLimitMB=256", "-volume.max=40", "-volume.preStopSeconds=0", "-volume.minFreeSpace=50MiB"),
    *("-s3", "-s3.port.iceberg=0", "-s3.port.lance=0", "-s3.config=s3.json", "-dir=."),
    *("-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"),
)


class S3Server:
    """Keeps its data and its address across `stop` and `start`."""

    def __init__(self, folder):
        self._folder, self._process = folder, None
        self._ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
        self.endpoint = f"http://127.0.0.1:{self._ports['s3.port']}"
        self.key, self.secret = secrets.token_hex(10), secrets.token_hex(20)
        self.environment = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        credentials = [{"accessKey": self.key, "secretKey": self.secret}]
        identity = {"name": "tests", "credentials": credentials, "actions": ["Admin", "Read", "Write", "List"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))

    def start(self):
        command = [BIN / "weed", "server", *_FLAGS, *(f"-{name}={port}" for name, port in self._ports.items())]
        with (self._folder / "weed.log").open("a") as log:
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        wait_until(self._takes_writes, "the S3 server")

    def stop(self):
        if self._process:
            kill_tree(self._process)

    def client(self):
        return botocore.session.Session().create_client(
            "s3",
            endpoint_url=self.endpoint,
            region_name="us-east-1",
            aws_access_key_id=self.key,
            aws_secret_access_key=self.secret,
            config=botocore.config.Config(retries={"total_max_attempts": 1}, proxies={}),
        )

    def _takes_writes(self):
        assert self._process.poll() is None, (self._folder / "weed.log").read_text()[-2000:]
        client = self.client()
        try:
            if not client.list_buckets()["Buckets"]:
                client.create_bucket(Bucket=BUCKET)
            return client.put_object(Bucket=BUCKET, Key="ready", Body=bytes(10_000))
        except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError):
            return False
        finally:
            client.close()


def upload(folder, url):
    files, prefix = storage.filesystem(url)
    for path in folder.rglob("*"):
        if path.is_file():
            files.pipe_file(f"{prefix}/{path.relative_to(folder)}", path.read_bytes())


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    server = S3Server(tmp_path_factory.mktemp("s3"))
    try:
        server.start()
        yield server
    finally:
        server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch):
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3", "AWS_REGION"):
        monkeypatch.delenv(name, raising=False)
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    return f"s3://{BUCKET}/{uuid.uuid4().hex}"
