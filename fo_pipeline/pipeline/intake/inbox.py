"""A place where exports arrive. The archive remembers which of them it has had, so that none is read twice."""

from __future__ import annotations

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from fo_pipeline import __version__, storage
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import FOLDER, stored_manifest
from fo_pipeline.archive.own.merging import Outline
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import counted
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.intake.access import is_lack_of_access
from fo_pipeline.pipeline.intake.arrivals import arrivals, digest_of, hashed
from fo_pipeline.pipeline.intake.ingest import IngestOutcome, Input, ingest
from fo_pipeline.pipeline.intake.refusals import SUFFIX, Refusal, store_refusals, stored_refusals
from fo_pipeline.pipeline.intake.taken import Taken
from fo_pipeline.readers.exports import Export, exports_among
from fo_pipeline.readers.files import InputFile, PassedOver, unpacked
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
    passed_over: list[str] = field(default_factory=list)  # no exports, or not yet

    def sentences(self) -> list[str]:
        lines = [f"Ingested {counted(self.ingested, 'export')} from the inbox: {counted(self.added, 'new value')}."]
        lines += [f"Still being written, and left for the next run: {counted(self.waiting, 'export')}."] * bool(
            self.waiting
        )
        for label, texts in (
            ("Not ingested", self.refused),
            ("Passed over", self.passed_over),
            ("Warning", self.warnings),
        ):
            lines += [f"{label}: {text}" for text in texts[:_SHOWN]]
            lines += [f"{label}: {len(texts) - _SHOWN:,} more."] * (len(texts) > _SHOWN)
        return lines


def refused_files(archive: storage.Url, inbox: str | None = None) -> list[Refusal]:
    """As of the last look at `inbox`, or at each inbox. It reads one small file for each, and writes nothing."""
    objects = Objects(archive)
    names = (name.removesuffix(SUFFIX) for name in sorted(objects.names(_LISTS)) if name.endswith(SUFFIX))
    keys = [list_key(inbox)] if inbox else [f"{_LISTS}/{name}" for name in names]
    return [refusal for key in keys for refusal in stored_refusals(objects, key)]


def list_key(inbox: str) -> str:
    return f"{_LISTS}/{hashlib.sha256(storage.normalized(inbox).encode()).hexdigest()[:16]}"


def take_in(
    inbox: str,
    archive: str,
    mapping: Mapping,
    settings: RunSettings,
    scheduler: str | None = None,
    *,
    in_process: bool = False,
) -> Intake:
    """Ingest what is new or changed.

    A bad export is tried again once it, the mapping or the release changes; one that could not be opened, each time.
    """
    look = _Look(Objects(archive), inbox, mapping)
    due = list(look.due(settings.settle_s))
    if exports := look.exports_of(due):
        look.taken.save(is_complete=False)
        done = ingest(
            exports, archive, mapping, settings=settings, scheduler=scheduler, in_process=in_process, veto=look.veto
        )
        for export, outcome in zip(exports, list(done), strict=True):
            look.note(export, outcome)
    return look.finish(due)


@dataclass(eq=False)
class _Arrival:
    """Files that belong together by their names, such as a COMTRADE pair, and what became of the exports in them."""

    files: list[InputFile]
    digest: int
    stored: list[int] = field(default_factory=list)  # digests of exports
    errors: list[InputError] = field(default_factory=list)

    def digest_of(self, export: Export | InputError) -> int:
        return hashed((self.digest, _places(export)))


