"""The Zarr metadata and coordinates through which plain xarray opens an archive. All follow from the manifest."""

from __future__ import annotations

import json
from collections.abc import Container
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


def publish(objects: Objects, manifest: Manifest, stale: Container[int] | None = None) -> list[str]:
    """Bring the view up to date, and return the keys written. Given what `stale_times` found, it trusts no file.

    The root comes last and holds all metadata, so xarray sees one state or the next.
    """
    arrays, thoroughly = _arrays(manifest), stale is not None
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

    first = _published_frames(published, arrays["time"]) // (BLOCK * _TIME_BLOCKS)
    first = min(first, _time_chunks(manifest) - 1)
    while first and _is_stale(objects, manifest, first - 1):  # in a copy, the root may be newer than the times
        first -= 1
    for index in range(_time_chunks(manifest)):
        if index >= first or index in (stale or ()):
            put(manifest.key("time", index), codec.encode(_times(manifest, index)))
    for name, field in _LABELS.items():
        labels = np.full(MAX_TERMINALS, "", object)
        labels[: len(manifest.terminals)] = [getattr(terminal, field) for terminal in manifest.terminals]
        put(f"{name}/c/0", numcodecs.Zstd().encode(numcodecs.VLenUTF8().encode(labels)))
    objects.each(lambda name: put(f"{name}/{_ROOT}", json.dumps(arrays[name]).encode()), arrays)
    put(_ROOT, content)
    return written


def stale_times(objects: Objects, manifest: Manifest) -> set[int]:
    """The chunks of the time coordinate that are lost, damaged or wrong."""
    return {index for index in range(_time_chunks(manifest)) if _is_stale(objects, manifest, index)}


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


def _time_chunks(manifest: Manifest) -> int:
    return -(-manifest.slots // _TIME_BLOCKS)


def _times(manifest: Manifest, index: int) -> np.ndarray:
    times = np.zeros((_TIME_BLOCKS, BLOCK), "<i8")
    for row, slot in enumerate(range(index * _TIME_BLOCKS, manifest.slots)[:_TIME_BLOCKS]):
        times[row] = manifest.clock.times(*manifest.block_span(manifest.block_in(slot))).view(np.int64)
    return times


def _is_stale(objects: Objects, manifest: Manifest, index: int) -> bool:
    stored = codec.decode_derived(objects.get(manifest.key("time", index)), "<i8")
    return stored is None or not np.array_equal(stored, _times(manifest, index).ravel())


def _frames(manifest: Manifest) -> int:
    """The arrays end with the last slot that lies within the span, or with the span if that ends in it."""
    slots, within = manifest.slots, manifest.blocks(manifest.span)
    for first, stop in reversed(manifest.runs):
        if (end := min(stop, within.stop)) > max(first, within.start):
            return (slots - (stop - end)) * BLOCK - max(0, manifest.block_span(end)[0] - manifest.span[1])
        slots -= stop - first
    return 0


def _arrays(manifest: Manifest) -> dict[str, dict[str, Any]]:
    frames, terminals = _frames(manifest), len(manifest.terminals)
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
