"""A place where exports arrive. The archive remembers which of them it has had, so that none is read twice."""

from __future__ import annotations

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from fo_pipeline import __version__, storage
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import FOLDER, stored_manifest
from fo_pipeline.archive.own.merging import Outline
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import counted
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.intake.access import is_lack_of_access
from fo_pipeline.pipeline.intake.ingest import IngestOutcome, Input, ingest
from fo_pipeline.pipeline.intake.refusals import SUFFIX, Refusal, store_refusals, stored_refusals
from fo_pipeline.pipeline.intake.taken import Taken
from fo_pipeline.readers.exports import Export, exports_among, grouped
from fo_pipeline.readers.files import InputFile, stored_files, unpacked
from fo_pipeline.settings import RunSettings

_LISTS = f"{FOLDER}/inbox"
_SHOWN = 10


@dataclass
class Intake:
    """What one look at the inbox did."""

    ingested: int = 0
    added: int = 0
    waiting: int = 0
    refused: list[str] = field(default_factory=list)  # now, or earlier and not changed since
    warnings: list[str] = field(default_factory=list)
    newly_refused: list[str] = field(default_factory=list)  # those of `refused` that the last look did not have

    def sentences(self) -> list[str]:
        lines = [f"Ingested {counted(self.ingested, 'export')} from the inbox: {counted(self.added, 'new value')}."]
        lines += [f"Still being written, and left for the next run: {counted(self.waiting, 'export')}."] * bool(
            self.waiting
        )
        for label, texts in (("Not ingested", self.refused), ("Warning", self.warnings)):
            lines += [f"{label}: {text}" for text in texts[:_SHOWN]]
            lines += [f"{label}: {len(texts) - _SHOWN:,} more."] * (len(texts) > _SHOWN)
        return lines


def refused_files(archive: storage.Url, inbox: str | None = None) -> list[Refusal]:
    """As of the last look at `inbox`, or at each inbox. It reads one small file for each, and writes nothing."""
    objects = Objects(archive)
    names = (name.removesuffix(SUFFIX) for name in sorted(objects.names(_LISTS)) if name.endswith(SUFFIX))
    keys = [_key(inbox)] if inbox else [f"{_LISTS}/{name}" for name in names]
    return [refusal for key in keys for refusal in stored_refusals(objects, key)]


def take_in(inbox: str, archive: str, mapping: Mapping, settings: RunSettings, scheduler: str | None = None) -> Intake:
    """Ingest what is new or changed.

    A bad export is tried again once it, the mapping or the release changes; one that could not be opened, each time.
    """
    look = _Look(Objects(archive), inbox, mapping)
    if due := list(look.arrivals(settings.settle_s)):
        exports = [export for arrival in due for export in arrival.exports]
        look.taken.save(is_complete=False)
        outcomes = iter(list(ingest(exports, archive, mapping, settings=settings, scheduler=scheduler, veto=look.veto)))
        for arrival in due:
            look.note(arrival, list(islice(outcomes, len(arrival.exports))))
        look.taken.save(is_complete=True)
    return look.finish()


@dataclass
class _Arrival:
    """Files that came together, such as a COMTRADE pair or one zip file, and their exports that are still to go in."""

    digest: int
    modified_s: float
    exports: list[Export | InputError]

    def digest_of(self, export: Export | InputError) -> int:
        return _hashed((self.digest, str(export.path) if isinstance(export, Export) else export.where))


class _Look:
    def __init__(self, objects: Objects, inbox: str, mapping: Mapping) -> None:
        self._objects, self._inbox, self._key = objects, inbox, _key(inbox)
        self._rules = str(_hashed((__version__, mapping.model_dump_json())))
        self.taken, self._earlier = Taken(objects, self._key), stored_refusals(objects, self._key)
        self._intake, self._refusals, self._warnings = Intake(), list[Refusal](), dict[str, str]()
        self._modified_s: dict[int, float] = {}  # by the id of an export

    def arrivals(self, settle_s: float) -> Iterator[_Arrival]:
        """Those that are due. The others are noted as refused or waiting, unless they were taken."""
        earlier = defaultdict(list)
        for refusal in self._earlier:
            earlier[refusal.digest].append(refusal)
        for found in grouped(stored_files(self._inbox, may_be_empty=True)):
            if isinstance(found, InputError):
                self._note_unlisted(found)
            elif (digest := _digest(files := list(found.items.values()))) in self.taken.digests:
                continue
            elif digest in earlier and all(refusal.rules == self._rules for refusal in earlier[digest]):
                self._refusals += earlier[digest]
            elif any(abs(time.time() - file.modified_s) < settle_s for file in files):
                self._intake.waiting += 1
            else:
                arrival = _Arrival(digest, max(file.modified_s for file in files), [])
                exports = exports_among(item for file in files for item in unpacked(file))
                arrival.exports += [one for one in exports if arrival.digest_of(one) not in self.taken.digests]
                self._modified_s |= dict.fromkeys(map(id, arrival.exports), arrival.modified_s)
                yield arrival

    def veto(self, export: Input, outline: Outline) -> None:
        for removal in self.taken.removals_at_risk:
            if self._modified_s[id(export)] < removal.made_s and removal.touches(outline):
                cause = "it may have been ingested before, and would put back values that `remove` took since"
                raise InputError(outline.where, cause, "Take it out of the inbox, or touch it to have it ingested.")

    def note(self, arrival: _Arrival, outcomes: list[IngestOutcome]) -> None:
        stored = [arrival.digest_of(one) for one, done in zip(arrival.exports, outcomes, strict=True) if not done.error]
        errors = [one.error for one in outcomes if one.error]
        self.taken.add(stored if errors else [arrival.digest], (span for one in outcomes for span in one.spans))
        self._refusals += [Refusal.of(e, arrival.digest, "" if is_lack_of_access(e) else self._rules) for e in errors]
        self._intake.ingested += len(stored)
        for one in outcomes:
            self._intake.added += one.written.added
            for text in one.notes.warnings:
                self._warnings.setdefault(text, one.where)

    def finish(self) -> Intake:
        if self._refusals != self._earlier and stored_manifest(self._objects):
            store_refusals(self._objects, self._key, self._refusals)
        known, intake = {(one.file, one.digest) for one in self._earlier}, self._intake
        intake.refused = [str(one) for one in self._refusals]
        intake.newly_refused = [str(one) for one in self._refusals if (one.file, one.digest) not in known]
        intake.warnings = [f"{where}: {text}" for text, where in self._warnings.items()]
        return intake

    def _note_unlisted(self, error: InputError) -> None:
        """What was refused in a folder that is away still is."""
        self._refusals.append(Refusal.of(error))
        self._refusals += [one for one in self._earlier if one.file.startswith(error.where.rstrip(os.sep) + os.sep)]


def _key(inbox: str) -> str:
    return f"{_LISTS}/{hashlib.sha256(storage.normalized(inbox).encode()).hexdigest()[:16]}"


def _digest(files: Iterable[InputFile]) -> int:
    """Lists that earlier releases stored hold these, so the form is fixed."""
    return _hashed((sorted((str(file), file.size, file.modified_s, file.etag) for file in files), ""))


def _hashed(value: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(value).encode()).digest()[:8], signed=True)
