"""The archive that `ingest` writes."""