class _Look:
    def __init__(self, objects: Objects, inbox: str, mapping: Mapping) -> None:
        self._objects, self._inbox, self._key = objects, inbox, list_key(inbox)
        self._rules = str(hashed((__version__, mapping.model_dump_json())))
        self.taken, self._earlier = Taken(objects, self._key), stored_refusals(objects, self._key)
        self._intake, self._refusals, self._warnings = Intake(), list[Refusal](), dict[str, str]()
        self._arrival_at: dict[str, _Arrival] = {}  # by the path of a file, or of a member of one

    def due(self, settle_s: float) -> Iterator[_Arrival]:
        """What is new and not due is noted as refused, passed over or waiting."""
        earlier, known = defaultdict(list), self.taken.digests
        for refusal in self._earlier:
            earlier[refusal.digest].append(refusal)
        for files in arrivals(self._inbox, lambda digest: digest in known or _as_passed_over(digest) in known):
            if isinstance(files, PassedOver):
                self._intake.passed_over.append(str(files))
            elif isinstance(files, InputError):
                self._note_unlisted(files)
            elif (digest := digest_of(files)) in known:  # release 0.2.0 has one digest for them all
                known.update(digest_of([file]) for file in files)
            elif digest in earlier and all(refusal.rules == self._rules for refusal in earlier[digest]):
                self._refusals += earlier[digest]
            elif any(abs(time.time() - file.modified_s) < settle_s for file in files):
                self._intake.waiting += 1
            else:
                yield _Arrival(files, digest)

    def exports_of(self, due: list[_Arrival]) -> list[Export | InputError]:
        """Those still to go in. All are looked into together, since that may show that some are parts of one."""
        items = [(item, arrival) for arrival in due for file in arrival.files for item in unpacked(file)]
        self._arrival_at = {item.where if isinstance(item, InputError) else str(item): one for item, one in items}
        exports = []
        for export in exports_among(item for item, _ in items):
            if isinstance(export, PassedOver):
                self._intake.passed_over.append(str(export))
            elif (own := self._arrivals_of(export)) and all(one.digest_of(export) in self.taken.digests for one in own):
                for one in own:
                    one.stored.append(one.digest_of(export))
            else:
                exports.append(export)
        return exports

    def veto(self, export: Input, outline: Outline) -> None:
        """A file that was taken is read again with a partner that came late, or if it is missing from the list."""
        assert isinstance(export, Export)
        for file in (file for arrival in self._arrivals_of(export) for file in arrival.files):
            removals = self.taken.removals if digest_of([file]) in self.taken.digests else self.taken.removals_at_risk
            if any(file.modified_s < removal.made_s and removal.touches(outline) for removal in removals):
                cause = "it may have been ingested before, and would put back values that `remove` took since"
                remedy = f"Take {file.path.name} out of the inbox, or touch it to have it ingested."
                raise InputError(outline.where, cause, remedy)

    def note(self, export: Export | InputError, outcome: IngestOutcome) -> None:
        for arrival in self._arrivals_of(export):
            if outcome.error:
                arrival.errors.append(outcome.error)
            else:
                arrival.stored.append(arrival.digest_of(export))
        if outcome.error and not self._arrivals_of(export):
            self._refusals.append(Refusal.of(outcome.error))
        self.taken.add((), outcome.spans)
        self._intake.ingested += not outcome.error
        self._intake.added += outcome.written.added
        for text in outcome.notes.warnings:
            self._warnings.setdefault(text, outcome.where)

    def finish(self, due: list[_Arrival]) -> Intake:
        for one in due:
            digests = [digest_of([file]) for file in one.files]
            self.taken.add(one.stored if one.errors else digests if one.stored else map(_as_passed_over, digests))
            self._refusals += [
                Refusal.of(e, one.digest, "" if is_lack_of_access(e) else self._rules) for e in one.errors
            ]
        if due:
            self.taken.save(is_complete=True)
        if self._refusals != self._earlier and stored_manifest(self._objects):
            store_refusals(self._objects, self._key, self._refusals)
        known, intake = {(one.file, one.digest) for one in self._earlier}, self._intake
        intake.refused = list(dict.fromkeys(map(str, self._refusals)))
        intake.newly_refused = list(dict.fromkeys(str(r) for r in self._refusals if (r.file, r.digest) not in known))
        intake.warnings = [f"{where}: {text}" for text, where in self._warnings.items()]
        return intake

    def _arrivals_of(self, export: Export | InputError) -> list[_Arrival]:
        return list(dict.fromkeys(self._arrival_at[place] for place in _places(export) if place in self._arrival_at))

    def _note_unlisted(self, error: InputError) -> None:
        """What was refused in a folder that is away still is."""
        self._refusals.append(Refusal.of(error))
        self._refusals += [one for one in self._earlier if one.file.startswith(error.where.rstrip(os.sep) + os.sep)]


def _places(export: Export | InputError) -> list[str]:
    return [export.where] if isinstance(export, InputError) else sorted(map(str, export.items.values()))


def _as_passed_over(digest: int) -> int:
    """What the list has for a file that is no export. The next release looks into it again."""
    return hashed((digest, __version__))
