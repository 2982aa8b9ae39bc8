"""The results store: Delta tables that audits write, and SQL over them."""

from fo_pipeline.results.store import RangeRecord, ResultsStore, StoredRange

__all__ = ["RangeRecord", "ResultsStore", "StoredRange"]
