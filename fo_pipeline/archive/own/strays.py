"""Files that are newer than the manifest, as a copy has them that was taken while an ingest ran.

Their slots and rows are free as far as the manifest knows, and would be given to other times and terminals. So a
writer stops at them, and `verify` moves them out of the way.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import view
from fo_pipeline.archive.own.chunks import MisplacedChunkError, read_chunk
from fo_pipeline.archive.own.counts import Counts, Place
from fo_pipeline.archive.own.labels import Label
from fo_pipeline.archive.own.manifest import FOLDER, Manifest, spare_serial
from fo_pipeline.recording import VARIABLES

ASIDE = f"{FOLDER}/aside"


def check_manifest_is_newest(objects: Objects, manifest: Manifest) -> None:
    if max(spare_serial(objects), view.published_commit(objects)) > manifest.serial:
        raise MisplacedChunkError.at(objects.url)


def check_room_is_free(objects: Objects, old: Manifest, new: Manifest) -> None:
    """Before a commit gives out the slots that `new` has beyond those of `old`."""
    slots, counts = range(old.slots, new.slots), Counts(objects, old)

    def is_taken(row: tuple[str, int]) -> bool:
        return objects.has_any(new.key(*row), slots)

    if slots and (
        any(counts.of_slot(slot).any() for slot in slots)
        or any(objects.each(is_taken, product(new.units, range(new.groups))))
    ):
        raise MisplacedChunkError.at(objects.url)


def stored_places(objects: Objects, layout: Manifest) -> Iterator[Place]:
    """Of every chunk file of this generation."""
    for variable in VARIABLES:
        for group in filter(str.isdecimal, objects.names(layout.key(variable))):
            slots = filter(str.isdecimal, objects.files(layout.key(variable, int(group))))
            yield from (Place(int(slot), variable, int(group)) for slot in slots)


def without_place(layout: Manifest, places: Iterable[Place]) -> list[Place]:
    slots, groups = layout.slots, layout.groups
    return [one for one in places if one.slot >= slots or one.group >= groups or one.variable not in layout.units]


def set_aside(objects: Objects, layout: Manifest, place: Place) -> None:
    """Nothing is thrown away: it may be the manifest that was restored by mistake."""
    key = layout.key(place.variable, place.group, place.slot)
    if (content := objects.get(key)) is not None:
        objects.put(f"{ASIDE}/{layout.serial}/{key}", content)
        objects.remove(key)


def clear_rows(objects: Objects, layout: Manifest, place: Place, rows: np.ndarray) -> None:
    """Keep the other rows of a chunk, and a copy of it aside."""
    block, key = layout.block_in(place.slot), layout.key(place.variable, place.group, place.slot)
    version, stored = objects.version(key), read_chunk(objects, layout, place.variable, place.group, block)
    assert stored is not None
    objects.put(f"{ASIDE}/{layout.serial}/{key}", objects.get(key) or b"")
    Counts(objects, layout).lower_to({place: np.where(rows[:, None], 0, 2**16 - 1).astype("<u2")})
    label = Label.of(layout, place.variable, place.group, block, stored.serial)
    objects.put(key, codec.encode(stored.values, label.content()), version)
