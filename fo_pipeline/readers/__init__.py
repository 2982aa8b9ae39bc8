"""Historian exports, read as recordings.

A module of `formats` parses rows into a spool, and `timestamps` puts them on UTC frames. `fo_pipeline.channels` then
says what each column is, and its `Feed` serves the result: whole for `read`, or piece by piece for ingest.
"""

from fo_pipeline.readers.recordings import read
from fo_pipeline.readers.tables.four_rows import write_csv

__all__ = ["read", "write_csv"]
