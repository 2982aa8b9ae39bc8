"""Two audits of overlapping ranges that disagree, and a process that writes them while faults strike."""

import itertools
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from fo_pipeline.results.storing import delta
from fo_pipeline.settings import Settings, Site
from fo_pipeline.storage import StorageError
from tests.support.results import audit, event, mode, outside_rows

COMMITS = 9  # that `second` makes after `first`: one in every table, and two each in the journal and candidates


def first(url):
    settings = Settings(sites={"Alder": Site(area="North")})
    audit(url, 0, 24, [event(1), event(5), event(9)], settings=settings, modes=[mode(1), mode(5)])


def second(url):
    """Keeps the event at 01:00 out of its range, answers 05:00 anew, drops 09:00, and finds 12:00."""
    settings = Settings(solver="exact_alm", sites={"Alder": Site(area="South")})
    events = [event(5, ("Cedar", "Birch")), event(12, ("Birch",))]
    audit(url, 2, 30, events, shares={"T1": 0.25}, settings=settings, modes=[mode(6)])


def assert_whole(url):
    """What any reader may rely on at any moment."""
    events, candidates = outside_rows(url, "events"), outside_rows(url, "candidates")
    ids = [row["event_id"] for row in events]
    ranks = [(row["event_id"], row["rank"]) for row in candidates]
    assert len(set(ids)) == len(ids)
    assert len(set(ranks)) == len(ranks)
    assert all(row["candidates"] and (row["event_id"], 1) in ranks for row in events)
    ranges = sorted((row["start"], row["end"]) for row in outside_rows(url, "ranges"))
    assert all(before[1] <= after[0] for before, after in itertools.pairwise(ranges))


@contextmanager
def before_commit(number, action):
    """Run `action` once, just before the Delta commit with this number, counted from 0."""
    real, count = delta.write_deltalake, itertools.count()

    def write(*arguments, **options):
        if next(count) == number:
            action()
        real(*arguments, **options)

    delta.write_deltalake = write
    try:
        yield
    finally:
        delta.write_deltalake = real


@contextmanager
def process(*arguments):
    command = [sys.executable, "-m", __name__, *map(str, arguments)]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


def die_at(url, number):
    with before_commit(int(number), lambda: os.kill(os.getpid(), signal.SIGKILL)):
        second(url)


def run_out_of_space(*urls):
    """In the nth store, no file can grow past 300 bytes from the nth commit on."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for number, url in enumerate(urls):
        try:
            with before_commit(number, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))):
                second(url)
        except StorageError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def alternate(url):
    print("writing", flush=True)
    for write in itertools.islice(itertools.cycle((second, first)), 200):
        write(url)


def race(url, name):
    """Write the contested hours, and an hour of its own, from the moment that it is told to."""
    print("ready", flush=True)
    sys.stdin.readline()
    audit(url, 0, 24, [event(1, (name,)), event(2 + int(name), (name,))], shares={name: 1}, archive=f"/{name}")
    hour = 24 + int(name)
    audit(url, hour, hour + 1, [event(hour)])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
