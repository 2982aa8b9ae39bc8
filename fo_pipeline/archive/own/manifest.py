"""The one small file that says what an archive holds and where. Replacing it commits a change of shape.

Time is cut into blocks, and each block gets the next free slot of the arrays' time axis. Data that is earlier than
the archive, or years later, therefore moves nothing.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from fo_pipeline.archive.codec import CorruptChunkError
from fo_pipeline.archive.objects import Objects
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.frame_clock import DAY_NS, FrameClock, FrameRange
from fo_pipeline.errors import InputError

FORMAT_VERSION = 1
FOLDER = "_fo_pipeline"  # a group of its own, so that a copy made through xarray is not taken for this format
MANIFEST_KEY = f"{FOLDER}/zarr.json"
BLOCK = 9000  # frames in a chunk
SPARE_KEY = f"{FOLDER}/spare"  # a copy of the manifest, since no chunk can be placed without one
_CLOCK_KEY = "grid"  # as format 1 spells it
_LONGEST_FILLED_GAP_S = 86_400  # shorter gaps get slots, which keeps the time axis even


@dataclass(frozen=True, kw_only=True)
class Manifest:
    identity: str
    serial: int  # counts commits
    clock: FrameClock
    span: FrameRange
    terminals: list[Terminal]
    units: dict[str, str]
    generation: int  # counts rewrites in time order
    origin: int  # the frame at which block 0 starts
    width: int  # terminals in a chunk
    runs: list[FrameRange]  # of blocks, in the order of their slots

    @classmethod
    def new(cls, clock: FrameClock, first: int, terminals: int) -> Manifest:
        return cls(
            identity=uuid.uuid4().hex,
            serial=0,
            clock=clock,
            span=(first, first),
            terminals=[],
            units={},
            generation=0,
            origin=first,
            width=chunk_width(terminals),
            runs=[],
        )

    @classmethod
    def parse(cls, content: bytes, url: str) -> Manifest:
        try:
            fields = json.loads(content)["attributes"]
            if (version := fields.pop("format_version")) <= FORMAT_VERSION:
                fields["clock"], fields["span"] = FrameClock(**fields.pop(_CLOCK_KEY)), tuple(fields["span"])
                fields["terminals"] = [Terminal(**terminal) for terminal in fields["terminals"]]
                fields["runs"] = [tuple(run) for run in fields["runs"]]
                return cls(**fields)
        except (ValueError, KeyError, TypeError):
            raise _unusable(url, "corrupt") from None
        cause = f"the archive has format {version}, and this release reads up to {FORMAT_VERSION}"
        raise InputError(url, cause, "Upgrade fo-pipeline.")

    def content(self) -> bytes:
        attributes = {"format_version": FORMAT_VERSION, **asdict(self)}
        attributes[_CLOCK_KEY] = attributes.pop("clock")
        return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()

    @property
    def slots(self) -> int:
        return sum(stop - first for first, stop in self.runs)

    @property
    def groups(self) -> int:
        """Of terminals that share chunks."""
        return -(-len(self.terminals) // self.width)

    @property
    def room(self) -> FrameRange:
        """From the first frame that has a slot to the last. After a removal, the span can be far less."""
        return self.block_span(min(self.runs)[0])[0], self.block_span(max(self.runs)[1])[0]

    def blocks(self, span: FrameRange) -> range:
        return range((span[0] - self.origin) // BLOCK, -((self.origin - span[1]) // BLOCK))

    def block_span(self, block: int) -> FrameRange:
        return self.origin + block * BLOCK, self.origin + (block + 1) * BLOCK

    def slot(self, block: int) -> int | None:
        before = 0
        for first, stop in self.runs:
            if first <= block < stop:
                return before + block - first
            before += stop - first
        return None

    def block_in(self, slot: int) -> int:
        for first, stop in self.runs:
            if slot < stop - first:
                return first + slot
            slot -= stop - first
        raise IndexError(slot)

    def slotted_within(self, span: FrameRange) -> list[int]:
        blocks = self.blocks(span)
        return sorted(n for first, stop in self.runs for n in range(max(first, blocks.start), min(stop, blocks.stop)))

    def day_span(self, day: int) -> FrameRange:
        return self.clock.frame_from(day * DAY_NS), self.clock.frame_from((day + 1) * DAY_NS)

    def days(self, span: FrameRange) -> range:
        return range(self.clock.time_ns(span[0]) // DAY_NS, self.clock.time_ns(span[1] - 1) // DAY_NS + 1)

    def slotted_blocks(self) -> Iterator[int]:
        return (block for run in self.runs for block in range(*run))

    def key(self, array: str, *index: int) -> str:
        """Generations take turns with Zarr's two ways to name chunks, so a rewrite leaves the old chunks be."""
        return "/".join([array, *(() if self.generation % 2 else ("c",)), *map(str, index)])

    def covering(self, span: FrameRange) -> Manifest:
        """This manifest, with a slot for every block of `span`."""
        grown = replace(self, span=(min(span[0], self.span[0]), max(span[1], self.span[1])), runs=list(self.runs))
        runs, longest_gap = grown.runs, _LONGEST_FILLED_GAP_S * self.clock.rate / BLOCK
        for block in self.blocks(span):
            if grown.slot(block) is not None:
                continue
            follows = runs and 0 <= block - runs[-1][1] <= longest_gap
            if follows and not any(runs[-1][1] <= first < block for first, _ in runs):
                runs[-1] = (runs[-1][0], block + 1)
            else:
                runs.append((block, block + 1))
        return grown

    def in_time_order(self) -> bool:
        return self.origin == self.span[0] and self.runs == sorted(self.runs)


def stored_manifest(objects: Objects) -> bytes | None:
    """None if ingest made no archive there. One that lost its manifest must not pass for new, or for someone else's."""
    was_committed = {"spare", "changes"} & set(objects.names(FOLDER))
    if (content := objects.get(MANIFEST_KEY)) is None and was_committed:
        raise _unusable(objects.url, "missing")
    return content


def current_manifest(objects: Objects) -> Manifest:
    """Of an archive that is known to be there."""
    if (content := objects.get(MANIFEST_KEY)) is None:
        raise _unusable(objects.url, "missing")
    return Manifest.parse(content, objects.url)


def spare_serial(objects: Objects) -> int:
    with suppress(CorruptChunkError):
        return Manifest.parse(objects.get(SPARE_KEY) or b"", objects.url).serial
    return 0


def commit(objects: Objects, manifest: Manifest, version: str | None) -> str | None:
    """Replace the manifest that is at `version`, and give the new version."""
    version = objects.put(MANIFEST_KEY, content := manifest.content(), version)
    objects.put(SPARE_KEY, content)
    return version


def _unusable(url: str, state: str) -> CorruptChunkError:
    return CorruptChunkError(f"{url}/{MANIFEST_KEY}: the manifest is {state}. Run `fo-pipeline verify` to restore it.")


def chunk_width(terminals: int) -> int:
    """A divisor of the 50 terminals that a scan reads at once; small archives are spared the padding."""
    return next((width for width in (10, 25) if terminals <= width), 50)
