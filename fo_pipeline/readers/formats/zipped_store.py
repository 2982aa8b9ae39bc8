"""A Zarr store in a zip file. It is unpacked beside the spool, and read as any other store is."""

from __future__ import annotations

from pathlib import Path

from fo_pipeline.archive.objects import Objects
from fo_pipeline.channels.feed import Feed
from fo_pipeline.channels.understanding import Understanding
from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.readers.files import InputFile, opened_zip
from fo_pipeline.readers.paths import pmu_name
from fo_pipeline.readers.tables.rows import ReadContext


def zipped_store(context: ReadContext, item: InputFile) -> tuple[Understanding, Feed | None]:
    """What is understood, and the feed unless something is in doubt."""
    from fo_pipeline.archive.foreign.reader import ForeignArchive, understand_store  # zarr is slow to import

    objects = Objects(_unpacked(item, context.spool.folder()))
    try:
        understanding = understand_store(objects, context.mapping, context.notes)
        understanding.where = item
        try:
            understanding.feed()
        except InputError:
            return understanding, None
        store = ForeignArchive(objects, context.mapping)
        for span in store.feed.windows(store.clock):  # a fault in its last chunk must store nothing, as with any export
            store.feed.recording(store.clock, span)
    except InputError as error:
        raise InputError(item, error.cause, error.remedy) from None
    except PipelineError as error:
        raise InputError(item, str(error).replace(objects.url, "its store"), "Zip the whole store again.") from None
    return understanding, Feed(item, store.feed.terminals, store.feed.channels)


def _unpacked(item: InputFile, folder: Path) -> Path:
    """Under the name that a PMU with none of its own takes."""
    assert item.store is not None
    name = pmu_name(item.path.with_name(item.path.name.removesuffix(".zip"))).replace("/", " ")
    place = folder / f"{name}.zarr"
    with opened_zip(item) as archive:
        for entry in archive.infolist():  # an append leaves a key twice, and the later one counts
            if entry.filename.startswith(item.store) and not entry.is_dir():
                entry.filename = entry.filename.removeprefix(item.store)
                archive.extract(entry, place)
    return place
