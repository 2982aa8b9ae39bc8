"""Freeze the checked-out code as a release: `python -m tests.release.freeze COMMIT`.

It writes a folder named after the version, which is never changed afterwards. Then raise `fo_pipeline.__version__`.

    surface.toml    the public surface, in the form that surface.py explains
    settings.json   values of each setting that were accepted, the default first
    contents.json   the commit, the version in its rows, and what the release itself read in the stores
    stores.zip      an archive and a results store, as its commands left them on a loopback S3 server, and the
                    inbox from which it took an export, half of which was then removed
"""

import argparse
import contextlib
import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import fo_pipeline as fo
from tests.release import nights, outputs, sample, surface
from tests.support.cluster import PrefectServer
from tests.support.command import fo_pipeline
from tests.support.s3 import S3Server

PRODUCT = ("fo_pipeline", "flows", "prefect.yaml")
# The marks of each event, in order of start.
MARKS = (
    [("corrected", "--site", "Birch", "--note", "No PMU there, près de Süd")],
    [("false", "--note", "A test signal")],
    [("false",), ("cleared",)],
    [("false",), ("corrected", "--site", "Oak"), ("confirmed", "--note", "A sticking valve")],
)


def freeze(commit, release, scratch, s3_server, prefect_server):
    env, stores = nights.environment(s3_server, prefect_server, scratch), scratch / "stores"
    _write_stores(release, stores / "inbox", scratch, env)
    sample.download(s3_server, release, stores)
    _check_names_no_machine(stores, scratch)
    release.mkdir()
    sample.pack(stores, release)
    results = stores / "results"
    contents = {
        "commit": commit,
        "product_version": fo.__version__,
        "values": len(sample.samples_in(stores / "archive.zarr")),
        "removed": sample.REMOVED,
        "rows": {table: len(fo.query(f"FROM {table}", results)) for table in sample.tables_in(results)},
        "answers": sample.standing(results),
    }
    (release / "contents.json").write_text(json.dumps(contents, indent=2) + "\n")
    for table in (table for table, rows in contents["rows"].items() if not rows):
        print(f"No test will read a row of `{table}`. Add an export that fills it to sample.py, and freeze again.")

    messages = nights.append_and_audit(release, scratch, env)
    audited = sample.download(s3_server, release, scratch / "audited")
    today = surface.declared() | outputs.exit_codes(scratch) | outputs.of_stores(audited, messages, scratch)
    (release / "surface.toml").write_text("\n".join(_section(*item) for item in today.items()))
    lines = [f"  {json.dumps(key)}: {json.dumps(values)}" for key, values in surface.accepted_settings().items()]
    (release / "settings.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _write_stores(release, inbox, scratch, env):
    archive, results = sample.urls(release)
    exports = [sample.write_export(name, scratch) for name in ("ambient", "first", "second")]
    fo_pipeline("ingest", *exports, "--archive", archive, env=env)
    inbox.mkdir(parents=True)
    sample.write_export("mistaken", inbox)
    (inbox / "unreadable.csv").write_text("no,measurements\n")
    nights.audit(release, scratch, env, inbox)
    fo_pipeline("remove", "--archive", archive, "--start", sample.REMOVED[0], "--end", sample.REMOVED[1], env=env)
    fo_pipeline("audit", "--archive", archive, "--results", results, env=env)
    events = json.loads(fo_pipeline("events", "--results", results, "--format", "json", env=env).stdout)
    for event, marks in zip(events, MARKS, strict=True):
        for mark in marks:
            fo_pipeline("review", event["event_id"], *mark, "--reviewer", "operator", "--results", results, env=env)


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


def changes_since(commit, checkout):
    """The files of the product that are not as that commit has them, new ones included."""
    asked = (("diff", "--name-only", commit), ("ls-files", "--others", "--exclude-standard"))
    return [name for question in asked for name in _git(checkout, *question, "--", *PRODUCT).splitlines()]


def _git(checkout, *arguments):
    return subprocess.run(["git", *arguments], cwd=checkout, stdout=subprocess.PIPE, text=True, check=True).stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", help="the commit that is checked out")
    parser.add_argument("--name", default=fo.__version__, help="the release's number, if the code gives another")
    given = parser.parse_args()
    release = Path(__file__).resolve().parent / given.name
    if release.exists():
        parser.error(f"{given.name} is frozen already; raise the version")
    try:
        commit = _git(sample.ROOT, "rev-parse", "--verify", "--quiet", f"{given.commit}^{{commit}}").strip()
    except subprocess.CalledProcessError:
        parser.error(f"this checkout has no commit {given.commit}")
    if changed := changes_since(commit, sample.ROOT):
        parser.error(f"these files are not those of {given.commit}: {', '.join(changed)}; check it out unmodified")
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
