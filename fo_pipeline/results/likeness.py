"""When two stored events are one, and when they have one source."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from fo_pipeline.events import LEAST_LIKENESS
from fo_pipeline.results.schema import REAL, TEXT

DETUNING = 0.03  # more data or other settings can move an event's frequency by this share, and so change its id
LIKEST = pa.struct({"event_id": TEXT, "site": TEXT, "beyond_terminal": TEXT, "likeness": REAL})
_PAIRS_AT_ONCE = 1 << 20


class SettledEvents:
    """Those whose source an engineer has settled. `read` gives them, latest id first, when they are first needed.

    As a join in SQL, this would pair every event with every settled one, however few of them were asked for.
    """

    def __init__(self, read: Callable[[], pa.Table]) -> None:
        self._read = read

    @cached_property
    def _known(self) -> tuple[pa.Table, pa.Array, sparse.csr_array]:
        rows = self._read().combine_chunks()
        parts = _entries(rows["signature"]).flatten().field(0).unique()
        return rows, parts, _vectors(rows["signature"], parts).T.tocsr()

    def likest(self, event_ids: pa.ChunkedArray, signatures: pa.ChunkedArray) -> pa.Array:
        """For each event the likest other one, or null. Signatures are unit vectors."""
        rows, parts, known = self._known
        if not len(parts):
            return pa.nulls(len(event_ids), LIKEST)
        vectors, step = _vectors(signatures, parts), max(_PAIRS_AT_ONCE // len(rows), 1)
        itself = pc.index_in(event_ids, rows["event_id"]).fill_null(-1).to_numpy()
        best, likeness = np.zeros(len(itself), int), np.zeros(len(itself))
        for first in range(0, len(itself), step):
            products = (vectors[some := slice(first, first + step)] @ known).toarray()
            products[itself[some, None] == np.arange(len(rows))] = 0
            best[some] = products.round(9).argmax(axis=1)
            likeness[some] = products[np.arange(len(products)), best[some]]
        named = [rows[name].take(best).combine_chunks() for name in LIKEST.names[:-1]]
        return pa.StructArray.from_arrays(
            [*named, pa.array(likeness)], fields=list(LIKEST), mask=pa.array(likeness < LEAST_LIKENESS)
        )


def _entries(signatures: pa.ChunkedArray) -> pa.Array:
    return signatures.cast(pa.list_(pa.struct({"key": TEXT, "value": REAL}))).combine_chunks()


def _vectors(signatures: pa.ChunkedArray, parts: pa.Array) -> sparse.csr_array:
    """A row for each signature, and a column for each of `parts`."""
    names, weights = (entries := _entries(signatures)).flatten().flatten()
    columns = pc.index_in(names, parts).fill_null(-1).to_numpy()
    rows, is_known = np.repeat(np.arange(len(entries)), entries.value_lengths().fill_null(0).to_numpy()), columns >= 0
    values = weights.to_numpy(zero_copy_only=False)[is_known]
    return sparse.csr_array((values, (rows[is_known], columns[is_known])), (len(entries), len(parts)))
