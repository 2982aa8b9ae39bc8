"""A seeded state machine: ingests, an inbox, removals, audits, redos, reviews and compactions in any order, while files
are lost or cut, the inbox is away, the archive is restored from a torn copy, or S3's replies are lost.

After every step, whatever can be read is right. Only a store with a damaged file may refuse, and `verify` ends that.
"""

import contextlib
import os
import random
import shutil

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.archive import open_archive
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.removing import remove
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.pipeline.verify import verify
from fo_pipeline.readers import write_csv
from fo_pipeline.results import ResultsStore, event_records
from fo_pipeline.results.reviews import mark
from fo_pipeline.settings import RunSettings
from fo_pipeline.spans import Span
from fo_pipeline.times import instant
from tests.support import night
from tests.support.gateway import gateway
from tests.support.torn import in_any_order, moments_of, write_copy

PLANTED = ((96, 5, 0.43), (116, 8, 1.31), (136, 5, 0.87))  # the second crosses midnight
PIECES = [(80, 104), (104, 119), (119, 131), (131, 150)]  # minutes, which cut through chunks and through an event
REMOVALS = [(80, 83, slice(None)), (110, 112, slice(1)), (128, 133, slice(1, 2)), (146, 150, slice(None))]
CHUNKS = "archive/[vif]*/**/[0-9]*"
ARCHIVE_FILES = [CHUNKS, *(f"archive/{each}" for each in ("_*/changes/*", "_*/counts/*/*", "_*/[sz]*", "[st]*/**/*"))]
RESULTS_FILES = [f"results/{each}" for each in ("events/*", "events/_*/*", "*reviews/**/*", "*/*.parquet", "*/_*/*")]
ARCHIVE_STEPS = {"ingest": 1, "arrive": 2, "remove": 2, "look_in_vain": 1, "lose_the_list": 1}
STEPS = {"audit": 1, "redo": 2, "review": 1, "compact": 1}


def by_name_or_age(path):
    return path.parent, str(path.stat().st_mtime_ns) if path.name.startswith("part-") else path.name


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """A folder with a file for each piece, and what they hold."""
    folder, data = tmp_path_factory.mktemp("exports"), night.recording(PLANTED, 150).isel(terminal=slice(3))
    for first, stop in PIECES:
        write_csv(data.sel(time=slice(night.at(first), night.at(stop) - 1)), path := folder / f"{first}.csv")
        os.utime(path, (0, 0))
    return folder, fo.read(folder).astype(np.float32)


class Keeper:
    """An archive and its inbox. It knows, by terminal and minute, what must be there and what must not."""

    def __init__(self, folder, archive, exports, seed):
        self.folder, self.archive, (self.exports, self.data) = folder, archive, exports
        self.random, self.inbox = random.Random(seed), folder / "inbox"
        self.held, self.removed = np.zeros((2, 3, 150), bool)
        self.pieces, self.awaited, self.damaged = set(), set(), {}
        self.data_changed = self.list_is_in_doubt = False
        self.inbox.mkdir()

    @contextlib.contextmanager
    def attempt(self, *stores):
        try:
            yield
        except fo.PipelineError:
            if not self.damaged.keys() & stores:
                raise

    def expect(self, piece):
        self.data_changed |= not self.held[:, slice(*piece)].all()
        self.removed[:, slice(*piece)] = False

    def got(self, piece):
        self.held[:, slice(*piece)] = True
        self.pieces.add(piece)

    def ingest(self, piece=None):
        self.expect(piece := piece or self.random.choice(PIECES))
        with self.attempt("archive"):
            night.write(self.archive, *piece, self.data)
            self.got(piece)

    def arrive(self, piece=None):
        piece = piece or self.random.choice(PIECES)
        if not (self.inbox / f"{piece[0]}.csv").exists():
            shutil.copy2(self.exports / f"{piece[0]}.csv", self.inbox)
            self.awaited.add(piece)
        for piece in self.awaited:
            self.expect(piece)
        self.list_is_in_doubt |= "archive" in self.damaged or not self.pieces
        with self.attempt("archive"):
            refused = self.look().refused
            assert all(self.list_is_in_doubt and "`remove` took" in text for text in refused), refused
            for piece in [piece for piece in self.awaited if not any(f"/{piece[0]}.csv" in text for text in refused)]:
                self.awaited.remove(piece)
                self.got(piece)

    def look(self):
        return take_in(str(self.inbox), str(self.archive), Mapping(), RunSettings())

    def look_in_vain(self):
        away = self.inbox.rename(self.folder / "away")
        with self.attempt("archive"):
            assert self.look().ingested == 0
        away.rename(self.inbox)

    def lose_the_list(self):
        Objects(self.archive).remove("_fo_pipeline/inbox")
        self.list_is_in_doubt = True

    def remove(self):
        first, stop, rows = self.random.choice(REMOVALS)
        self.data_changed |= self.held[rows, first:stop].any()
        self.held[rows, first:stop] = False
        with self.attempt("archive"):
            remove(self.archive, Span(night.at(first), night.at(stop)), list(self.data.terminal.values[rows]))
            self.removed[rows, first:stop] = True

    def check(self):
        with self.attempt("archive"):
            read = open_archive(self.archive).read(night.at(0), night.at(150)).reindex(time=self.data.time)
            minutes = (self.data.time.values - night.START) // np.timedelta64(1, "m")
            for name, wanted in self.data.data_vars.items():
                is_missing = np.isnan(values := read[name].values)
                np.testing.assert_array_equal(values[~is_missing], wanted.values[~is_missing])
                assert np.isnan(wanted.values[is_missing & self.held[:, minutes]]).all()
                assert is_missing[self.removed[:, minutes]].all()

    def take(self, steps):
        for name, *arguments in steps:
            print(name)
            getattr(self, name)(*arguments)
            self.check()

    def some_of(self, steps, count):
        return [(name,) for name in self.random.choices(list(steps), list(steps.values()), k=count)]


