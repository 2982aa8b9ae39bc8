"""Get the scan of each block once: from another part of this run, from the results store, or from a worker."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from distributed import Future

from fo_pipeline import scanning
from fo_pipeline.archive import NO_DATA
from fo_pipeline.detect import SIGHTING
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask import work
from fo_pipeline.pipeline.on_dask.cluster import Cluster
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.scanning import Scan
from fo_pipeline.settings import Settings
from fo_pipeline.spans import Span
from fo_pipeline.times import seconds_between

_REMEMBERED_BLOCKS = 512  # enough for neighbouring parts to share; the store has the rest


class Scans:
    """Shared by the parts of a run, which call it from their own threads."""

    def __init__(self, plan: Plan, cluster: Cluster, job: bytes, on_scanned: Callable[[Span], None]) -> None:
        self._plan, self._cluster, self._job, self._on_scanned = plan, cluster, job, on_scanned
        self._fingerprint = _scan_fingerprint(plan.settings)
        self._lock, self._writing = threading.Lock(), threading.Lock()
        self._running: dict[Span, Future] = {}
        self._recent: OrderedDict[Span, Scan] = OrderedDict()
        self._scanned_in_this_run: set[Span] = set()
        self._revisions: dict[Span, str] = {}  # taken before the scan, lest they vouch for data that came during it

    def request(self, blocks: Sequence[Span]) -> dict[Span, Scan | Future]:
        """Start the scans that nobody has, without waiting for them."""
        for block in blocks:
            if block not in self._revisions:
                self._revisions.setdefault(block, self._revision(block))
        with self._lock:
            known = {block: found for block in blocks if (found := self._known(block))}
        keys = {block.bounds: self._key(block) for block in blocks if block not in known and self._reusable(block)}
        if keys:
            known |= {Span(*bounds): scan for bounds, scan in self._plan.store.fetch_scans(keys).items()}
        with self._lock:
            return {block: known.get(block) or self._known(block) or self._start(block) for block in blocks}

    def gather(self, blocks: Sequence[Span]) -> tuple[dict[Span, Scan], list[Failure]]:
        """Wait for the scans, and keep the new ones in the store. A block that failed is tried again next time."""
        scans, new, failures = {}, {}, []
        for block, found in self.request(blocks).items():
            if isinstance(found, Future):
                outcome = self._await(block, found)
                if self._settle(block, found, outcome) and isinstance(outcome, Scan):
                    new[block.bounds] = (self._key(block), outcome)
            else:
                outcome = found
            if isinstance(outcome, Failure):
                failures.append(outcome)
            else:
                scans[block] = outcome
            self._on_scanned(block)
        if new and not self._plan.request.accept_loss:  # else they would stand for data that may be restored
            with self._writing:
                self._plan.store.keep_scans(new)
        return scans, failures

    def scan_exactly(self, piece: Span) -> Scan | Failure:
        """Scan less than a block. Such a scan is neither shared nor kept."""
        return self._await(piece, self._submit(piece))

    def still_current(self, blocks: Iterable[Span]) -> bool:
        """False if data arrived in one of these blocks after it was requested."""
        return all(self._revisions[block] == self._revision(block) for block in blocks)

    def _known(self, block: Span) -> Scan | Future | None:
        if self._revisions[block] == NO_DATA:  # an archive may have holes of years
            archive = self._plan.archive
            frames = round((block & self._plan.held).hours * 3600 * archive.rate)
            return Scan(
                np.empty(0, SIGHTING),
                frames,
                dict.fromkeys(archive.terminals, 0),
                (),
                {"missing": frames * len(archive.terminals)},
            )
        return self._recent.get(block) or self._running.get(block)

    def _reusable(self, block: Span) -> bool:
        """Asked to redo all, read the data again: in other people's stores a change does not always show."""
        distrusted = self._plan.request.redo == "all" and block & self._plan.wanted
        return not distrusted or block in self._scanned_in_this_run

    def _key(self, block: Span) -> str:
        return f"{self._fingerprint}:{self._revisions[block]}"

    def _revision(self, block: Span) -> str:
        return self._plan.archive.revision(*block.padded(scanning.CONTEXT).bounds)

    def _start(self, block: Span) -> Future:
        self._running[block] = self._submit(block)
        return self._running[block]

    def _submit(self, block: Span) -> Future:
        # Counted from the run's own start, so that a night's blocks do not wait behind all of a backfill's.
        earliest_first = min(0.0, seconds_between(block.start, (self._plan.parts or [block])[0].start))
        return self._cluster.submit(work.scan_block, self._job, block, name=f"scan-{block}", priority=earliest_first)

    def _await(self, block: Span, future: Future) -> Scan | Failure:
        outcome = self._cluster.outcome(future)
        return Failure.of(block & self._plan.held, outcome) if isinstance(outcome, Exception) else outcome

    def _settle(self, block: Span, future: Future, outcome: Scan | Failure) -> bool:
        """Note a finished task. True for the first of the parts that waited on it."""
        with self._lock:
            if self._running.get(block) is not future:
                return False
            del self._running[block]
            if isinstance(outcome, Scan):
                self._scanned_in_this_run.add(block)
                self._recent[block] = outcome
                if len(self._recent) > _REMEMBERED_BLOCKS:
                    self._recent.popitem(last=False)
            return True


def _scan_fingerprint(settings: Settings) -> str:
    """Leave out what only locating uses, so that changing it does not cost a scan of the whole archive."""
    defaults = Settings()
    locating = {name: getattr(defaults, name) for name in ("method", "solver", "paper", "sites", "severity")}
    return settings.model_copy(update=locating).fingerprint()
