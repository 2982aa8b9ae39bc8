"""The Zarr metadata and coordinates through which plain xarray opens an archive. All follow from the manifest."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numcodecs
import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.counts import COUNTS
from fo_pipeline.archive.own.manifest import BLOCK, FORMAT_VERSION, Manifest
from fo_pipeline.channels.limits import MAX_TERMINALS
from fo_pipeline.recording import DIMS, VARIABLES

_ROOT = "zarr.json"
_TIME_BLOCKS = 12  # blocks in a chunk of the time coordinate
_LABELS = {"terminal": "name", "site": "site", "toward": "toward"}


def publish(objects: Objects, manifest: Manifest, *, thoroughly: bool = False) -> list[str]:
    """Bring the view up to date, and return the keys written. `thoroughly` trusts none of what is there.

    The root comes last and holds all metadata, so xarray sees one state or the next.
    """
    arrays = _arrays(manifest)
    attributes = {
        "fo_pipeline_format": FORMAT_VERSION,
        "start": f"{manifest.clock.time(manifest.span[0])}Z",
        "rate": manifest.clock.rate,
        "commit": manifest.serial,
    }
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": consolidated}
    content, published = json.dumps(root).encode(), objects.get(_ROOT)
    if content == published and not thoroughly:
        return []
    written = []

    def put(key: str, content: bytes) -> None:
        if not thoroughly or objects.get(key) != content:
            objects.put(key, content)
            written.append(key)

    for index, times in _times(manifest, 0 if thoroughly else _published_frames(published, arrays["time"])):
        put(manifest.key("time", index), codec.encode(times))
    for name, field in _LABELS.items():
        labels = np.full(MAX_TERMINALS, "", object)
        labels[: len(manifest.terminals)] = [getattr(terminal, field) for terminal in manifest.terminals]
        put(f"{name}/c/0", numcodecs.Zstd().encode(numcodecs.VLenUTF8().encode(labels)))
    objects.each(lambda name: put(f"{name}/{_ROOT}", json.dumps(arrays[name]).encode()), arrays)
    put(_ROOT, content)
    return written


def published_commit(objects: Objects) -> int:
    try:
        return json.loads(objects.get(_ROOT) or b"")["attributes"]["commit"]
    except (ValueError, KeyError, TypeError):
        return 0


def remove_other_generation(objects: Objects, manifest: Manifest) -> None:
    for array in (*manifest.units, "time"):
        for name in objects.names(array):
            if name == "c" if manifest.generation % 2 else name.isdigit():
                objects.remove(f"{array}/{name}")
    for name in set(objects.names(COUNTS)) - {str(manifest.generation)}:
        objects.remove(f"{COUNTS}/{name}")


def _published_frames(published: bytes | None, time: dict[str, Any]) -> int:
    try:
        old = json.loads(published or b"")["consolidated_metadata"]["metadata"]["time"]
        return old["shape"][0] if old["chunk_key_encoding"] == time["chunk_key_encoding"] else 0
    except (ValueError, KeyError, TypeError):
        return 0


def _times(manifest: Manifest, published: int) -> Iterator[tuple[int, np.ndarray]]:
    index = published // (BLOCK * _TIME_BLOCKS)
    remaining = islice(manifest.slotted_blocks(), index * _TIME_BLOCKS, None)
    while blocks := list(islice(remaining, _TIME_BLOCKS)):
        times = np.zeros((_TIME_BLOCKS, BLOCK), "<i8")
        times[: len(blocks)] = [manifest.clock.times(*manifest.block_span(block)).view(np.int64) for block in blocks]
        yield index, times
        index += 1


def _arrays(manifest: Manifest) -> dict[str, dict[str, Any]]:
    unused = max(0, manifest.block_span(manifest.runs[-1][1] - 1)[1] - manifest.span[1])
    frames, terminals = BLOCK * sum(stop - first for first, stop in manifest.runs) - unused, len(manifest.terminals)
    keys = "v2" if manifest.generation % 2 else "default"
    text_codecs = [
        {"name": "vlen-utf8", "configuration": {}},
        {"name": "zstd", "configuration": {"level": 0, "checksum": False}},
    ]
    arrays = {name: _array(DIMS[:1], [terminals], [MAX_TERMINALS], "string", "", text_codecs) for name in _LABELS}
    arrays["time"] = _array(DIMS[1:], [frames], [BLOCK * _TIME_BLOCKS], "int64", 0, codec.zarr_codecs(8), keys)
    arrays["time"]["attributes"] = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    for name, unit in manifest.units.items():
        chunk = [manifest.width, BLOCK]
        arrays[name] = _array(DIMS, [terminals, frames], chunk, "float32", "NaN", codec.zarr_codecs(4), keys)
        arrays[name]["attributes"] = {"units": unit, "long_name": VARIABLES[name].meaning, "coordinates": "site toward"}
    return arrays


def _array(
    dims: tuple[str, ...], shape: list[int], chunk: list[int], kind: str, fill: Any, codecs: Any, keys: str = "default"
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "dimension_names": dims,
        "data_type": kind,
        "fill_value": fill,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": keys, "configuration": {"separator": "/"}},
        "codecs": codecs,
        "attributes": {},
    }