class Machine(Keeper):
    """With results. Each store has at most one damaged file at a time: a second copy is no help once both are hit."""

    def __init__(self, folder, exports, audit, seed):
        super().__init__(folder, folder / "archive", exports, seed)
        self.results, self.run_audit, self.notes, self.events = folder / "results", audit, set(), {}
        for add, piece in zip((self.arrive, self.ingest), self.random.sample(PIECES, 2), strict=True):
            add(piece)
        self.audit()

    def restore_a_torn_copy(self):
        """Of the night in which a file arrives. The inbox brings that again, and `verify` says if more is needed."""
        piece = self.random.choice([piece for piece in PIECES if piece not in self.pieces] or PIECES)
        held, awaited = (
            self.held.copy(),
            self.awaited | ({piece} if not (self.inbox / f"{piece[0]}.csv").exists() else set()),
        )
        with moments_of(self.archive) as moments:
            self.arrive(piece)
        shutil.rmtree(self.archive)
        write_copy(self.archive, moments, in_any_order(moments, self.random))
        self.held, self.awaited, self.list_is_in_doubt = held, awaited, True
        if [text for is_mended, text in verify(str(self.archive), None) if not is_mended]:
            for one in sorted(self.pieces):
                self.ingest(one)
        self.arrive(piece)
        assert list(verify(str(self.archive), None)) == []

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
        super().check()
        with self.attempt("results"):
            assert set(fo.query("SELECT note FROM reviews", self.results)["note"]) >= self.notes
        with self.attempt("results"):
            stored = {event["event_id"]: instant(event["start"]) for event in event_records(self.results)}
            if not self.data_changed:
                assert stored.keys() >= self.events.keys()
                self.events = stored


@pytest.mark.parametrize("seed", [0, 1])
def test_no_sample_mark_or_event_is_lost(audit, exports, tmp_path, seed):
    machine = Machine(tmp_path, exports, audit, seed)
    for kinds in zip(*(machine.random.sample(files, 5) for files in (ARCHIVE_FILES, RESULTS_FILES)), strict=True):
        steps = machine.some_of(STEPS, 3) + machine.some_of(ARCHIVE_STEPS, 3)
        machine.random.shuffle(steps)
        for pattern in kinds:
            steps.insert(machine.random.randrange(len(steps)), ("damage", pattern))
        machine.take([*steps, ("mend",), ("restore_a_torn_copy",)])
    machine.audit()
    machine.check()
    audit(machine.archive, tmp_path / "afresh")
    ours, afresh = (fo.query("FROM events ORDER BY start", tmp_path / name) for name in ("results", "afresh"))
    assert len(afresh)
    assert ours.to_json(date_format="iso") == afresh.to_json(date_format="iso")


def test_nor_when_replies_are_lost(exports, s3, s3_server, tmp_path, monkeypatch):
    keeper = Keeper(tmp_path, s3, exports, seed=0)
    every_put = keeper.random.choices(["lost", None], [1, 9], k=1000)
    with gateway(s3_server, mishaps={"": every_put}) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        keeper.take([("arrive",), *keeper.some_of(ARCHIVE_STEPS, 7), ("arrive",)])
        assert list(verify(s3, None)) == []
