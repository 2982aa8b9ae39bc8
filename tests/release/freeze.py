"""Freeze the checked-out code as a release: `python -m tests.release.freeze COMMIT`.

It writes a folder named after the version, which is never changed afterwards:

    surface.toml    the public surface, in the form that surface.py explains
    settings.json   values of each setting that were accepted, the default first
    contents.json   the commit, and what the release itself read in the stores
    stores.zip      an archive and a results store, as its commands left them on a loopback S3 server
"""

import argparse
import contextlib
import getpass
import json
import os
import re
import shutil
import socket
import tempfile
from pathlib import Path

import fo_pipeline as fo
from tests.release import sample, surface
from tests.support.cluster import PrefectServer
from tests.support.command import fo_pipeline
from tests.support.s3 import S3Server

# The marks of each event, in order of start.
MARKS = (
    [("corrected", "--site", "Birch", "--note", "No PMU there, près de Süd")],
    [("false", "--note", "A test signal")],
    [("false",), ("cleared",)],
    [("false",), ("corrected", "--site", "Oak"), ("confirmed", "--note", "A sticking valve")],
)


def freeze(commit, release, scratch, s3_server, prefect_server):
    env, (archive, results) = sample.environment(s3_server, prefect_server, scratch), sample.urls(release)
    exports = [sample.write_export(name, scratch) for name in ("first", "second")]
    fo_pipeline("ingest", *exports, "--archive", archive, env=env)
    fo_pipeline("audit", "--archive", archive, "--results", results, env=env)
    events = json.loads(fo_pipeline("events", "--results", results, "--format", "json", env=env).stdout)
    for event, marks in zip(events, MARKS, strict=True):
        for mark in marks:
            fo_pipeline("review", event["event_id"], *mark, "--reviewer", "operator", "--results", results, env=env)
    stores = sample.download(s3_server, release, scratch / "stores")
    _check_names_no_machine(stores, scratch)
    release.mkdir()
    sample.pack(stores, release)
    contents = {
        "commit": commit,
        "values": len(sample.samples_in(stores / "archive.zarr")),
        "rows": {table: len(fo.query(f"FROM {table}", stores / "results")) for table in sample.TABLES},
        "answers": sample.standing(stores / "results"),
    }
    (release / "contents.json").write_text(json.dumps(contents, indent=2) + "\n")

    messages = sample.append_and_audit(release, scratch, env)
    today = surface.of_today(sample.download(s3_server, release, scratch / "audited"), messages, scratch)
    (release / "surface.toml").write_text("\n".join(_section(*item) for item in today.items()))
    lines = [f"  {json.dumps(key)}: {json.dumps(values)}" for key, values in surface.accepted_settings().items()]
    (release / "settings.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _section(subject, members):
    def key(name):
        return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)

    return f"[{key(subject)}]\n" + "".join(f"{key(name)} = {json.dumps(traits)}\n" for name, traits in members.items())


def _check_names_no_machine(stores, scratch):
    """A name that is also a variable's, such as a host called vm, cannot be told from it."""
    names = {getpass.getuser(), socket.gethostname(), str(scratch), str(sample.ROOT)} - set(
        fo.read(scratch / "second.csv")
    )
    if found := sample.traces_of_a_machine(stores, names):
        raise SystemExit(f"The stores name this machine: {found}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", help="the commit that is checked out")
    commit, release = parser.parse_args().commit, Path(__file__).resolve().parent / fo.__version__
    if release.exists():
        parser.error(f"{fo.__version__} is frozen already; raise the version")
    if not Path(fo.__file__).is_relative_to(sample.ROOT):
        parser.error("fo_pipeline is imported from another checkout; run this from the root of this one")
    for name in [name for name in os.environ if name.startswith(("FO_PIPELINE_", "AWS_", "PREFECT_"))]:
        del os.environ[name]
    # Commands and workers run this checkout, whichever is installed.
    os.environ.update(PYTHONPATH=str(sample.ROOT), DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
    with contextlib.ExitStack() as stack:
        scratch, s3_home, prefect_home = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(3))
        stack.callback((prefect_server := PrefectServer(prefect_home)).stop)
        stack.callback((s3_server := S3Server(s3_home)).stop)
        s3_server.start()
        prefect_server.wait()
        try:
            freeze(commit, release, scratch, s3_server, prefect_server)
        except BaseException:
            shutil.rmtree(release, ignore_errors=True)
            raise
    print(f"Froze {commit} in {release.relative_to(sample.ROOT)}")


if __name__ == "__main__":
    main()
