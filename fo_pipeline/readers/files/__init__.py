"""The files behind paths, folders, globs, S3 URLs and zip files."""

from fo_pipeline.readers.files.item import InputFile, Neighbours, PassedOver, check_unpacked
from fo_pipeline.readers.files.listing import beside, is_zarr, stored_files
from fo_pipeline.readers.files.zips import opened_zip, unpacked

__all__ = [
    "InputFile",
    "Neighbours",
    "PassedOver",
    "beside",
    "check_unpacked",
    "is_zarr",
    "opened_zip",
    "stored_files",
    "unpacked",
]
