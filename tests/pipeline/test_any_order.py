"""A seeded state machine: ingests, audits, redos, reviews and compactions in any order, while files are lost or cut.

After every step, whatever can be read is right. Only a store with a damaged file may refuse, and `verify` ends that.
"""

import contextlib
import random

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.archive import open_archive
from fo_pipeline.pipeline.verify import verify
from fo_pipeline.results import ResultsStore, event_records
from fo_pipeline.results.reviews import mark
from fo_pipeline.times import instant
from tests.support import night

PLANTED = ((96, 5, 0.43), (116, 8, 1.31), (136, 5, 0.87))  # the second crosses midnight
PIECES = [(80, 104), (104, 119), (119, 131), (131, 150)]  # minutes, which cut through chunks and through an event
CHUNKS = "archive/[vif]*/**/[0-9]*"
ARCHIVE_FILES = [CHUNKS, *(f"archive/{each}" for each in ("_*/changes/*", "_*/counts/*/*", "_*/[sz]*", "[st]*/**/*"))]
RESULTS_FILES = [f"results/{each}" for each in ("events/*", "events/_*/*", "*reviews/**/*", "*/*.parquet", "*/_*/*")]
STEPS = {"ingest": 2, "audit": 1, "redo": 2, "review": 1, "compact": 1}


def by_name_or_age(path):
    return path.parent, str(path.stat().st_mtime_ns) if path.name.startswith("part-") else path.name


class Machine:
    """Each store has at most one damaged file at a time: a second copy is no help once both are hit."""

    def __init__(self, folder, audit, seed):
        self.folder, self.run_audit, self.random = folder, audit, random.Random(seed)
        self.archive, self.results = folder / "archive", folder / "results"
        self.data = night.recording(PLANTED, 150).isel(terminal=slice(3)).astype(np.float32)
        self.pieces, self.notes, self.events, self.damaged = set(), set(), {}, {}
        self.data_changed = False
        for piece in self.random.sample(PIECES, 3):
            self.ingest(piece)
        self.audit()

    @contextlib.contextmanager
    def attempt(self, *stores):
        try:
            yield
        except fo.PipelineError:
            if not self.damaged.keys() & stores:
                raise

    def ingest(self, piece=None):
        piece = piece or self.random.choice(PIECES)
        self.data_changed |= piece not in self.pieces
        with self.attempt("archive"):
            night.write(self.archive, *piece, self.data)
            self.pieces.add(piece)

    def audit(self, *minutes, **options):
        with self.attempt("archive", "results"):
            self.run_audit(self.archive, self.results, *minutes, **options)
            if self.data_changed and not minutes and not self.damaged:
                self.events, self.data_changed = {}, False

    def redo(self):
        first, stop = sorted(self.random.sample(range(80, 151), 2))
        self.audit(first, stop, redo="all")

    def review(self):
        with self.attempt("results"):
            if events := event_records(self.results):
                note = f"note {self.random.random()}"
                mark(self.results, self.random.choice(events)["event_id"], "confirmed", note=note)
                self.notes.add(note)

    def compact(self):
        with self.attempt("results"):
            ResultsStore(self.results).compact(keep_hours=0)

    def damage(self, pattern):
        paths = sorted((path for path in self.folder.glob(pattern) if path.is_file()), key=by_name_or_age)
        if paths:
            path, how = paths[int(self.random.random() * len(paths))], self.random.choice([None, 0, 0.5])
            print("   ", path.relative_to(self.folder), how)
            self.damaged[pattern.partition("/")[0]] = pattern, path
            if how is None:
                path.unlink()
            else:
                path.write_bytes(path.read_bytes()[: int(how * path.stat().st_size) | bool(how)])

    def mend(self):
        """As the messages say. Only a chunk may need more than `verify`."""
        faults = [text for is_mended, text in verify(str(self.archive), str(self.results)) if not is_mended]
        pattern, path = self.damaged.get("archive", (None, None))
        if "results" in self.damaged:  # events may have gone with the file, but no range may then vouch for them
            vouched = [record for record in ResultsStore(self.results).ranges() if record.status != "failed"]
            self.events = {
                k: start for k, start in self.events.items() if any(r.start <= start < r.end for r in vouched)
            }
        self.damaged.clear()
        if faults:
            assert pattern == CHUNKS, faults
            if any("corrupt" in fault for fault in faults):
                path.unlink()
            for piece in sorted(self.pieces):
                self.ingest(piece)
        assert list(verify(str(self.archive), str(self.results))) == []

    def check(self):
        with self.attempt("archive"):
            archive = open_archive(self.archive)
            for first, stop in self.pieces:
                wanted = self.data.sel(time=slice(night.at(first), night.at(stop) - 1))
                read = archive.read(night.at(first), night.at(stop))
                for name in wanted.data_vars:
                    np.testing.assert_array_equal(read[name], wanted[name])
        with self.attempt("results"):
            assert set(fo.query("SELECT note FROM reviews", self.results)["note"]) >= self.notes
        with self.attempt("results"):
            stored = {event["event_id"]: instant(event["start"]) for event in event_records(self.results)}
            if not self.data_changed:
                assert stored.keys() >= self.events.keys()
                self.events = stored


@pytest.mark.parametrize("seed", [0, 1])
def test_no_sample_mark_or_event_is_lost(audit, tmp_path, seed):
    machine = Machine(tmp_path, audit, seed)
    for kinds in zip(*(machine.random.sample(files, 5) for files in (ARCHIVE_FILES, RESULTS_FILES)), strict=True):
        steps = [(name,) for name in machine.random.choices(list(STEPS), list(STEPS.values()), k=4)]
        for pattern in kinds:
            steps.insert(machine.random.randrange(len(steps)), ("damage", pattern))
        for name, *arguments in [*steps, ("mend",)]:
            print(name)
            getattr(machine, name)(*arguments)
            machine.check()
    machine.audit()
    machine.check()
    audit(machine.archive, tmp_path / "afresh")
    ours, afresh = (fo.query("FROM events ORDER BY start", tmp_path / name) for name in ("results", "afresh"))
    assert len(afresh)
    assert ours.to_json(date_format="iso") == afresh.to_json(date_format="iso")
