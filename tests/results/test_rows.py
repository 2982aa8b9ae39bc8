import gc
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fo_pipeline.detect import SIGHTING
from fo_pipeline.results.rows import packed, unpacked


def test_stored_scans_unpack_in_many_threads_at_once():
    """Python 3.11's parser, which reads the header, fails if a collection lets another thread into it."""
    content, thresholds = packed(np.zeros(1, SIGHTING)), gc.get_threshold()

    def let_others_run(*_):
        time.sleep(1e-4)

    def at_depth(depth):
        return at_depth(depth - 1) if depth else unpacked(content).dtype

    gc.callbacks.append(let_others_run)
    gc.set_threshold(10, 10**6, 10**6)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(at_depth, range(60))) == {SIGHTING}
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(let_others_run)
