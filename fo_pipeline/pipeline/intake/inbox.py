"""A place where exports arrive. The archive remembers which of them it has had, so that none is read twice."""

from __future__ import annotations

import hashlib
import json
import time
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fo_pipeline import storage
from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import FOLDER, stored_manifest
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import counted
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.intake.ingest import ingest
from fo_pipeline.readers.exports import Export, exports_among, grouped
from fo_pipeline.readers.files import InputFile, stored_files, unpacked
from fo_pipeline.settings import RunSettings

_SHOWN = 10


@dataclass
class Intake:
    """What one look at the inbox did."""

    ingested: int = 0
    added: int = 0
    waiting: int = 0
    refused: list[str] = field(default_factory=list)  # now, or earlier and not changed since
    warnings: list[str] = field(default_factory=list)

    def sentences(self) -> list[str]:
        lines = [f"Ingested {counted(self.ingested, 'export')} from the inbox: {counted(self.added, 'new value')}."]
        lines += [f"Still being written, and left for the next run: {counted(self.waiting, 'export')}."] * bool(
            self.waiting
        )
        for label, texts in (("Not ingested", self.refused), ("Warning", self.warnings)):
            lines += [f"{label}: {text}" for text in texts[:_SHOWN]]
            lines += [f"{label}: {len(texts) - _SHOWN:,} more."] * (len(texts) > _SHOWN)
        return lines


def take_in(inbox: str, archive: str, mapping: Mapping, settings: RunSettings, scheduler: str | None = None) -> Intake:
    """Ingest what is new or changed. A refused export is tried again once it or the mapping changes."""
    objects, intake = Objects(archive), Intake()
    key = f"{FOLDER}/inbox/{hashlib.sha256(storage.normalized(inbox).encode()).hexdigest()[:16]}"
    had, refusals = _remembered(objects, key)
    done, refused, due = list[int](), dict[str, str](), list[tuple[tuple[int, str], list[Export | InputError]]]()
    for arrived in grouped(stored_files(inbox, may_be_empty=True)):
        if isinstance(arrived, InputError):
            intake.refused.append(str(arrived))
            continue
        files = list(arrived.items.values())
        name, with_mapping = _digest(files), str(_digest(files, mapping.model_dump_json()))
        if name in had:
            done.append(name)
        elif with_mapping in refusals:
            refused[with_mapping] = refusals[with_mapping]
        elif any(abs(time.time() - file.modified_s) < settings.settle_s for file in files):
            intake.waiting += 1
        else:
            due.append(((name, with_mapping), exports_among(item for file in files for item in unpacked(file))))
    exports = [export for _, some in due for export in some]
    outcomes = iter(list(ingest(exports, archive, mapping, settings=settings, scheduler=scheduler)) if exports else ())
    warnings: dict[str, str] = {}
    for (name, with_mapping), some in due:
        own = [next(outcomes) for _ in some]
        intake.ingested += sum(not one.error for one in own)
        intake.added += sum(one.written.added for one in own)
        warnings = {text: one.where for one in own for text in one.notes.warnings} | warnings
        if errors := [str(one.error) for one in own if one.error]:
            refused[with_mapping] = " ".join(errors)
        else:
            done.append(name)
    if (set(done), refused) != (had, refusals) and stored_manifest(objects):
        objects.put(key, codec.encode(np.array(sorted(done), "<u8")))
        objects.put(f"{key}.refused", json.dumps(refused).encode())
    intake.refused += refused.values()
    intake.warnings = [f"{where}: {text}" for text, where in warnings.items()]
    return intake


def _remembered(objects: Objects, key: str) -> tuple[set[int], dict[str, str]]:
    """If these are lost or damaged, the exports are only read again."""
    had, refusals = codec.decode_derived(objects.get(key), "<u8"), {}
    with suppress(ValueError, TypeError):
        refusals = dict(json.loads(objects.get(f"{key}.refused") or b"{}"))
    return set() if had is None else set(had.tolist()), refusals


def _digest(files: list[InputFile], more: str = "") -> int:
    stamps = sorted((str(file), file.size, file.modified_s, file.etag) for file in files)
    return int.from_bytes(hashlib.sha256(repr((stamps, more)).encode()).digest()[:8])
