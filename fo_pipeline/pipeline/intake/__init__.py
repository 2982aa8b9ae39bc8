"""Getting data in: ingest, the nightly inbox, and the inventory of `inspect`."""
