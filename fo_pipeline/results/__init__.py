"""The results store: Delta tables that audits write, and SQL over them."""

from fo_pipeline.results.answers import event_records, load_events
from fo_pipeline.results.lake import query
from fo_pipeline.results.store import RangeRecord, ResultsStore, StoredRange

__all__ = ["RangeRecord", "ResultsStore", "StoredRange", "event_records", "load_events", "query"]
