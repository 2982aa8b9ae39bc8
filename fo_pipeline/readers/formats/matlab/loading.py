"""A MAT-file of any version, decoded by the `mat-io` package."""

from __future__ import annotations

import importlib
import shutil
import struct
import warnings
import zlib
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from fo_pipeline.channels.limits import MAX_RECORDING_BYTES
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, check_unpacked

_HEADER_BYTES, _COMPRESSED = 128, 15
_VERSION_5, _VERSION_7_3 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")


def is_matlab(item: InputFile, head: bytes) -> bool:
    """Version 4 has no mark, and begins with a small number."""
    is_version_4 = item.suffix == ".mat" and head[2:4] == b"\0\0"
    return is_version_4 or head[_HEADER_BYTES - 4 : _HEADER_BYTES] in (*_VERSION_5, *_VERSION_7_3)


@cache
def mat_io() -> ModuleType:
    """Importing it sets an option of pandas for the whole program, which pandas 3 warns of."""
    with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", True):
        return importlib.import_module("matio")


def variables_in(item: InputFile, folder: Path) -> tuple[dict[str, Any], bool]:
    """By name; and whether its datetimes have a time zone, in which case MATLAB keeps them in UTC."""
    with item.open() as source, (path := folder / "workspace.mat").open("wb") as copy:  # the package needs a path
        shutil.copyfileobj(source, copy)
    try:
        check_unpacked(item, _unpacked_size(item, path), item.size, MAX_RECORDING_BYTES)
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            variables = mat_io().load_from_mat(path, add_table_attrs=True)
    except InputError:
        raise
    except Exception as error:  # the package and HDF5 raise all kinds for a damaged file
        cause = f"cannot be read as a MATLAB file ({type(error).__name__}: {error})"
        raise InputError(item, cause, "Check that it is whole, or save its arrays again.") from None
    finally:
        path.unlink()
    is_zoned = any("timezone" in str(remark.message) for remark in remarks)
    return {name: value for name, value in variables.items() if not name.startswith("__")}, is_zoned


def _unpacked_size(item: InputFile, path: Path) -> int:
    with path.open("rb") as file:
        version = file.read(_HEADER_BYTES)[-4:]
        if version not in _VERSION_5:
            return _size_in_hdf5(item, path) if version in _VERSION_7_3 else path.stat().st_size
        total, tag = 0, struct.Struct("<II" if version == _VERSION_5[0] else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            (kind, size), start = tag.unpack(head), file.tell()
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size)
            total += tag.unpack(head)[1]
            file.seek(start + size)
        return total


def _size_in_hdf5(item: InputFile, path: Path) -> int:
    import h5py

    with h5py.File(path, "r") as file:
        links: dict[str, object] = {}
        file.visititems_links(links.__setitem__)
        arrays = [
            member
            for name, link in links.items()
            if isinstance(link, h5py.HardLink) and isinstance(member := file[name], h5py.Dataset)
        ]
        is_linked = not all(isinstance(link, h5py.HardLink) for link in links.values())
        if is_linked or any(array.external or array.is_virtual for array in arrays):
            raise InputError(item, "it refers to data that are kept elsewhere", "Save it again from MATLAB.")
        return sum(array.nbytes for array in arrays)
